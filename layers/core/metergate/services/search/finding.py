"""Searching for meters. A page examines a fixed number of them, whatever the fleet's size."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, permutations
from typing import NamedTuple

from metergate.adapters.locations import CUSTOMERS, LOCATIONS, customer_key, location_key
from metergate.adapters.meters import METERS, meter_key, meters_in_order
from metergate.adapters.search import (
    CUSTOMER_LOCATIONS,
    entries_starting,
    entry_position,
    locations_key,
)
from metergate.adapters.store import Transaction, get_all
from metergate.domain.devices import GATEWAY, DeviceRef, radio_ref
from metergate.domain.errors import InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.gateways import mac_address
from metergate.domain.locations import ServiceLocation, cycle_name
from metergate.domain.meters import Meter
from metergate.domain.search import (
    SearchEntry,
    SearchIndex,
    ServedMeter,
    ending_of,
    term_of,
    words,
)
from metergate.domain.text import shown
from metergate.services.devices import history_of

_MAX_WORDS = 4
"""Of a query that is no phrase, this many are looked up. The rest only narrow the result."""
_MANY = 100
_SHORTEST_ENDING = 3
_VACANT = " "
"""A vacant location is a lead too, or a street of them would have no bound."""


class Lead(NamedTuple):
    """A meter that may be wanted. Leads sort in the order in which their source gives them."""

    position: str
    meter_no: str
    meter: Meter | None = None
    """If it has been read already."""


@frozen
class LeadSource:
    """One way of finding meters."""

    leads: Callable[[Lead, int], Iterable[Lead]]
    """Those from a lead on, of which about so many will be taken."""
    position: Callable[[ServedMeter], str | None]
    """Where it first gives this meter, if it does. So a meter is listed once, on whatever page."""


def page_of(
    tenant: str, sources: Sequence[LeadSource], cursor: str | None, size: int
) -> tuple[list[tuple[str, ServedMeter]], str | None]:
    """The meters among the next `size` leads, each with its cursor, and the cursor to go on at."""
    taken = list(islice(_leads(sources, cursor, size + 1), size + 1))
    unread = {lead.meter_no for _, lead in taken[:size] if lead.meter is None}
    read = get_all(METERS, (meter_key(tenant, meter_no) for meter_no in sorted(unread)))
    known = {
        each.meter.meter_no: each
        for each in served([*read, *(lead.meter for _, lead in taken[:size] if lead.meter)])
    }

    def is_first(number: int, lead: Lead) -> bool:
        *earlier, own = (each.position(known[lead.meter_no]) for each in sources[: number + 1])
        return own == lead.position and all(each is None for each in earlier)

    found = [
        (_cursor(number, lead), known[lead.meter_no])
        for number, lead in taken[:size]
        if lead.meter_no in known and is_first(number, lead)
    ]
    return found, _cursor(*taken[size - 1]) if len(taken) > size else None


def _cursor(number: int, lead: Lead) -> str:
    return f"{number}!{lead.position}!{lead.meter_no}"  # a position has its own ! escaped


def _leads(
    sources: Sequence[LeadSource], cursor: str | None, size: int
) -> Iterator[tuple[int, Lead]]:
    first, *parts = (cursor or "0!!").split("!", 2)
    if len(parts) != 2 or first not in map(str, range(len(sources))):
        raise InvalidError(f"cursor {shown(cursor or '')} is not one of this list's")
    for number in range(int(first), len(sources)):
        after = Lead(parts[0], parts[1]) if number == int(first) else Lead("", "")
        leads = sources[number].leads(after, size)
        yield from ((number, lead) for lead in leads if lead[:2] > after[:2])


def served(meters: Sequence[Meter]) -> list[ServedMeter]:
    keys = (location_key(m.tenant, m.service_location) for m in meters if m.service_location)
    places = {each.id: each for each in get_all(LOCATIONS, keys)}
    keys = (customer_key(at.tenant, at.customer_id) for at in places.values() if at.customer_id)
    people = {each.id: each for each in get_all(CUSTOMERS, keys)}
    located = ((meter, places.get(meter.service_location or "")) for meter in meters)
    return [
        ServedMeter(m, at, people.get(at.customer_id or "") if at else None) for m, at in located
    ]


def matching(tenant: str, text: str) -> list[LeadSource]:
    """The best matches first: a whole number or ID, a number's start, words, a number's end."""
    sources = [_named(tenant, text), numbered(tenant, text.upper())]
    if wanted := words(text):
        term = _rarest(tenant, wanted)
        is_whole = term == " ".join(wanted)
        sources.append(
            _indexed(tenant, SearchIndex.WORDS, term, lambda m: is_whole or m.has_words(wanted))
        )
    if len(text) >= _SHORTEST_ENDING:
        sources.append(_indexed(tenant, SearchIndex.ENDINGS, ending_of(text)))
    return sources


def numbered(tenant: str, prefix: str) -> LeadSource:
    def leads(after: Lead, size: int) -> Iterator[Lead]:
        found = meters_in_order(tenant, after=after.meter_no or None, prefix=prefix, expected=size)
        return (Lead("", meter.meter_no, meter) for meter in found)

    return LeadSource(leads, lambda each: "" if each.meter.meter_no.startswith(prefix) else None)


def in_cycle(tenant: str, cycle: str) -> LeadSource:
    return _indexed(tenant, SearchIndex.CYCLES, cycle_name(cycle))


def ever_in_cycle(
    tenant: str, cycle: str, cursor: str | None, size: int
) -> tuple[list[ServedMeter], str | None]:
    """A page of the meters that are or were at a cycle's locations, each with that location."""
    places: dict[str, ServiceLocation] = {}

    def leads(after: Lead, size: int) -> Iterator[Lead]:
        term = cycle_name(cycle)
        entries = entries_starting(
            tenant, SearchIndex.CYCLES, term, at=after.position, expected=size + 1
        )
        while batch := list(islice(entries, size + 1)):
            read = get_all(LOCATIONS, (location_key(tenant, each.id) for each in batch))
            billed = {each.id: each for each in read if each.is_billed_in(cycle)}
            for entry in batch:
                position, there = entry_position(entry), []
                if place := billed.get(entry.id):
                    places[position] = place
                    there = sorted({*place.meter_nos, *place.former_meter_nos})
                yield from (Lead(position, meter_no) for meter_no in there or [_VACANT])

    taken = list(islice(_leads([LeadSource(leads, lambda _: None)], cursor, size + 1), size + 1))
    numbers = sorted({lead.meter_no for _, lead in taken[:size]})
    known = {m.meter_no: m for m in get_all(METERS, (meter_key(tenant, no) for no in numbers))}
    found = [
        ServedMeter(known[lead.meter_no], places[lead.position])
        for _, lead in taken[:size]
        if lead.meter_no in known
    ]
    return found, _cursor(*taken[size - 1]) if len(taken) > size else None


