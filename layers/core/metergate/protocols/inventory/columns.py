"""Which field a column fills, by the names that billing systems and meter shops give them."""

import re
from collections.abc import Iterable, Mapping, Sequence

from metergate.domain.errors import InvalidError
from metergate.domain.text import shown

# Each field's headings, after the abbreviations below are spelt one way. Of two columns for one
# field, that of an earlier group wins: beside "Meter Number", "Meter ID" is a database's own key.
_HEADINGS = {
    "meter_no": (
        "meterno meter",
        "meterid meterserial meterserialno metersn serialno serial "
        "badge badgeno badgeid meterbadge meterbadgeno",
    ),
    "transponder_id": (
        " ".join(
            f"{radio} {radio}id {radio}no {radio}serialno"
            for radio in (
                *("transponder", "radio", "flexnet", "flexnetradio", "endpoint"),
                *("ert", "mxu", "miu", "smartpoint", "transmitter"),
            )
        )
        + " repid",
        "moduleid moduleno amrid amiid",
    ),
    "service_type": ("servicetype commodity commoditytype", "service servicecode utilitytype"),
    "time_zone": ("timezone tz",),
    "service_location": (
        "servicelocation servicelocationid servicelocationno locationid locationno",
        "premiseid premiseno premisecode servicepointid",
        "location premise servicepoint",
    ),
    "rate_code": ("ratecode rate deviceclass", "rateschedule tariff tariffcode", "rateclass"),
    "dials": ("dials nodials noofdials meterdials",),
    "form": ("form meterform formno",),
    "multiplier": ("multiplier metermultiplier billingmultiplier kwhmultiplier",),
    "demand_multiplier": ("demandmultiplier kwmultiplier",),
    "has_switch": ("hasswitch disconnectswitch remotedisconnect",),
    "protected": ("protected donotdisconnect neverdisconnect",),
    "since": ("since",),
    "account_number": ("accountno account customeraccount customeraccountno", "accountid"),
    "customer_name": ("customername membername accountname", "customer name member"),
    "first_name": ("firstname customerfirstname",),
    "last_name": ("lastname customerlastname surname",),
    "address1": (
        "serviceaddress serviceaddress1 premiseaddress locationaddress siteaddress",
        "address address1 addressline1 streetaddress",
    ),
    "address2": ("serviceaddress2", "address2 addressline2"),
    "city": ("servicecity", "city town"),
    "state": ("servicestate", "state province"),
    "zip": ("servicezip servicezipcode", "zip zipcode postalcode postcode"),
    "billing_cycle": ("billingcycle billcycle", "cycle cycleno cyclecode cycleid"),
}
_ABBREVIATIONS = {
    short: word
    for word, shorts in {
        "no": "number num nbr nr nmbr",
        "meter": "mtr",
        "account": "acct acc",
        "service": "svc serv srv",
        "location": "loc",
        "premise": "prem premises",
        "address": "addr",
        "customer": "cust",
        "multiplier": "mult",
        "schedule": "sched",
        "code": "cd",
    }.items()
    for short in shorts.split()
}
_JOINED = re.compile(r"(?<=[a-z])(?:number|num|nbr)$")
_RUN_TOGETHER = {"servloc": "servicelocation", "mtrno": "meterno", "acctno": "accountno"}
_KNOWN = {
    heading: (field, rank)
    for field, groups in _HEADINGS.items()
    for rank, group in enumerate(groups, start=1)
    for heading in group.split()
}

FIELDS = tuple(_HEADINGS)


def spelling(heading: str) -> str:
    """One spelling for "Meter #", "MTR_NBR" and "MeterNumber"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200]).replace("#", " no ")
    words = re.findall(r"[^\W_]+", spaced.casefold())
    joined = _JOINED.sub("no", "".join(_ABBREVIATIONS.get(word, word) for word in words))
    return _RUN_TOGETHER.get(joined, joined)


def field_of(heading: str, mapped: Mapping[str, str | None]) -> tuple[str | None, int]:
    """The field, and how far down its list of headings this one is. The operator's word is 0."""
    name = spelling(heading)
    for given, field in mapped.items():
        if name and spelling(given) == name:
            return field, 0
    return _KNOWN.get(name, (None, 0))


def is_header(cells: Sequence[str]) -> bool:
    """Whether a row among the data names a meter's column and another."""
    found = {field_of(c, {})[0] for c in cells if c and not any(map(str.isdigit, c))} - {None}
    return "meter_no" in found and len(found) > 1 and not any(map(str.isdigit, cells))


def assigned(headings: Sequence[str], mapped: Mapping[str, str | None]) -> list[str | None]:
    """The field of each column. No two columns fill one field."""
    for given in mapped:
        if spelling(given) not in map(spelling, headings):
            names = ", ".join(filter(None, headings))
            raise InvalidError(f"has no column {shown(given)}. It has: {names[:1000]}")
    found = [field_of(heading, mapped) for heading in headings]
    fields: list[str | None] = [None] * len(headings)
    for field in FIELDS:
        best = min((rank for each, rank in found if each == field), default=0)
        places = [at for at, each in enumerate(found) if each == (field, best)]
        if len(places) > 1:
            first, second, *_ = (headings[at] for at in places)
            raise InvalidError(
                f"has more than one column for {field}: {shown(first)} and {shown(second)}. "
                f"Choose one, as in --map '{first}={field}'"
            )
        for at in places:
            fields[at] = field
    return fields


def parse_mapping(entries: Iterable[str]) -> dict[str, str | None]:
    """From entries such as "Badge=meter_no", either way round. "Notes=" ignores a column."""
    mapped: dict[str, str | None] = {}
    for entry in entries:
        heading, equals, field = (part.strip() for part in entry.rpartition("="))
        if heading in FIELDS and field and field not in FIELDS:
            heading, field = field, heading
        known = field_of(field, {})[0]
        if not (equals and heading) or not (known or field.casefold() in ("", "-", "ignore")):
            raise InvalidError(
                f"{shown(entry)} must be COLUMN=FIELD. The fields are: {', '.join(FIELDS)}"
            )
        mapped[heading] = known
    return mapped
