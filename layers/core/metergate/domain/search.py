"""The terms by which a meter is found: its number, and its location's address, account and name."""

import re
import unicodedata
from dataclasses import dataclass
from enum import StrEnum

from metergate.domain.customers import Customer
from metergate.domain.frozen import frozen
from metergate.domain.locations import ServiceLocation, cycle_name
from metergate.domain.meters import Meter

MAX_TERM_LENGTH = 48
_MAX_STARTS = 8
"""A text is found from each of this many of its words."""

_STREET_TYPES = {
    **{"street": "st", "avenue": "ave", "road": "rd", "drive": "dr", "lane": "ln"},
    **{"boulevard": "blvd", "court": "ct", "place": "pl", "highway": "hwy", "apartment": "apt"},
}
_TOO_COMMON = frozenset(_STREET_TYPES.values())


class SearchIndex(StrEnum):
    WORDS = "words"
    ENDINGS = "endings"
    """Meter numbers written backwards: people read out the last digits."""
    CYCLES = "cycles"


@dataclass(frozen=True, slots=True, order=True)
class SearchEntry:
    """A hint. Whoever follows one checks it against the record that it names."""

    tenant: str
    index: SearchIndex
    term: str
    noun: str
    """meter, location or customer."""
    id: str


@frozen
class ServedMeter:
    """A meter, with where it is and whom it serves."""

    meter: Meter
    location: ServiceLocation | None = None
    customer: Customer | None = None

    @property
    def account_number(self) -> str | None:
        shared = self.location.account_number if self.location else None
        return self.meter.account_number or shared

    @property
    def entries(self) -> set[SearchEntry]:
        found = entries_of(self.meter) | entries_of(self.location) | entries_of(self.customer)
        if self.meter.account_number and self.location:  # the location's is someone else's
            theirs = _identifier(self.location.account_number)
            return {each for each in found if each.noun != "location" or each.term not in theirs}
        return found

    def has_words(self, wanted: list[str]) -> bool:
        """Whether each begins one of its own words."""
        state = self.location and self.location.state
        terms = [each.term for each in self.entries if each.index is SearchIndex.WORDS]
        own = {*" ".join(terms).split(), *words(f"{self.meter.meter_no} {state or ''}")}
        return all(any(each.startswith(word) for each in own) for word in wanted)


def words(text: str | None) -> list[str]:
    """Without letter case, accents or punctuation, and with "Street" as "st"."""
    plain = unicodedata.normalize("NFKD", (text or "").casefold())
    unaccented = "".join(each for each in plain if not unicodedata.combining(each))
    return [_STREET_TYPES.get(word, word) for word in re.findall(r"[^\W_]+", unaccented)]


def term_of(parts: list[str]) -> str:
    return " ".join(parts)[:MAX_TERM_LENGTH].rstrip()


def ending_of(meter_no: str) -> str:
    return meter_no.casefold()[::-1][:MAX_TERM_LENGTH]


def entries_of(record: Meter | ServiceLocation | Customer | None) -> set[SearchEntry]:
    """A number or an ID in capitals needs none to be found by, since it is its record's key."""
    others: dict[SearchIndex, str] = {}
    match record:
        case Meter():
            noun, identity = "meter", record.meter_no
            terms = _identifier(record.account_number)
            others[SearchIndex.ENDINGS] = ending_of(record.meter_no)
        case ServiceLocation():
            noun, identity = "location", record.id
            terms = _identifier(record.account_number) | _phrases(record.facility_name)
            terms |= _phrases(record.address1, record.address2, record.city, record.zip)
            if record.billing_cycle:
                others[SearchIndex.CYCLES] = cycle_name(record.billing_cycle)
        case Customer():
            noun, identity = "customer", record.id
            terms = _phrases(record.first_name, record.last_name) | _phrases(record.business_name)
        case None:
            return set()
    if noun != "customer" and identity != identity.upper():
        terms.add(term_of(words(identity)))
    found = [*others.items(), *((SearchIndex.WORDS, term) for term in terms)]
    return {SearchEntry(record.tenant, *each, noun, identity) for each in found if each[1]}


def _identifier(text: str | None) -> set[str]:
    """With its dashes, and without."""
    return {term_of(words(text)), term_of(["".join(words(text))])}


def _phrases(*parts: str | None) -> set[str]:
    """The text from each of its words on. O'Brien is also found as OBrien."""
    text, found = " ".join(filter(None, parts)), set[str]()
    for spelling in {text, re.sub("['\u2019]", "", text)}:
        own = words(spelling)
        starts = [at for at, word in enumerate(own) if not at or word not in _TOO_COMMON]
        found |= {term_of(own[at:]) for at in starts[:_MAX_STARTS]}
    return found
