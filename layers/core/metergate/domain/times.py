"""Instants are timezone-aware and in UTC everywhere inside."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache
from typing import NamedTuple
from zoneinfo import available_timezones

from metergate.domain.errors import InvalidError
from metergate.domain.text import shown

EARLIEST = datetime(1970, 1, 1, tzinfo=UTC)
LATEST = datetime(9000, 1, 1, tzinfo=UTC)

_DATE = re.compile(r"\d{4}-?\d\d-?\d\d")
# An unescaped "+" in a query string arrives as a space.
_LOST_PLUS = re.compile(r"(:\d\d(?:\.\d+)?) (\d\d(?::?\d\d)?)$")

_SPOKEN_ZONES = {
    spoken: zone
    for zone, names in {
        "America/New_York": "EASTERN ET EST EDT",
        "America/Chicago": "CENTRAL CT CST CDT",
        "America/Denver": "MOUNTAIN MT MST MDT",
        "America/Los_Angeles": "PACIFIC PT PST PDT",
    }.items()
    for spoken in names.split()
}
_WITHOUT_DAYLIGHT_SAVING = {
    "EST": "America/New_York",
    "MST": "America/Denver",
    "GMT": "Europe/London",
    "ETC/GMT+5": "America/New_York",
    "ETC/GMT+6": "America/Chicago",
    "ETC/GMT+7": "America/Denver",
    "ETC/GMT+8": "America/Los_Angeles",
}


class Span(NamedTuple):
    """A stretch of time that, like an interval, includes its end and not its start."""

    after: datetime
    until: datetime

    @property
    def empty(self) -> bool:
        return self.after >= self.until

    def holds(self, instant: datetime) -> bool:
        return self.after < instant <= self.until

    def within(self, other: "Span") -> "Span":
        return Span(max(self.after, other.after), min(self.until, other.until))

    def without(self, other: "Span") -> list["Span"]:
        before = Span(self.after, min(self.until, other.after))
        behind = Span(max(self.after, other.until), self.until)
        return [part for part in (before, behind) if not part.empty]


ALWAYS = Span(EARLIEST, LATEST)


def parse_time(what: str, text: str, zone: tzinfo = UTC) -> datetime:
    """Read an ISO 8601 time or date. One without an offset is taken to be in `zone`.

    The result is clamped, because .NET clients write "always" as the years 1 to 9999.
    """
    try:
        time = datetime.fromisoformat(_LOST_PLUS.sub(r"\1+\2", text.strip().upper()))
    except ValueError:
        raise InvalidError(
            f"{what} {shown(text)} is not an ISO 8601 time such as 2026-01-31T23:00{_utc(zone)}"
        ) from None
    if time.tzinfo is None:
        time = time.replace(tzinfo=zone)
    return min(max(time, EARLIEST), LATEST).astimezone(UTC)


def _utc(zone: tzinfo) -> str:
    """An example with a Z would lead someone to type local time as UTC."""
    return ":00Z" if zone is UTC else ""


def is_date(text: str | None) -> bool:
    return bool(text and _DATE.fullmatch(text.strip()))


def parse_end(what: str, text: str, zone: tzinfo = UTC) -> datetime:
    """The end of a period. A date includes that day, up to its closing midnight in `zone`."""
    time = parse_time(what, text, zone)
    if is_date(text) and EARLIEST < time < LATEST:
        day = datetime.fromisoformat(text.strip()) + timedelta(days=1)
        return day.replace(tzinfo=zone).astimezone(UTC)
    return time


def parse_period(start: str | None, end: str | None, zone: tzinfo) -> tuple[datetime, datetime]:
    """The first and last instant of a `from` and a `to`, either of which may be left out.

    A date is a day in `zone`. A time is UTC unless it has an offset.
    """
    first = parse_time("from", start, zone if is_date(start) else UTC) if start else EARLIEST
    last = parse_end("to", end, zone if is_date(end) else UTC) if end else LATEST
    if first > last or (first == last and is_date(start) and is_date(end)):
        raise InvalidError(f"from ({iso(first)}) is later than to ({(end or '').strip()})")
    return first, last


def iso(time: datetime) -> str:
    """The UTC spelling of an instant, such as 2026-01-31T23:00:00Z."""
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")


def checked_zone(name: str) -> str:
    """The IANA spelling of a time zone's name."""
    try:
        return _zones()[name.strip().replace(" ", "_").casefold()]
    except KeyError:
        meant = _SPOKEN_ZONES.get(re.sub(r"(?i)( standard| daylight)? time$", "", name).upper())
        raise InvalidError(
            f"time zone {shown(name)} is not an IANA name such as {meant or 'America/Chicago'}"
        ) from None


def zone_warning(name: str) -> str | None:
    """What to tell someone who names a zone that is less than it seems."""
    if meant := _WITHOUT_DAYLIGHT_SAVING.get(name.strip().upper()):
        return (
            f"The time zone {name.strip().upper()} has no daylight saving time, so summer days "
            f"would start an hour late. If clocks change there, use {meant}"
        )
    return None


@cache
def _zones() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones() - {"localtime"}}
