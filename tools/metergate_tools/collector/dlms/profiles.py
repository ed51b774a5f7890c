"""What a meter's numbers mean, and the intervals that the rows of its load profile make."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from metergate.domain.errors import InvalidError
from metergate.domain.esm.measures import Measure
from metergate.domain.esm.messages import Register, RegisterRead
from metergate.domain.esm.metadata import Channel, EndReadings
from metergate.domain.esm.samples import ChannelStatus, IntervalFlag
from metergate_tools.collector import times
from metergate_tools.collector.dlms.axdr import CosemTime, Value
from metergate_tools.collector.dlms.client import CosemObject
from metergate_tools.collector.dlms.options import TimeRules
from metergate_tools.collector.recorder import ProfileLayout
from metergate_tools.collector.registers import ENERGY_SOURCES, MAX_COUNT, measure_of, with_totals
from metergate_tools.collector.spool import IntervalRow

CLOCK_CLASS = 8
_POWER_UNITS = {27: "kW", 28: "kVA", 29: "kVAR"}
_ENERGY_UNITS = {30: "kWh", 31: "kVAh", 32: "kVARh"}
_RUNNING, _PER_PERIOD, _AVERAGE = (8,), (29, 30), (4, 5, 27, 28)
"""By the fourth number of an OBIS code."""
_FLOAT_STEPS = 1000

# The status bits of the Dutch and IDIS companion standards.
_INVALID, _CLOCK_IN_DOUBT, _SUMMER, _POWER_DOWN = 0b101, 0b100010, 0b1000, 0b10000000


class CaptureObject(NamedTuple):
    target: CosemObject
    attribute: int
    element: int = 0

    @property
    def is_energy(self) -> bool:
        medium, _, quantity, processing, *_ = self.target.obis
        is_known = quantity in ENERGY_SOURCES and processing in (*_RUNNING, *_PER_PERIOD, *_AVERAGE)
        return (
            medium == 1
            and is_known
            and self.attribute in ((2, 3) if self.target.class_id == 5 else (2,))
        )

    @property
    def is_status(self) -> bool:
        return self.target.obis[2:4] == bytes([96, 10])


@dataclass(frozen=True, slots=True)
class Quantity:
    """How one number is read as energy."""

    measure: Measure
    tier: int | None
    is_running: bool
    is_average: bool = False

    @classmethod
    def of(cls, obis: bytes, scaler_unit: Value, period: int = 0) -> "Quantity | None":
        """An average power over a period is as good as that period's energy."""
        medium, _, quantity, processing, tier, _ = obis
        scale, code = read_scaler(scaler_unit)
        is_average = processing in _AVERAGE and code in _POWER_UNITS and period > 0
        is_energy = processing in (*_RUNNING, *_PER_PERIOD) and code in _ENERGY_UNITS
        if medium != 1 or quantity not in ENERGY_SOURCES or not (is_average or is_energy):
            return None
        if is_average:
            scale, code = scale * Fraction(period, 3600), code + 3
        measure = measure_of(ENERGY_SOURCES[quantity], _ENERGY_UNITS[code], scale)
        return cls(measure, tier or None, processing in _RUNNING, is_average)

    def register(self, value: Value) -> Register:
        return counted(self.measure, value, self.tier)


def read_scaler(scaler_unit: Value) -> tuple[Fraction, int]:
    """What one count is worth in thousands of the unit, and the unit's code."""
    match scaler_unit:
        case [int(power), int(code)] if abs(power) < 20:
            return Fraction(10) ** (power - 3), code
    raise InvalidError("the meter's scaler and unit cannot be read")


def counted(measure: Measure, value: Value, tier: int | None = None) -> Register:
    if isinstance(value, Decimal) and abs(value) < MAX_COUNT:
        measure = measure_of(measure.source, measure.unit, measure.scale / _FLOAT_STEPS)
        value = round(value * _FLOAT_STEPS)
    if type(value) is not int or abs(value) >= MAX_COUNT // 256:
        raise InvalidError("the meter gave a register that is no number")
    return Register(measure, value, tier)


class StampedRow(NamedTuple):
    time: int
    values: list[Value]


def stamped_rows(
    buffer: Value, width: int, clock: int, period: int, rules: TimeRules
) -> Iterator[StampedRow | None]:
    """None for a row that cannot be placed. A null stamp is the one before, plus the period."""
    if not isinstance(buffer, list):
        raise InvalidError("the meter's buffer is no array")
    time = 0
    for row in buffer:
        if not (isinstance(row, list) and len(row) == width):
            time = 0
        elif row[clock] in (None, b""):
            time = time + period if time and period else 0
        else:
            stamp = CosemTime.read(row[clock])
            time = rules.instant(stamp, after=time) if stamp else 0
        yield StampedRow(time, row) if isinstance(row, list) and times.is_believable(time) else None


