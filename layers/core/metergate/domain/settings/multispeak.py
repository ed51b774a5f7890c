"""Settings of what is sent to a CIS or an MDM, and in which words."""

import re
from functools import cache

from metergate.domain.errors import InvalidError
from metergate.domain.events import ALARM_KINDS, EventCode
from metergate.domain.settings.base import Setting, one_of
from metergate.domain.text import member_named, shown

_EVENT_SETS = {
    "all": frozenset(EventCode),
    "alarms": frozenset(ALARM_KINDS),
}


def event_named(text: str) -> EventCode:
    """A list setting is split at commas, so an event's name may be given without its own."""
    plain = {code.replace(",", "").casefold(): code for code in EventCode}
    return plain.get(text.strip().casefold()) or member_named(EventCode, "event", text)


@cache
def events_named(names: tuple[str, ...]) -> frozenset[EventCode]:
    sets = (_EVENT_SETS.get(name) or {event_named(name)} for name in names)
    return frozenset().union(*sets)


def _checked_events(text: str) -> str:
    if text.lower() in _EVENT_SETS:
        return text.lower()
    try:
        return event_named(text).replace(",", "")
    except InvalidError as error:
        raise InvalidError(f"Give {' or '.join(_EVENT_SETS)}, or else events: {error}") from None


def _pushed_events(prefix: str, system: str) -> Setting[tuple[str, ...]]:
    meaning = (
        f"The events sent to {system} as they come: alarms, all, or names such as Leak detected."
    )
    return Setting(f"{prefix}.MeterEvents", (), meaning, check=_checked_events)


def _checked_number(text: str) -> str:
    name, _, number = text.partition("=")
    if not re.fullmatch(r"[0-9]{1,5}(\.[0-9]{1,5}){3}", number.strip()):
        raise InvalidError(f"{shown(text)} must be like Low battery detected=3.2.1.149")
    return f"{event_named(name).replace(',', '')}={number.strip()}"


CIS_VERSION = Setting(
    "Multispeak.CBMR.Version",
    "3.0",
    "The MultiSpeak version of syncs and of events sent to the CIS: 3.0 or 4.1. "
    "An answer is always in the version of its request.",
    check=one_of("3.0", "4.1"),
)
MDM_VERSION = Setting(
    "Multispeak.MDM.Version",
    "4.1",
    "The MultiSpeak version of events sent to the MDM: 3.0 or 4.1.",
    check=one_of("3.0", "4.1"),
)
CIS_EVENTS = _pushed_events("Multispeak.CBMR", "the CIS")
MDM_EVENTS = _pushed_events("Multispeak.MDM", "the MDM")
EVENT_NUMBERS = Setting[tuple[str, ...]](
    "Multispeak.MeterEventCodes",
    (),
    "IEC 61968-9 codes to send in place of the built-in ones, such as "
    "Low battery detected=3.2.1.149.",
    check=_checked_number,
)
