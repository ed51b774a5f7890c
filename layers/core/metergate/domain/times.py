"""Instants are timezone-aware and in UTC everywhere inside."""

import re
from datetime import UTC, datetime, tzinfo
from functools import cache
from typing import NamedTuple
from zoneinfo import available_timezones

from metergate.domain.errors import InvalidError
from metergate.domain.text import shown

EARLIEST = datetime(1970, 1, 1, tzinfo=UTC)
LATEST = datetime(9000, 1, 1, tzinfo=UTC)

# An unescaped "+" in a query string arrives as a space.
_LOST_PLUS = re.compile(r"(:\d\d(?:\.\d+)?) (\d\d(?::?\d\d)?)$")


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
            f"{what} {shown(text)} is not an ISO 8601 time such as 2026-01-31T23:00:00Z"
        ) from None
    if time.tzinfo is None:
        time = time.replace(tzinfo=zone)
    return min(max(time, EARLIEST), LATEST).astimezone(UTC)


def iso(time: datetime) -> str:
    """The UTC spelling of an instant, such as 2026-01-31T23:00:00Z."""
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")


def checked_zone(name: str) -> str:
    """The IANA spelling of a time zone's name."""
    try:
        return _zones()[name.strip().replace(" ", "_").casefold()]
    except KeyError:
        raise InvalidError(
            f"time zone {shown(name)} is not an IANA name such as America/Chicago"
        ) from None


@cache
def _zones() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones() - {"localtime"}}
