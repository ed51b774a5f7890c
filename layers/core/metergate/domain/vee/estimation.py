"""Estimating what was used in a gap.

A short gap is a straight line between its neighbours. A long one follows like days: the recent days
that are nearest in age, in kind (weekday or weekend) and in energy. When the gap's energy is known,
every interval takes the same percentile of those days, the one whose total comes nearest. A quiet
gap so comes out flat, and a busy one gets its peaks where the household usually has them. A short
gap of known energy is three parts line and one part like days.

The shape of an estimate is worked out in floats. Its values are exact, and so is their sum.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from itertools import accumulate, groupby, pairwise
from statistics import fmean
from typing import NamedTuple

from metergate.domain.times import Span
from metergate.domain.vee.values import INTERPOLATED, LIKE_DAYS, UsageValue

HISTORY_DAYS = 28
LONGEST_LINE = timedelta(hours=2)

_DAY = 86_400
_WEIGHTS = (3,) * 5 + (2,) * 5 + (1,) * 10
"""Of the like days, nearest first."""
_PER_DAY_OF_AGE, _PER_OTHER_KIND = 0.01, 0.2
"""How unlike these make a day. A wholly different energy counts 1."""
_PERCENTILES = (10, 20, 30, 40, 50, 60, 70, 80, 90)
_BAND = 15
"""A percentile is the mean of those this far on either side, which steadies it."""
_HABITS_VARY_BY = 1800
"""Seconds either side of an interval that also show what is usual for it."""
_NEIGHBOUR_FADES_IN = 2700
"""Seconds in which a neighbour's weight falls to 1/e."""
_UNSOUND = {"power_fail", "skipped", "recording_stopped", "disputed"}
_FINEST_PLACES = 3

Rates = list[float]
"""Use per second, in each slot of a gap."""


class Estimate(NamedTuple):
    value: Decimal
    method: str


class LoadHistory:
    """A channel's measured usage, oldest first. Estimates and outages never serve as history."""

    def __init__(self, usage: Iterable[UsageValue], zone: tzinfo) -> None:
        sound = [each for each in usage if each.is_known and _UNSOUND.isdisjoint(each.flags)]
        self.zone = zone
        self._starts = [each.start.timestamp() for each in sound]
        self._ends = [each.end.timestamp() for each in sound]
        self._rates = [float(each.value or 0) / each.seconds for each in sound]

    def rate_at(self, time: float) -> float | None:
        at = bisect_left(self._ends, time)
        return self._rates[at] if at < len(self._ends) and self._starts[at] < time else None

    def mean_around(self, gap: Span) -> float | None:
        first = bisect_left(self._ends, gap.after.timestamp() - _DAY)
        stop = bisect_left(self._starts, gap.until.timestamp() + _DAY)
        return fmean(self._rates[first:stop]) if first < stop else None


def estimated(
    slots: Sequence[Span], history: LoadHistory, total: Decimal | None = None
) -> list[Estimate] | None:
    """A value for each slot, which together make `total` if that is known.

    None if there is neither a total nor anything to go by.
    """
    seconds = [(slot.until - slot.after).total_seconds() for slot in slots]
    target = None if total is None else float(total) / sum(seconds)
    options: list[Rates] = [[] for _ in (_PERCENTILES if total is not None else (0,))]
    methods: list[str] = []
    for gap in _gaps(slots):
        if (shaped := _shapes(gap, history, target)) is None:
            return None
        for option, rates in zip(options, shaped[0] * len(options), strict=False):
            option += rates
        methods += [shaped[1]] * len(gap)
    amounts = [[rate * length for rate, length in zip(o, seconds, strict=True)] for o in options]
    if total is None:
        values = [
            Decimal(round(each * 10**_FINEST_PLACES)).scaleb(-_FINEST_PLACES) for each in amounts[0]
        ]
    else:
        nearest = min(amounts, key=lambda each: abs(sum(each) - float(total)))
        values = shared_out(total, _weights(nearest, seconds, float(total)))
    return [Estimate(*each) for each in zip(values, methods, strict=True)]


def shared_out(total: Decimal, weights: Sequence[float]) -> list[Decimal]:
    """Shares that add up to `total` exactly, in thousandths or in its own finer digits."""
    if len(weights) == 1:
        return [total]
    places = max(_FINEST_PLACES, -int(total.normalize().as_tuple().exponent))
    counts, (*running, whole) = int(total.scaleb(places)), accumulate(weights)
    cuts = [0, *(round(counts * (each / whole)) for each in running), counts]
    return [Decimal(later - earlier).scaleb(-places) for earlier, later in pairwise(cuts)]


