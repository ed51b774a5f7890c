"""A meter's readings sorted into channels: for each quantity, its intervals and its register."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import groupby, pairwise
from operator import attrgetter
from typing import NamedTuple

from metergate.domain.readings import Reading, Series
from metergate.domain.registers import advance, is_cumulative
from metergate.domain.times import Span
from metergate.domain.vee.values import PARTIAL, Quality, UsageValue, added

LONGEST_STEP = timedelta(days=400)
"""Registers that are farther apart bound nothing: one of them is more likely a wrong clock's."""

_NEARBY = timedelta(days=1)
_CUT_SHORT = {PARTIAL, "configuration_changed"}


@dataclass(slots=True)
class UsageChannel:
    quantity: str
    unit: str
    intervals: list[Reading] = field(default_factory=list)
    registers: list[Reading] = field(default_factory=list)
    tiers: list[Reading] = field(default_factory=list)

    @property
    def heard(self) -> Span:
        """From the start of its first reading to its last, whether or not they count."""
        lists = [each for each in (self.intervals, self.registers, self.tiers) if each]
        starts = [each[0].start if each is self.intervals else each[0].time for each in lists]
        return Span(min(starts), max(each[-1].time for each in lists))


class RegisterStep(NamedTuple):
    """What a register advanced by between two of its readings."""

    start: datetime
    end: datetime
    amount: Decimal
    slack: Decimal
    """How far off that may be, because a reading is coarse or fell inside an interval."""
    edited: bool
    disputed: bool


class _Mark(NamedTuple):
    time: datetime
    level: Decimal
    """The advance since the series began, through any rollover."""
    series: int
    """A reset begins another."""
    edited: bool = False
    disputed: bool = False
    slack: Decimal = Decimal(0)


def channels_of(readings: Iterable[Reading]) -> list[UsageChannel]:
    """From readings in order of position. Demand, voltage and the like are not usage."""
    found: dict[tuple[str, str], UsageChannel] = {}
    lists: dict[tuple[str, str], list[Reading]] = {}
    for reading in readings:
        if (key := (reading.quantity, reading.unit)) not in lists:
            lists[key] = []
            if is_cumulative(replace(reading, quantity=reading.register)):
                name = (reading.register, reading.unit)
                channel = found.setdefault(name, UsageChannel(*name))
                whole = (
                    channel.intervals if reading.series is Series.INTERVAL else channel.registers
                )
                lists[key] = channel.tiers if reading.tier else whole
        lists[key].append(reading)
    ordered = sorted(
        found.values(), key=lambda each: (each.quantity, not each.intervals, each.unit)
    )
    for first, other in pairwise(ordered):
        if first.quantity == other.quantity:  # gas shown in both CCF and therms counts once
            shown = {reading.time for reading in first.registers}
            other.registers[:] = [each for each in other.registers if each.time not in shown]
    return [each for each in ordered if each.intervals or each.registers or each.tiers]


def measured(channel: UsageChannel) -> list[UsageValue]:
    """The intervals that count, oldest first and with no two overlapping."""
    placed: list[UsageValue] = []
    for reading in sorted(channel.intervals, key=lambda each: (each.time, each.seconds or 0)):
        value = UsageValue(
            channel.quantity,
            reading.start,
            reading.time,
            reading.value if reading.usable else None,
            channel.unit,
            Quality.of(reading),
            reading.flags,
        )
        if placed and value.start < placed[-1].end:
            at = len(placed)
            while at and placed[at - 1].end > value.start:
                at -= 1
            placed[at:] = _fitted(value, placed[at:])
        elif value.start < value.end:
            placed.append(value)
    return [each for each in placed if each.value is not None]


def time_left(interval: Span, others: Iterable[Span]) -> Span | None:
    """For an interval that a change of length cut short: its end if that is free, or its start."""
    free = [interval]
    for other in others:
        free = [part for span in free for part in span.without(other)]
    return free[-1] if free and free[-1].until == interval.until else next(iter(free), None)


