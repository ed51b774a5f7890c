"""The content of an ESM, once its metadata has explained it."""

from dataclasses import field
from decimal import Decimal
from enum import IntEnum, IntFlag
from fractions import Fraction

from metergate.domain.esm.measures import Measure
from metergate.domain.frozen import frozen
from metergate.domain.numbers import to_decimal


class IntervalFlag(IntFlag):
    """C12.19's status common to all channels of an interval."""

    DAYLIGHT_SAVING = 1
    POWER_FAIL = 2
    CLOCK_SET_FORWARD = 4
    CLOCK_SET_BACK = 8


class ChannelStatus(IntEnum):
    """C12.19's status of one channel in an interval. It is a code, not a mask."""

    FINE = 0
    OVERFLOW = 1
    PARTIAL = 2
    LONG = 3
    SKIPPED = 4
    TEST = 5
    CONFIGURATION_CHANGED = 6
    RECORDING_STOPPED = 7
    # C12.19 ends there. DLMS meters also say these.
    INVALID = 8
    CLOCK_INVALID = 9
    ESTIMATED = 10


@frozen
class IntervalStatus:
    common: int
    channels: dict[int, int] = field(default_factory=dict)
    """By channel number, where it is not FINE."""


class SnapshotFormat(IntEnum):
    BYTE = 0
    FLOAT32 = 1
    INT48 = 2
    VOLTS_1 = 3
    VOLTS_2 = 4


@frozen
class Snapshot:
    format: SnapshotFormat
    number: Decimal | None
    """None for a float that is no finite number."""

    def value(self, measure: Measure) -> Decimal | None:
        if self.number is None or self.format >= SnapshotFormat.VOLTS_1:
            return self.number
        return to_decimal(Fraction(self.number) * measure.scale)


@frozen
class Samples:
    """Unscaled counts. Intervals are indexed from 0, oldest first; channels are numbered from 1."""

    intervals: dict[int, list[int]]
    """By channel."""
    statuses: dict[int, IntervalStatus] = field(default_factory=dict)
    """By interval."""
    end_readings: dict[int, dict[int, int]] = field(default_factory=dict)
    """By interval, then by channel."""
    snapshots: tuple[Snapshot, ...] = ()
