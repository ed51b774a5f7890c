"""Usage by interval: what was measured, with its gaps filled so that the registers add up."""

import heapq
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import cached_property
from operator import attrgetter

from metergate.domain.exports import DAY, TICK, local_day
from metergate.domain.installations import History, Installation
from metergate.domain.readings import CLOCK_SET_BACK, DISPUTED, Reading
from metergate.domain.times import EARLIEST, LATEST, Span
from metergate.domain.vee import values as v
from metergate.domain.vee.channels import (
    RegisterStep,
    UsageChannel,
    channels_of,
    is_net,
    measured,
    register_steps,
)
from metergate.domain.vee.checks import checked, flags_by_registers
from metergate.domain.vee.estimation import LoadHistory, estimated, shared_out
from metergate.domain.vee.periods import HOUR, Every, period_holding
from metergate.domain.vee.rules import UsageRules
from metergate.domain.vee.slots import REACH, SlotGrid, SlotPart, derived_length, joined
from metergate.domain.vee.values import Quality, UsageValue

_STOPPED = "recording_stopped"
_PADDING = {"skipped", _STOPPED}
_PARTS = {v.PARTIAL, "configuration_changed", CLOCK_SET_BACK}
_TRULY_IDLE = {"power_fail", "clock_set_forward"}

_end = attrgetter("end")


def usage_of(readings: Iterable[Reading], asked: Span, rules: UsageRules) -> list[UsageValue]:
    """The intervals that end within `asked`, multiplied, in order of position.

    `readings` are resolved and in order. They reach to the registers that bound `asked`, and back
    over the days that checks and estimates compare with.
    """
    channels = channels_of(readings)
    found = (_Timeline(c, _owed(c, channels, rules), rules).usage(asked) for c in channels)
    return list(heapq.merge(*found, key=attrgetter("position")))


def _owed(channel: UsageChannel, channels: Sequence[UsageChannel], rules: UsageRules) -> Span:
    """A channel that began after the others, or that they outlive, is owed only for its days."""
    first, last = own = channel.heard
    after, until = rules.owed
    for other in channels:
        is_same = other.quantity == channel.quantity  # in another unit
        if other.heard.after < first:
            day = period_holding(first + TICK, Every.DAY, rules.zone)
            after = max(after, first if is_same else day.after)
        if other.heard.until > last:
            day = period_holding(last, Every.DAY, rules.zone)
            until = min(until, max(other.heard.after, last) if is_same else day.until)
    return Span(min(after, own.after), max(until, own.until))


