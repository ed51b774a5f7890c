"""Turning a meter's numbers into registers, and a stream of registers into intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from metergate.domain.errors import InvalidError
from metergate.domain.esm.measures import Measure, Source
from metergate.domain.esm.messages import Register, RegisterRead
from metergate.domain.esm.metadata import Channel
from metergate_tools.collector.recorder import ProfileLayout, Recorder
from metergate_tools.collector.spool import IntervalRow
from metergate_tools.collector.times import seconds_of

MAX_COUNT = 2**60
ENERGY_SOURCES = {
    1: Source.DELIVERED,
    2: Source.RECEIVED,
    3: Source.DELIVERED,
    4: Source.RECEIVED,
    9: Source.DELIVERED,
    10: Source.RECEIVED,
    15: Source.TOTAL,
    16: Source.NET,
}
"""By the third number of an electricity OBIS code. The unit tells active from reactive."""

_TOLERANCE = 15
"""Seconds after a boundary within which a sample stands for it. DSMR 4 sends every ten."""


def measure_of(source: int, unit: str, scale: Fraction) -> Measure:
    """`scale` is what one count is worth."""
    if not (0 < scale.numerator < 2**32 and scale.denominator < 2**32):
        raise InvalidError(f"a scale of {float(scale):g} is beyond what a frame can carry")
    return Measure(source, unit, scale.denominator, scale.numerator)


def with_totals(registers: Sequence[Register]) -> tuple[Register, ...]:
    """Many meters give only their tariffs. The total is then the sum of those."""
    totals = {each.measure.name for each in registers if not each.tier}
    tiers: dict[str, list[Register]] = {}
    for each in registers:
        if each.measure.name not in totals:
            tiers.setdefault(each.measure.name, []).append(each)
    sums = [
        Register(group[0].measure, sum(each.count for each in group))
        for group in tiers.values()
        if len({each.measure for each in group}) == 1
        and sorted(each.tier or 0 for each in group) == [*range(1, len(group) + 1)]
    ]
    return (*sums, *registers)


@dataclass(frozen=True, slots=True)
class _Boundary:
    time: int
    registers: tuple[Register, ...]


def mark_boundary(recorder: Recorder, read: RegisterRead) -> None:
    """Record the interval that this read ends. With no sample at either end, there is a gap."""
    step, time = recorder.entry.interval, seconds_of(read.read_at)
    if time % step > _TOLERANCE:
        return
    totals = (r for r in read.registers if not r.tier and r.measure.source <= Source.RECEIVED)
    now = _Boundary(time - time % step, tuple(sorted(totals, key=lambda r: r.measure.name)))
    last = recorder.note("boundary", _Boundary)
    if not now.registers or (last and last.time >= now.time):
        return
    recorder.keep("boundary", now)
    measures = [each.measure for each in now.registers]
    if last and last.time == now.time - step and [r.measure for r in last.registers] == measures:
        ends = tuple(each.count for each in now.registers)
        counts = tuple(end - start.count for end, start in zip(ends, last.registers, strict=True))
        if min(counts) >= 0:
            channels = tuple(Channel(each, has_end_reading=True) for each in measures)
            recorder.record(ProfileLayout(channels, step), [IntervalRow(now.time, counts, ends)])
