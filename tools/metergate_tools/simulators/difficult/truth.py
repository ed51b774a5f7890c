"""What each difficult meter really counted. Times here are whole seconds since 1970."""

import random
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple
from zoneinfo import ZoneInfo

MINUTE, HOUR = 60, 3600


class Hardship(StrEnum):
    DRIFT = "drift"
    """Its clock gains or loses up to three minutes, and is then put right."""
    JUMP = "jump"
    """Its clock is set an hour forward, and hours later an hour back."""
    YEAR_2000 = "year_2000"
    """Its clock starts in 2000, and is set after three hours."""
    REPROGRAMMED = "reprogrammed"
    """In the middle of an interval, with another scale."""
    LENGTHENED = "lengthened"
    """The same, from 15 minutes to 60."""
    SHORTENED = "shortened"
    """The same, from 60 minutes to 15."""
    ROLLOVER = "rollover"
    SPIKES = "spikes"
    """A register read of zero, another of all ones, and an interval that overflows."""
    RESENDS = "resends"
    """It sends two messages again, one with a value too high and one with a value too low."""
    EXCHANGE = "exchange"
    """Its radio moves to a new meter in the middle of an interval. The paperwork comes late."""
    FORGETFUL = "forgetful"
    """It has no record of eight hours, with a midnight among them."""
    SLOW = "slow"
    """It takes a minute to answer."""
    GAS = "gas"
    """It sends only its register, about once an hour."""
    WATER = "water"
    """It records only end readings."""


class DayTruth(NamedTuple):
    meter_no: str
    hardship: Hardship
    quantity: str
    unit: str
    day: date
    """By the meter's own clock once that is set, since nobody else can know that it drifts."""
    usage: Decimal
    """Multiplied."""
    register: Decimal
    """What its face showed at the end of that day, or when it was removed."""


def midnight(day: date, zone: ZoneInfo) -> int:
    return int(datetime.combine(day, time(), zone).timestamp())


@dataclass
class PhysicalMeter:
    meter_no: str
    hardship: Hardship
    zone: ZoneInfo
    service: str
    quantity: str
    unit: str
    per_unit: int
    """Counts to one unit."""
    multiplier: int
    dials: int
    opening: int
    since: int
    minutes: list[int]
    """The counts of each minute from `since`."""
    leads: list[int]
    """By how many seconds its clock was ahead in each of them."""
    is_removed: bool = False

    @property
    def until(self) -> int:
        return self.since + MINUTE * len(self.minutes)

    def face(self, counted: int) -> int:
        return (self.opening + counted) % int(10**self.dials * self.per_unit)

    def in_units(self, counts: int) -> Decimal:
        return Decimal(counts) / self.per_unit

    def days(self) -> Iterator[DayTruth]:
        """Each local day that has ended for it."""
        by_day = Counter[date]()
        for number, (counts, lead) in enumerate(zip(self.minutes, self.leads, strict=True)):
            shown = self.since + MINUTE * number + lead
            by_day[datetime.fromtimestamp(shown, self.zone).date()] += counts
        counted = 0
        for day, counts in sorted(by_day.items()):
            counted += counts
            # A register's verdict can wait on the readings after it.
            if self.is_removed or midnight(day + timedelta(days=1), self.zone) <= self.until - HOUR:
                usage, face = self.in_units(counts) * self.multiplier, self.face(counted)
                names = (self.meter_no, self.hardship, self.quantity, self.unit)
                yield DayTruth(*names, day, usage, self.in_units(face))


def household(since: int, until: int, zone: ZoneInfo, dice: random.Random) -> list[int]:
    """Counts for each minute: a base load, an evening peak, and now and then an appliance."""
    base, minutes = dice.randint(4, 14), list[int]()
    for start in range(since, until, HOUR):
        hour = datetime.fromtimestamp(start, zone).hour
        level = base * (3 if 17 <= hour < 22 else 1) + dice.choice((0, 0, 0, 5, 20))
        minutes += (dice.randint(level // 2, level * 3 // 2) for _ in range(60))
    return minutes[: (until - since) // MINUTE]