def _named(tenant: str, text: str) -> LeadSource:
    """By the whole of a meter's number, a device's ID or a location's."""
    spellings, transaction = sorted({text, text.upper()}), Transaction()
    devices = [radio_ref(text)] if text.isascii() and text.isdigit() and len(text) <= 16 else []
    with suppress(InvalidError):
        devices.append(DeviceRef(GATEWAY, mac_address(text)))

    def leads(after: Lead, size: int) -> list[Lead]:
        places = get_all(LOCATIONS, (location_key(tenant, each) for each in spellings))
        holders = (history_of(transaction, tenant, device).meter_no for device in devices)
        others = {*filter(None, holders), *chain.from_iterable(at.meter_nos for at in places)}
        own = get_all(METERS, (meter_key(tenant, each) for each in spellings))
        first = [Lead("0", meter.meter_no, meter) for meter in own]
        return first + [Lead("1", meter_no) for meter_no in sorted(others)]

    def position(each: ServedMeter) -> str | None:
        meter = each.meter
        if meter.meter_no in spellings:
            return "0"
        is_named = meter.service_location in spellings or set(devices) & set(meter.devices)
        return "1" if is_named else None

    return LeadSource(leads, position)


def _rarest(tenant: str, wanted: list[str]) -> str:
    """The term to follow: the whole phrase if anything has it, or else its rarest part."""

    def count(term: str) -> int:
        found = entries_starting(tenant, SearchIndex.WORDS, term, expected=_MANY)
        return len(list(islice(found, _MANY)))

    phrase = term_of(wanted)
    if len(wanted) == 1 or count(phrase):
        return phrase
    counts = {term: count(term) for term in (term_of([word]) for word in wanted[:_MAX_WORDS])}
    if all(found in (0, _MANY) for found in counts.values()):
        pairs = map(term_of, map(list, permutations(wanted[:_MAX_WORDS], 2)))
        counts |= {term: count(term) for term in pairs}
    return min(counts, key=lambda term: (not counts[term], counts[term], -len(term)))


def _indexed(
    tenant: str,
    index: SearchIndex,
    term: str,
    accepts: Callable[[ServedMeter], bool] = lambda _: True,
) -> LeadSource:
    def leads(after: Lead, size: int) -> Iterator[Lead]:
        entries = entries_starting(tenant, index, term, at=after.position, expected=size + 1)
        while batch := list(islice(entries, size + 1)):
            yield from _followed(tenant, batch)

    def is_match(entry: SearchEntry) -> bool:
        own = entry.term if index is SearchIndex.CYCLES else entry.term[: len(term)]
        return entry.index is index and own == term

    def position(each: ServedMeter) -> str | None:
        first = min(map(entry_position, filter(is_match, each.entries)), default=None)
        return first if first and accepts(each) else None

    return LeadSource(leads, position)


def _followed(tenant: str, entries: Sequence[SearchEntry]) -> Iterator[Lead]:
    """From customers to their locations, and from those to their meters."""
    keys = (locations_key(tenant, each.id) for each in entries if each.noun == "customer")
    homes = {each.customer_id: each.location_ids for each in get_all(CUSTOMER_LOCATIONS, keys)}

    def locations(entry: SearchEntry) -> Sequence[str]:
        return {"customer": homes.get(entry.id, ()), "location": [entry.id]}.get(entry.noun, ())

    keys = (location_key(tenant, at) for entry in entries for at in locations(entry))
    meters_at = {each.id: each.meter_nos for each in get_all(LOCATIONS, keys)}
    for entry in entries:
        there = sorted({no for at in locations(entry) for no in meters_at.get(at, ())})
        for meter_no in [entry.id] if entry.noun == "meter" else there or [_VACANT]:
            yield Lead(entry_position(entry), meter_no)
