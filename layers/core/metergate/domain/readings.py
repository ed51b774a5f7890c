"""A reading: one quantity of one meter at one instant, whatever device it came from."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from enum import IntEnum, StrEnum
from itertools import groupby

# Registers. Other units follow the pattern, as in delivered_kvarh.
DELIVERED_KWH = "delivered_kwh"
RECEIVED_KWH = "received_kwh"
NET_KWH = "net_kwh"
TOTAL_KWH = "total_kwh"
PEAK_DEMAND_KW = "peak_demand_kw"
GAS_VOLUME = "gas_volume"
WATER_VOLUME = "water_volume"

DEMAND_KW = "demand_kw"
PRICE = "price"

DISPUTED = "disputed"
"""A flag: the device reported more than one value for this quantity and time."""


class Series(StrEnum):
    REGISTER = "register"
    """What the meter's face shows: a running total, or the peak since the last demand reset."""
    INTERVAL = "interval"
    """Use within an interval, stamped at the interval's end."""
    DEMAND = "demand"
    PRICE = "price"
    SNAPSHOT = "snapshot"


class Status(IntEnum):
    """The fate of a sample point, numbered as in a Sensus RNI."""

    RECEIVED = 0
    BACKFILLED = 1
    MISSING = -1
    GIVEN_UP = -2
    DISCOVERED_MISSING = -5


@dataclass(frozen=True, slots=True)
class Reading:
    series: Series
    quantity: str
    time: datetime
    value: Decimal | None
    """None for a missing sample point."""
    unit: str
    status: Status = Status.RECEIVED
    flags: tuple[str, ...] = ()
    seconds: int | None = None
    """The length of an interval."""
    tier: int | None = None
    """The time-of-use tier of a register, or the tier of a price."""
    label: str | None = None
    """The rate label of a price."""
    peak_at: datetime | None = None
    """When a peak demand occurred."""

    @property
    def register(self) -> str:
        """The register behind the quantity: delivered_kwh for tier2_delivered_kwh too.

        A second recording of a register keeps its suffix, such as _set2, so none counts twice.
        """
        return self.quantity.removeprefix("interval_").removeprefix(f"tier{self.tier}_")

    @property
    def position(self) -> tuple[datetime, str]:
        """A meter's readings are ordered by this, and it has one reading for each."""
        return self.time, self.quantity


@dataclass(frozen=True, slots=True)
class ReadingSet:
    """Readings of one series that were taken together, such as the registers of a billing read."""

    tenant: str
    meter_no: str
    readings: tuple[Reading, ...]
    expires_at: datetime | None = None


def interval_of(register: str) -> str:
    return f"interval_{register}"


def snapshot_of(name: str) -> str:
    return f"snapshot_{name}"


def tier_of(register: str, tier: int) -> str:
    return f"tier{tier}_{register}"


def newest(newest_first: Iterable[Reading]) -> list[Reading]:
    """The readings that share the first one's time."""
    return next((list(group) for _, group in groupby(newest_first, lambda each: each.time)), [])


def settled(readings: Iterable[Reading]) -> Iterator[Reading]:
    """One reading per position, from readings in order of position.

    Where values disagree the highest is shown and flagged, so that the result does not depend on
    which arrived first.
    """
    for _, group in groupby(readings, key=lambda reading: reading.position):
        rivals = list(group)
        values = {reading.value: reading for reading in rivals if reading.value is not None}
        chosen = values[max(values)] if values else rivals[0]
        yield replace(chosen, flags=(*chosen.flags, DISPUTED)) if len(values) > 1 else chosen
