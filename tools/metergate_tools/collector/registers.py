"""Turning a meter's numbers into registers, and a stream of registers into intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
    fallen_from: tuple[int, ...] = ()
    """What the registers showed before they fell, until they are back there."""


def mark_boundary(recorder: Recorder, read: RegisterRead, most_per_hour: int | None = None) -> None:
    """Record the interval that this read ends. With no sample at either end, there is a gap.

    So there is where a register falls, comes back from a fall, or rises faster than it can.
    """
    step, time = recorder.entry.interval, seconds_of(read.read_at)
    if time % step > _TOLERANCE:
        return
    totals = (r for r in read.registers if not r.tier and r.measure.source <= Source.RECEIVED)
    now = _Boundary(time - time % step, tuple(sorted(totals, key=lambda r: r.measure.name)))
    last = recorder.note("boundary", _Boundary)
    if not now.registers or (last and last.time == now.time):
        return
    measures, ends = [r.measure for r in now.registers], tuple(r.count for r in now.registers)
    if not (last and last.time < now.time and [r.measure for r in last.registers] == measures):
        recorder.keep("boundary", now)
        return
    starts = tuple(each.count for each in last.registers)
    counts = tuple(end - start for end, start in zip(ends, starts, strict=True))
    highs = last.fallen_from or starts
    is_back = any(start < high <= end for start, high, end in zip(starts, highs, ends, strict=True))
    is_down = not is_back and any(end < high for end, high in zip(ends, highs, strict=True))
    recorder.keep("boundary", replace(now, fallen_from=highs if is_down else ()))
    use = max(count * each.scale for count, each in zip(counts, measures, strict=True))
    is_too_fast = most_per_hour is not None and use * 3600 > most_per_hour * step
    if last.time == now.time - step and min(counts) >= 0 and not (is_back or is_too_fast):
        channels = tuple(Channel(each, has_end_reading=True) for each in measures)
        is_late = now.time <= recorder.spool.end_before(recorder.transponder)
        record = recorder.record_late if is_late else recorder.record
        record(ProfileLayout(channels, step), [IntervalRow(now.time, counts, ends)])