def _fitted(new: UsageValue, others: list[UsageValue]) -> list[UsageValue]:
    """Around a change of length, the interval that was cut short keeps what time is left."""
    is_part = not _CUT_SHORT.isdisjoint(new.flags)
    if new.value is None:
        return others
    others = [each for each in others if is_part or each.value is not None]
    if span := time_left(Span(new.start, new.end), (Span(each.start, each.end) for each in others)):
        fitted = new._replace(start=span.after, end=span.until)
        return sorted([*others, fitted.flagged(PARTIAL) if others else new], key=attrgetter("end"))
    parts = [each for each in others if not _CUT_SHORT.isdisjoint(each.flags)]
    if not (is_part or parts):
        return others  # a second recording of the same time
    host = (parts or others)[0]
    together = added([new] if host.value is None else [host, new], host.start, host.end)
    return [together if each is host else each for each in others]


def register_steps(
    channel: UsageChannel, intervals: Sequence[UsageValue], dials: int | None
) -> list[RegisterStep]:
    """No step begins or ends inside one of the intervals."""
    marks = _marks(channel.registers, dials)
    if channel.tiers and all("entered" in each.flags for each in channel.registers):
        marks = list(_summed_tiers(channel.tiers, dials))
    return [
        RegisterStep(
            first.time,
            last.time,
            last.level - first.level,
            max(first.slack, last.slack),
            first.edited or last.edited,
            first.disputed or last.disputed,
        )
        for first, last in pairwise(_aligned(marks, intervals) if intervals else marks)
        if first.series == last.series and timedelta() < last.time - first.time <= LONGEST_STEP
    ]


def _marks(registers: Iterable[Reading], dials: int | None) -> list[_Mark]:
    marks: list[_Mark] = []
    previous, level, series = None, Decimal(0), 0
    for reading in (each for each in registers if each.usable):
        step = advance(previous, reading, dials) if previous else None
        level, series = (Decimal(0), series + 1) if step is None else (level + step, series)
        # A coarser reading can be a little lower than the one before. Only net energy truly falls.
        shown = level if step is None or is_net(reading.register) else max(level, marks[-1].level)
        marks.append(
            _Mark(reading.time, shown, series, reading.edited, reading.disputed, reading.resolution)
        )
        previous = reading
    return marks


def is_net(quantity: str) -> bool:
    return quantity.startswith("net_")


def _summed_tiers(tiers: Sequence[Reading], dials: int | None) -> Iterator[_Mark]:
    """For a meter that shows its time-of-use tiers and no total."""
    by_time = defaultdict[datetime, list[_Mark]](list)
    names = {each.quantity for each in tiers}
    for _, tier in groupby(sorted(tiers, key=attrgetter("quantity")), attrgetter("quantity")):
        for mark in _marks(tier, dials):
            by_time[mark.time].append(mark)
    for time, marks in sorted(by_time.items()):
        if len(marks) == len(names):
            _, levels, series, edited, disputed, slack = zip(*marks, strict=True)
            level, off = sum(levels, Decimal(0)), sum(slack, Decimal(0))
            yield _Mark(time, level, sum(series), any(edited), any(disputed), off)


def _aligned(marks: list[_Mark], intervals: Sequence[UsageValue]) -> Iterator[_Mark]:
    """A reading from inside an interval serves only if there is no better one near it."""
    ends = [each.end for each in intervals]

    def holding(mark: _Mark) -> UsageValue | None:
        at = bisect_left(ends, mark.time)
        return intervals[at] if at < len(ends) and intervals[at].start < mark.time else None

    found = [(mark, holding(mark)) for mark in marks]
    exact = [m.time for m, held in found if not held or (held.end == m.time and not m.disputed)]
    taken = None
    for mark, held in found:
        if held is None or (held.end == mark.time and not mark.disputed):
            yield mark
            continue
        nearest = bisect_left(exact, mark.time - _NEARBY)
        if held is taken or (nearest < len(exact) and exact[nearest] <= mark.time + _NEARBY):
            continue
        taken, whole = held, held.value or Decimal(0)
        rest = round(whole * Decimal((held.end - mark.time) / (held.end - held.start)), 3)
        yield mark._replace(time=held.end, level=mark.level + rest, slack=mark.slack + abs(whole))
