"""What an export covers: whose readings, and of which local days."""

from datetime import UTC, date, datetime, time, timedelta, tzinfo
from decimal import Decimal
from enum import StrEnum
from zoneinfo import ZoneInfo

from metergate.domain.errors import InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.readings import Series
from metergate.domain.text import shown
from metergate.domain.times import EARLIEST, LATEST, Span, parse_end, parse_time

EXPORTED = (Series.INTERVAL, Series.REGISTER)

DAY = timedelta(days=1)
TICK = timedelta(microseconds=1)


class Format(StrEnum):
    CSV = "csv"
    GREEN_BUTTON = "greenbutton"
    CMEP = "cmep"


class Content(StrEnum):
    READINGS = "readings"
    """Intervals and registers, as the devices sent them."""
    USAGE = "usage"
    """Intervals only: multiplied, derived from registers where need be, and with gaps estimated."""


CURRENCIES = {
    **{"USD": 840, "CAD": 124, "EUR": 978, "GBP": 826, "AUD": 36, "CHF": 756, "CNY": 156},
    **{"DKK": 208, "INR": 356, "JPY": 392, "NOK": 578, "RUB": 643, "SEK": 752, "OTHER": 0},
}
"""Those that Green Button knows, with its codes."""
TIER_LABELS = ("OFF-PEAK", "ON-PEAK", "PART-PEAK", "PEAK-2", "PEAK-3", "PEAK-4")
"""CMEP's names for time-of-use tiers."""


@frozen
class Multipliers:
    """Those of one installation, with the first and the last instant of its readings."""

    first: datetime
    last: datetime
    energy: Decimal
    demand: Decimal


@frozen
class Subject:
    """A meter, as far as an export describes it."""

    tenant: str
    meter_no: str
    service_type: str
    time_zone: str
    multipliers: tuple[Multipliers, ...] = ()
    currency: str = "USD"
    tier_labels: tuple[str, ...] = TIER_LABELS

    def multiplier_at(self, stamp: datetime, *, of_demand: bool = False) -> Decimal:
        for each in self.multipliers:
            if each.first <= stamp <= each.last:
                return each.demand if of_demand else each.energy
        return Decimal(1)

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.time_zone)


@frozen
class Period:
    """The first and the last instant at which an exported reading may be stamped."""

    first: datetime
    last: datetime

    @property
    def span(self) -> Span:
        return Span(max(self.first - TICK, EARLIEST), self.last)


def local_day(stamp: datetime, zone: tzinfo) -> date:
    """The day that a reading belongs to. Midnight ends the day before."""
    return (stamp - TICK).astimezone(zone).date()


def period_of(day: date, zone: tzinfo) -> Period:
    return Period(_midnight(day, zone) + TICK, _midnight(day + DAY, zone))


def _midnight(day: date, zone: tzinfo) -> datetime:
    return datetime.combine(day, time(), zone).astimezone(UTC)


def requested_period(start: str | None, end: str | None, zone: tzinfo) -> Period:
    """A date stands for that whole local day. What is stamped at the very start lies before it."""
    first = parse_time("from", start, zone) + TICK if start else EARLIEST
    last = parse_end("to", end, zone) if end else LATEST
    if first > last:
        raise InvalidError(f"from {shown(start or '')} is not earlier than to {shown(end or '')}")
    return Period(first, last)


def parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise InvalidError(f"day {shown(text)} is not a date such as 2026-01-31") from None