class _Timeline:
    """One channel of one meter."""

    def __init__(self, channel: UsageChannel, owed: Span, rules: UsageRules) -> None:
        self.rules, self.owed, self.limits = rules, owed, rules.thresholds
        times = (time for each in rules.installations for time in (each.since, each.until))
        self.cuts = sorted({time for time in times if time})
        intervals = _cut_to_installations(measured(channel), rules.installations)
        self.steps = register_steps(channel, intervals, rules.dials)
        self.intervals = [each for each in intervals if not self._is_unrecorded(each)]
        self.ends = [each.end for each in self.intervals]
        self.quantity, self.unit = channel.quantity, channel.unit
        self.most_hourly = rules.service.hourly(channel.quantity, channel.unit)
        self.grid = SlotGrid(channel, rules.zone, self.cuts)
        self.is_hourly = derived_length(channel.unit) == HOUR
        self.may_fall = is_net(channel.quantity)
        self.derived: list[SlotPart] = []
        self.guessed: list[SlotPart] = []
        self.topped_up: dict[datetime, Decimal] = {}
        """The measured intervals that an estimate adds to, by their end."""
        self.failed: set[datetime] = set()
        """The ends of the intervals that fail the sum check."""

    def usage(self, asked: Span) -> Iterator[UsageValue]:
        near = Span(asked.after - DAY, asked.until + DAY)  # so that every slot has all its pieces
        long = []
        for at, step in enumerate(self.steps):
            if self._is_short(at) and not self.grid.has_interval_in(step):
                self._derive(step)
            elif step.end > near.after and step.start < near.until:
                long.append(step)
        for step in long:
            self._reconcile(step)
        for gap in self._unbounded(near):
            self._guess(gap, near)

        kept = (each for each in self.intervals if each.end not in self.topped_up)
        filled = joined([*self.derived, *self.guessed], self.cuts)
        whole = list(heapq.merge(kept, filled, key=_end))
        since = asked.after - DAY * (self.limits.baseline_days + 2)
        known = [each for each in whole if since < each.end and each.is_known]
        others = (self._with_day_flag(each) for each in whole if not each.is_known)
        for each in heapq.merge(checked(known, self.rules.zone, self.limits), others, key=_end):
            if asked.holds(each.end):
                failed = each.flagged(v.SUM_CHECK) if each.end in self.failed else each
                yield self._multiplied(failed)

    @cached_property
    def history(self) -> LoadHistory:
        known = heapq.merge(self.intervals, joined(self.derived, self.cuts), key=_end)
        return LoadHistory(known, self.rules.zone)

    @cached_property
    def _day_flags(self) -> dict[date, str]:
        return flags_by_registers(self.quantity, self.steps, self.rules.zone, self.limits)

    def _with_day_flag(self, guess: UsageValue) -> UsageValue:
        day = local_day(guess.end, self.rules.zone)
        flag = self._day_flags.get(day) if v.SCALED in guess.flags else None
        return guess.flagged(flag) if flag else guess

    def _is_unrecorded(self, interval: UsageValue) -> bool:
        """The zero of a recorder that was stopped is a gap, unless registers can test it."""
        if _STOPPED not in interval.flags or not _is_padding(interval):
            return False
        at = bisect_left(self.steps, interval.end, key=_end)
        return at == len(self.steps) or self.steps[at].start > interval.start

    def _is_short(self, at: int) -> bool:
        """An hour is a gap for a meter that is read every few minutes, not for an hourly one."""
        length = self.steps[at].end - self.steps[at].start
        if length <= self.limits.short_step and not self.is_hourly:
            return True
        if length > self.limits.slow_step or self.is_hourly:
            return length <= self.limits.slow_step
        around = (*self.steps[max(at - 4, 0) : at], *self.steps[at + 1 : at + 5])
        usual = [
            each.end - each.start for each in around if abs(each.end - self.steps[at].end) < DAY
        ]
        return bool(usual) and length <= sorted(usual)[(len(usual) - 1) // 2] * 1.5

    def _derive(self, step: RegisterStep) -> None:
        parts = list(self.grid.by_clock(Span(step.start, step.end)))
        lengths = [(end - start).total_seconds() for _, start, end in parts]
        quality = Quality.EDITED if step.edited else Quality.ACTUAL
        flags = (v.DERIVED, DISPUTED) if step.disputed else (v.DERIVED,)
        for (slot, start, end), share in zip(parts, shared_out(step.amount, lengths), strict=True):
            usage = UsageValue(self.quantity, start, end, share, self.unit, quality, flags)
            self.derived.append(SlotPart(slot, usage))

    def _reconcile(self, step: RegisterStep) -> None:
        """The sum check. What the intervals leave of the register's advance is the gaps'."""
        inside = self.intervals[
            bisect_right(self.ends, step.start) : bisect_right(self.ends, step.end)
        ]
        rest = step.amount - sum(each.value for each in inside if each.value)
        tolerance = max(self.limits.sum_tolerance, step.slack)
        gaps = _between(Span(step.start, step.end), _spans(inside))
        unmeasured = [piece for gap in gaps for piece in self.grid.pieces(gap)]
        pieces, short = [*unmeasured], []
        if self.rules.estimates and rest > 0 and rest >= (tolerance if pieces else step.slack):
            installed = [each for each in inside if self._is_installed(each.end)]
            short = [each for each in installed if _is_padding(each)]
            short = short if short or pieces else [each for each in installed if _is_part(each)]
            self.topped_up.update((each.end, each.value or Decimal(0)) for each in short)
            pieces += (SlotPart(Span(each.start, each.end), _blank(each)) for each in short)
            pieces.sort(key=lambda piece: piece.usage.end)
        # A meter measures nothing on the shelf, unless its registers leave no other choice.
        pieces = self._installed(pieces) or (pieces if rest else [])
        is_spent = rest < 0 and not self.may_fall
        hours = Decimal(sum(piece.usage.seconds for piece in pieces)) / 3600
        is_too_much = bool(inside) and abs(rest) > self.most_hourly * hours + tolerance
        if abs(rest) > tolerance and (is_spent or is_too_much or not pieces):
            self.failed.update(each.end for each in (*inside, *(p.usage for p in pieces)))
        doubts = (DISPUTED,) if step.disputed else ()
        if is_spent:
            self._fill(pieces, Decimal(0), *doubts)
        elif is_too_much:
            for each in short:
                del self.topped_up[each.end]
            self._fill(self._installed(unmeasured), None, *doubts)
        else:
            self._fill(pieces, rest, v.SCALED, *doubts)

    def _unbounded(self, near: Span) -> list[Span]:
        """The stretches that have neither an interval nor a register on both sides."""
        wide = Span(max(near.after, EARLIEST + REACH) - REACH, near.until + REACH)
        gaps = _between(wide.within(self.owed), self._covered)
        return [gap for gap in gaps if not gap.within(near).empty]

    def _guess(self, gap: Span, near: Span) -> None:
        """Nothing is forecast: a gap is estimated only once data has come after it."""
        if gap.until - gap.after <= REACH and {gap.after, gap.until} <= self._edges:
            self._fill(self._installed(self.grid.pieces(gap)), None)
            return
        pieces = self._installed(self.grid.pieces(gap.within(near)))
        # The interval that is still running is not missing yet.
        self.guessed += (p for p in pieces if not p.usage.end == self.owed.until < p.slot.until)

    @cached_property
    def _covered(self) -> list[Span]:
        return sorted([*_spans(self.intervals), *(Span(s.start, s.end) for s in self.steps)])

    @cached_property
    def _edges(self) -> set[datetime]:
        return {time for span in self._covered for time in span}

    def _fill(self, pieces: list[SlotPart], total: Decimal | None, *flags: str) -> None:
        spans = _spans(piece.usage for piece in pieces)
        found = estimated(spans, self.history, total) if spans and self.rules.estimates else None
        if found is None:
            self.guessed += pieces
            return
        for (slot, blank), (value, method) in zip(pieces, found, strict=True):
            whole = value + self.topped_up.get(blank.end, 0)
            guess = blank._replace(value=whole, quality=Quality.ESTIMATED)
            self.guessed.append(SlotPart(slot, guess.flagged(method, *flags)))

    def _installed(self, pieces: Iterable[SlotPart]) -> list[SlotPart]:
        return [piece for piece in pieces if self._is_installed(piece.usage.end)]

    def _is_installed(self, end: datetime) -> bool:
        """Before its first installation a meter that has readings was evidently somewhere."""
        history = self.rules.installations
        first = (history[0].since or EARLIEST) if history else LATEST
        return end <= first or self._installation(end) is not None

    def _installation(self, end: datetime) -> Installation | None:
        for each in self.rules.installations:
            if (each.since or EARLIEST) < end <= (each.until or LATEST):
                return each
        return None

    def _multiplied(self, usage: UsageValue) -> UsageValue:
        installation = self._installation(usage.end)
        if installation is None and self.rules.installations:
            return usage.flagged(v.NOT_INSTALLED)
        multiplier = installation.multiplier if installation else self.rules.multiplier
        if usage.value is None or multiplier is None:
            return usage
        return usage._replace(value=usage.value * multiplier)


def _cut_to_installations(intervals: list[UsageValue], history: History) -> list[UsageValue]:
    """An interval in which the meter was put in or taken out measured only while it was in."""
    since, until = {each.since for each in history}, {each.until for each in history}
    for time in filter(None, since ^ until):
        at = bisect_left(intervals, time, key=_end)
        if at < len(intervals) and (each := intervals[at]).start < time < each.end:
            cut = each._replace(start=time) if time in since else each._replace(end=time)
            intervals[at] = cut.flagged(v.PARTIAL)
    return intervals


def _spans(usage: Iterable[UsageValue]) -> list[Span]:
    return [Span(each.start, each.end) for each in usage]


def _between(span: Span, covered: Iterable[Span]) -> list[Span]:
    """What is left of the span. The others come in order of their start."""
    gaps, reached = [], span.after
    for start, end in covered:
        if start > reached:
            gaps.append(Span(reached, min(start, span.until)))
        reached = max(reached, end)
    return [gap for gap in (*gaps, Span(reached, span.until)) if not gap.empty]


def _is_padding(interval: UsageValue) -> bool:
    """A zero that stands for an interval which the meter did not record, though it had power."""
    flags = set(interval.flags)
    is_zero = interval.quality is Quality.ACTUAL and not interval.value
    return is_zero and bool(flags & _PADDING) and not flags & _TRULY_IDLE


def _is_part(interval: UsageValue) -> bool:
    """The meter says that this is not all of its interval, and the rest may have been lost."""
    return interval.quality is Quality.ACTUAL and not _PARTS.isdisjoint(interval.flags)


def _blank(interval: UsageValue) -> UsageValue:
    return interval._replace(value=None, quality=Quality.MISSING)
