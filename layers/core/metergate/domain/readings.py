"""A reading: one quantity of one meter at one instant, whatever device it came from."""

from collections.abc import Iterable, Iterator
from dataclasses import field, replace
from datetime import datetime, timedelta
from decimal import Decimal
from enum import IntEnum, StrEnum
from itertools import chain, groupby, islice

from metergate.domain.frozen import frozen

# Registers. Other units follow the pattern, as in delivered_kvarh.
DELIVERED_KWH = "delivered_kwh"
RECEIVED_KWH = "received_kwh"
NET_KWH = "net_kwh"
TOTAL_KWH = "total_kwh"
PEAK_DEMAND_KW = "peak_demand_kw"
PEAK_DEMAND_KVAR = "peak_demand_kvar"
GAS_VOLUME = "gas_volume"
WATER_VOLUME = "water_volume"

DEMAND_KW = "demand_kw"
PRICE = "price"

# Flags that the resolver gives.
DISPUTED = "disputed"
"""The device reported several values, and nothing tells which is right. The lowest is shown."""
BACKWARDS = "backwards"
"""The register is lower than at its last good reading."""
JUMP = "jump"
"""The register is higher than its service can have carried it, or than the readings after it."""
RESET = "reset"
"""With either of those: the register counts on from here, so the reading is good after all."""
ROLLOVER = "rollover"
"""The register has passed the top of its dials."""
AHEAD = "ahead"
"""The reading is stamped later than it arrived."""
INVALID = "invalid"
"""The meter says so, or it is a first read of zero that the later ones disprove."""

# Flags of values that a person gave.
ENTERED = "entered"
"""Read off the meter's face, at its installation or its removal."""
EDITED = "edited"
VOIDED = "voided"
UNLIKELY = "unlikely"
"""It counts, though it is above the next read, or far beyond the meter's pace."""
VERIFIED = "verified"
"""An operator has confirmed a flagged value, by typing the same one."""

CLOCK_SET_BACK = "clock_set_back"

_UNUSABLE = frozenset({BACKWARDS, JUMP, AHEAD, INVALID})
_UNUSABLE_INTERVAL = _UNUSABLE | {"overflow", "test"}
_ZERO = Decimal(0)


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


@frozen
class Origin:
    """Where a value came from, as far as the resolver must know to compare like with like."""

    device: str = ""
    configured_at: datetime | None = None
    """When the load-profile configuration that recorded it took effect."""
    resolution: Decimal | None = None


@frozen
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
    origin: Origin | None = field(default=None, compare=False)
    rivals: "tuple[Reading, ...]" = ()
    """The other values that are stored for this point, or the parts that add up to it."""

    @property
    def usable(self) -> bool:
        """Whether the value counts towards usage."""
        if self.value is None or not self.flags or RESET in self.flags:
            return self.value is not None
        unusable = _UNUSABLE_INTERVAL if self.series is Series.INTERVAL else _UNUSABLE
        return unusable.isdisjoint(self.flags)

    @property
    def billable(self) -> bool:
        """Whether it may be the latest reading or a billing read."""
        return self.usable and DISPUTED not in self.flags

    @property
    def disputed(self) -> bool:
        return DISPUTED in self.flags

    @property
    def edited(self) -> bool:
        """Whether an operator replaced the value, or voided it."""
        return EDITED in self.flags or VOIDED in self.flags

    @property
    def is_typed(self) -> bool:
        """Whether a person gave its value, and has not confirmed it."""
        return (EDITED in self.flags or ENTERED in self.flags) and VERIFIED not in self.flags

    @property
    def is_peak(self) -> bool:
        return self.register.startswith("peak_demand_")

    @property
    def start(self) -> datetime:
        """When an interval began. A configuration's first one begins with the configuration."""
        start = self.time - timedelta(seconds=self.seconds or 0)
        configured_at = self.origin and self.origin.configured_at
        return configured_at if configured_at and start < configured_at < self.time else start

    @property
    def device(self) -> str:
        return self.origin.device if self.origin else ""

    @property
    def resolution(self) -> Decimal:
        """What one count is worth, or 0 if that is not known."""
        if ENTERED in self.flags and self.value is not None:
            return Decimal(1).scaleb(min(int(self.value.as_tuple().exponent), 0))
        return (self.origin and self.origin.resolution) or _ZERO

    def flagged(self, flag: str) -> "Reading":
        return replace(self, flags=(*self.flags, flag))

    @property
    def register(self) -> str:
        """The register behind the quantity: delivered_kwh for tier2_delivered_kwh too.

        A second recording of a register keeps its suffix, such as _set2, so none counts twice.
        """
        return self.quantity.removeprefix("interval_").removeprefix(f"tier{self.tier}_")

    @property
    def position(self) -> tuple[datetime, str]:
        """A meter's readings are ordered by this. Two share one only if unit or length differs."""
        return self.time, self.quantity


@frozen
class ReadingSet:
    """Readings of one series that were taken together, such as the registers of a billing read."""

    tenant: str
    meter_no: str
    readings: tuple[Reading, ...]
    expires_at: datetime | None = None
    received_at: datetime | None = None
    """Noted only when its retention is raised."""


def interval_of(register: str) -> str:
    return f"interval_{register}"


def snapshot_of(name: str) -> str:
    return f"snapshot_{name}"


def tier_of(register: str, tier: int) -> str:
    return f"tier{tier}_{register}"


def first_instants(readings: Iterable[Reading], count: int | None) -> Iterator[Reading]:
    """The readings of the first `count` times, or all of them."""
    instants = (group for _, group in groupby(readings, lambda each: each.time))
    return chain.from_iterable(islice(instants, count)) if count else iter(readings)


def sent_by(reading: Reading, device: str) -> Reading:
    resolution = reading.origin.resolution if reading.origin else None
    return replace(reading, origin=Origin(device, resolution=resolution))


def arrived(reading: Reading, latest: datetime) -> Reading:
    """With the flag of a stamp that is after the `latest` that can be true."""
    return reading.flagged(AHEAD) if reading.time > latest else reading