def _weights(amounts: list[float], seconds: list[float], total: float) -> list[float]:
    """Net energy changes sign, and then cannot be scaled: the difference is spread evenly."""
    if total >= 0 and min(amounts) >= 0:
        return amounts if any(amounts) else seconds
    extra = (total - sum(amounts)) / sum(seconds)
    shifted = [amount + extra * length for amount, length in zip(amounts, seconds, strict=True)]
    return shifted if sum(shifted) else seconds


def _gaps(slots: Sequence[Span]) -> list[list[Span]]:
    gaps: list[list[Span]] = []
    for slot in slots:
        if not gaps or gaps[-1][-1].until != slot.after:
            gaps.append([])
        gaps[-1].append(slot)
    return gaps


def _shapes(
    gap: list[Span], history: LoadHistory, target: float | None
) -> tuple[list[Rates], str] | None:
    """One shape, or one for each percentile, and the method that gave them."""
    whole = Span(gap[0].after, gap[-1].until)
    first, last = whole.after.timestamp(), whole.until.timestamp()
    before, after = history.rate_at(first), history.rate_at(last + 0.001)
    ends = [each for each in (before, after) if each is not None]
    is_short = bool(ends) and whole.until - whole.after <= LONGEST_LINE
    steps = (step / (len(gap) + 1) for step in range(1, len(gap) + 1))
    line = [ends[0] + (ends[-1] - ends[0]) * step for step in steps] if is_short else []
    if line and target is None:
        return [line], INTERPOLATED

    middles = [(slot.after.timestamp() + slot.until.timestamp()) / 2 for slot in gap]
    usual = [
        rates
        for _, day in groupby(middles, lambda middle: (middle - first) // _DAY)
        for rates in _usual(list(day), first, history, target)
    ]
    if line and not all(usual):
        return [line], INTERPOLATED
    level = history.mean_around(whole) if target is None else target
    if level is None and not all(usual):
        return None
    columns = []
    for slot, rates in zip(gap, usual, strict=True):
        near = [
            (math.exp(-distance / _NEIGHBOUR_FADES_IN), rate)
            for rate, distance in (
                (before, slot.until.timestamp() - first),
                (after, last - slot.after.timestamp()),
            )
            if rate is not None
        ]
        weight, pull = sum(w for w, _ in near), sum(w * rate for w, rate in near)
        levels = _levels(rates or [level or 0], by_percentile=target is not None)
        columns.append([(each * max(1 - weight, 0) + pull) / max(weight, 1) for each in levels])
    shapes = [list(shape) for shape in zip(*columns, strict=True)]
    if line:
        return [
            [(3 * a + b) / 4 for a, b in zip(line, s, strict=True)] for s in shapes
        ], INTERPOLATED
    return shapes, LIKE_DAYS if any(usual) else INTERPOLATED


def _levels(rates: list[float], *, by_percentile: bool) -> list[float]:
    if not by_percentile:
        return [fmean(rates)]  # a median would be nearer in each interval, and too low in all
    ordered = sorted(rates)
    bands = (
        ordered[
            len(ordered) * max(each - _BAND, 0) // 100 : len(ordered) * (each + _BAND) // 100 + 1
        ]
        for each in _PERCENTILES
    )
    return [sum(band) / len(band) for band in bands]


def _usual(
    middles: list[float], gap_start: float, history: LoadHistory, target: float | None
) -> list[list[float]]:
    """For each of up to a day's slots, the rates at about that time on like days."""
    local = datetime.fromtimestamp(middles[len(middles) // 2], history.zone)
    days_in = int((middles[0] - gap_start) // _DAY)
    ranked = []
    for age in range(1, HISTORY_DAYS + 1):
        then = local - timedelta(days=days_in + age)  # by the local clock, as habits go
        shift = local.timestamp() - then.timestamp()
        rates = [r for middle in middles if (r := history.rate_at(middle - shift)) is not None]
        if len(rates) * 2 > len(middles):
            unlike = age * _PER_DAY_OF_AGE
            unlike += _PER_OTHER_KIND * ((then.weekday() > 4) != (local.weekday() > 4))
            if target is not None and (size := abs(mean := fmean(rates)) + abs(target)):
                unlike += abs(mean - target) / size
            ranked.append((unlike, shift))
    around = [
        (shift + vary, weight)
        for (_, shift), weight in zip(sorted(ranked), _WEIGHTS, strict=False)
        for vary in (-_HABITS_VARY_BY, 0, _HABITS_VARY_BY)
    ]
    usual: list[list[float]] = [[] for _ in middles]
    for rates, middle in zip(usual, middles, strict=True):
        for shift, weight in around:
            if (rate := history.rate_at(middle - shift)) is not None:
                rates += [rate] * weight
    return usual
