"""The time that no interval measured, cut into the intervals that it should have had."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta, tzinfo
from itertools import groupby
from typing import NamedTuple

from metergate.domain.times import EARLIEST, Span
from metergate.domain.vee.channels import RegisterStep, UsageChannel
from metergate.domain.vee.periods import HOUR, Every, period_holding
from metergate.domain.vee.values import PARTIAL, Quality, UsageValue, added

REACH = timedelta(days=31)
"""How far a measured interval speaks for a gap: for the length of its slots, and for an estimate
that no registers bound."""

_QUARTER = timedelta(minutes=15)
_TICK = timedelta(microseconds=1)


def derived_length(unit: str) -> timedelta:
    """Of the intervals of a meter that has only registers."""
    return _QUARTER if unit.startswith("k") else HOUR


class SlotPart(NamedTuple):
    """A slot, or the part of one that lies in one register step and one installation."""

    slot: Span
    usage: UsageValue


class SlotGrid:
    """A gap follows the meter's intervals on either side. Without any, it follows the clock."""

    def __init__(self, channel: UsageChannel, zone: tzinfo, cuts: Sequence[datetime]) -> None:
        self._channel, self._zone, self._cuts = channel, zone, cuts
        self._ends = [each.time for each in channel.intervals]
        self._slot = Span(EARLIEST, EARLIEST)

    def pieces(self, gap: Span) -> Iterator[SlotPart]:
        channel, time = self._channel, gap.after
        while time < gap.until:
            slot, flags = self._slot_after(time)
            end = self._end_of_piece(time, slot, gap)
            blank = UsageValue(
                channel.quantity, time, end, None, channel.unit, Quality.MISSING, flags
            )
            yield SlotPart(slot, blank)
            time = end

    def by_clock(self, span: Span) -> Iterator[tuple[Span, datetime, datetime]]:
        """Each of the clock's slots, with the start and the end of the span's piece in it."""
        time = span.after
        while time < span.until:
            slot = self._by_clock(time)
            yield slot, time, (time := self._end_of_piece(time, slot, span))

    def _end_of_piece(self, start: datetime, slot: Span, span: Span) -> datetime:
        cut = bisect_right(self._cuts, start)
        return min(slot.until, span.until, *self._cuts[cut : cut + 1])

    def has_interval_in(self, step: RegisterStep) -> bool:
        """Whether the meter recorded any there, or should have."""
        at = bisect_right(self._ends, step.start)
        return at < len(self._ends) and self._channel.intervals[at].start < step.end

    def _slot_after(self, time: datetime) -> tuple[Span, tuple[str, ...]]:
        at = bisect_right(self._ends, time)
        following = self._channel.intervals[at : at + 1]
        if following and following[0].start <= time:  # it is missing, or its value does not count
            return Span(following[0].start, following[0].time), following[0].flags
        for near in (*self._channel.intervals[max(at - 1, 0) : at], *following):
            if near.seconds and abs(near.time - time) <= REACH:
                start = time - (time - near.time) % (length := timedelta(seconds=near.seconds))
                return Span(start, start + length), ()
        return self._by_clock(time), ()

    def _by_clock(self, time: datetime) -> Span:
        if not self._slot.after <= time < self._slot.until:  # many steps lie in one
            if derived_length(self._channel.unit) == HOUR:
                self._slot = period_holding(time + _TICK, Every.HOUR, self._zone)
            else:
                start = time.replace(minute=time.minute // 15 * 15, second=0, microsecond=0)
                self._slot = Span(start, start + _QUARTER)
        return self._slot


def joined(pieces: Sequence[SlotPart], cuts: Sequence[datetime]) -> Iterator[UsageValue]:
    """Each slot's pieces as one interval, though never what is known with what is missing."""
    ordered = sorted(pieces, key=lambda piece: piece.usage.end)
    for (slot, _, _), group in groupby(
        ordered, lambda p: (p.slot, p.usage.value is None, bisect_right(cuts, p.usage.start))
    ):
        runs: list[list[UsageValue]] = []
        for _, each in group:
            if not runs or runs[-1][-1].end != each.start:
                runs.append([])
            runs[-1].append(each)
        for run in runs:
            whole = added(run, run[0].start, run[-1].end) if len(run) > 1 else run[0]
            yield whole if (whole.start, whole.end) == slot else whole.flagged(PARTIAL)