class ProfileEntry(NamedTuple):
    time: int
    status: int
    running: tuple[Register, ...]
    """With their tariffs."""
    used: tuple[Register, ...]
    """Those that count one period only."""

    @property
    def totals(self) -> list[Register]:
        return [each for each in self.running if not each.tier]

    def read(self) -> RegisterRead | None:
        is_sound = self.running and not self.status & _INVALID
        return RegisterRead(times.moment(self.time), self.running) if is_sound else None


@dataclass(frozen=True, slots=True)
class LoadProfile:
    columns: tuple[CaptureObject, ...]
    quantities: dict[int, Quantity]
    """By column."""
    period: int
    status: int | None

    @property
    def has_intervals(self) -> bool:
        """Days follow summer time, which no fixed length can. Their rows are register reads."""
        return 0 < self.period < times.DAY and times.DAY % self.period == 0

    def entry(self, row: StampedRow, status_before: int) -> ProfileEntry:
        running, used = list[Register](), dict[str, Register]()
        for column, quantity in sorted(self.quantities.items(), key=lambda q: q[1].is_average):
            register = quantity.register(row.values[column])
            if quantity.is_running:
                running.append(register)
            elif not quantity.tier:
                used.setdefault(register.measure.name, register)
        unique = {(each.measure.name, each.tier): each for each in reversed(running)}
        totalled = with_totals([*reversed(unique.values())])
        counted_twice = {each.measure.name for each in totalled if not each.tier}
        status = 0 if self.status is None else row.values[self.status]
        status = int.from_bytes(status) if isinstance(status, bytes) else status
        return ProfileEntry(
            row.time,
            status if isinstance(status, int) else status_before,
            totalled,
            tuple(each for name, each in used.items() if name not in counted_twice),
        )


class ProfileContent(NamedTuple):
    layout: ProfileLayout | None
    intervals: list[IntervalRow]
    loose: list[ProfileEntry]
    """Rows that end no interval: the first, one after a hole, or one between boundaries."""


def content_of(
    profile: LoadProfile, entries: Sequence[ProfileEntry], offset: int | None
) -> ProfileContent:
    """`offset` is that of earlier rows, if there were any."""
    if not (entries and profile.has_intervals):
        return ProfileContent(None, [], [*entries])
    step, offsets = profile.period, Counter(each.time % profile.period for each in entries)
    usual, count = offsets.most_common(1)[0]
    if offset is None:
        offset = 0 if offsets[0] == count else usual
    elif count > offsets[offset] + 2:  # and not just a few rows that an outage wrote
        offset = usual
    layout = _layout(entries[-1], step, offset)
    on_time: dict[int, ProfileEntry] = {}
    within: dict[int, list[ProfileEntry]] = {}
    for each in entries:
        if _layout(each, step, offset) == layout:
            end = each.time + (offset - each.time) % step
            within.setdefault(end, []).append(each)
            if each.time == end:
                on_time.setdefault(end, each)
    found = (
        _interval(on_time.get(end - step), on_time[end], within[end]) for end in sorted(on_time)
    )
    intervals = [each for each in found if each]
    ends = {each.end for each in intervals}
    return ProfileContent(layout, intervals, [each for each in entries if each.time not in ends])


def _layout(entry: ProfileEntry, step: int, offset: int) -> ProfileLayout:
    channels = (
        *(Channel(each.measure, has_end_reading=True) for each in entry.totals),
        *(Channel(each.measure) for each in entry.used),
    )
    return ProfileLayout(
        channels, step, offset, EndReadings.EACH_INTERVAL if entry.totals else EndReadings.NONE
    )


def _interval(
    before: ProfileEntry | None, last: ProfileEntry, parts: Sequence[ProfileEntry]
) -> IntervalRow | None:
    """`parts` are all of its rows: an outage or a change of the clock writes one more."""
    registers, status = tuple(each.count for each in last.totals), 0
    counts = [sum(part.used[n].count for part in parts) for n in range(len(last.used))]
    if registers:
        if before is None:
            return None
        rises = [end - start.count for end, start in zip(registers, before.totals, strict=True)]
        if any(
            rise < 0 and "net" not in each.measure.name
            for rise, each in zip(rises, last.totals, strict=True)
        ):
            return None
        counts, status = rises + counts, before.status & _INVALID
    for part in parts:
        status |= part.status
    return IntervalRow(last.time, tuple(counts), registers, *_marks(status)) if counts else None


def _marks(status: int) -> tuple[int, int]:
    flags = IntervalFlag.DAYLIGHT_SAVING * bool(status & _SUMMER) | IntervalFlag.POWER_FAIL * bool(
        status & _POWER_DOWN
    )
    if status & _INVALID:
        return flags, ChannelStatus.INVALID.value
    return flags, ChannelStatus.CLOCK_INVALID.value if status & _CLOCK_IN_DOUBT else 0
