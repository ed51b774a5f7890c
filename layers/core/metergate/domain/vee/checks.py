"""The checks of a local day: spike, high and low use, zero use, and use below zero.

Real households fail these often, so they only flag. The sum check is made while gaps are filled.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, timedelta, tzinfo
from decimal import Decimal
from heapq import nlargest

from metergate.domain.exports import DAY, TICK
from metergate.domain.times import Span
from metergate.domain.vee.channels import RegisterStep, is_net
from metergate.domain.vee.periods import Every, grouped, period_holding
from metergate.domain.vee.rules import Thresholds
from metergate.domain.vee.values import HIGH_USE, LOW_USE, NEGATIVE, SPIKE, ZERO_USE, UsageValue

_CONSUMPTION = ("delivered_kwh", "total_kwh", "gas_volume", "water_volume", "heat_energy")
"""Only these are expected to be steady and above zero. Energy from the customer is not."""
_FEWEST_FOR_A_SPIKE = 8
_FEWEST_BASELINE_DAYS = 3
_LONGEST_CHECKED_STEP = 2 * DAY
"""Registers that are farther apart say too little of one day."""


def checked(known: Sequence[UsageValue], zone: tzinfo, limits: Thresholds) -> Iterator[UsageValue]:
    """One channel's measured usage, with the flags of the checks that it fails."""
    totals: dict[date, Decimal] = {}
    for span, values in grouped(known, Every.DAY, zone):
        if not is_net(values[0].quantity):
            values[:] = (e.flagged(NEGATIVE) if (e.value or 0) < 0 else e for e in values)
        if (spike := _spike(values, limits)) is not None:
            values[spike] = values[spike].flagged(SPIKE)
        is_whole = sum(v.seconds for v in values) >= (span.until - span.after).total_seconds()
        flag = None
        if is_whole and values[0].quantity in _CONSUMPTION:
            day = span.after.astimezone(zone).date()
            totals[day] = sum((each.value for each in values if each.value), Decimal(0))
            flag = _day_flag(day, totals, limits)
        yield from (each.flagged(flag) for each in values) if flag else values


def flags_by_registers(
    quantity: str, steps: Iterable[RegisterStep], zone: tzinfo, limits: Thresholds
) -> dict[date, str]:
    """The days whose use fails a check by its registers, though its intervals are estimates."""
    amounts, covered = defaultdict[Span, Decimal](Decimal), defaultdict[Span, timedelta](timedelta)
    span = None
    for step in steps if quantity in _CONSUMPTION else ():
        time, length = step.start, step.end - step.start
        while time < step.end and length <= _LONGEST_CHECKED_STEP:
            if span is None or time >= span.until:
                span = period_holding(time + TICK, Every.DAY, zone)
            part = min(span.until, step.end) - time
            amounts[span] += step.amount * Decimal(part / length)
            covered[span] += part
            time += part
    totals = {
        day.after.astimezone(zone).date(): amount
        for day, amount in amounts.items()
        if covered[day] == day.until - day.after
    }
    return {day: flag for day in totals if (flag := _day_flag(day, totals, limits))}


def _spike(values: Sequence[UsageValue], limits: Thresholds) -> int | None:
    """The highest interval, if it stands too far above the third highest."""
    if not limits.spike_percent or len(values) < _FEWEST_FOR_A_SPIKE:
        return None
    lengths = [each.end - each.start for each in values]
    amounts = [each.value or Decimal(0) for each in values]
    usual = sorted(lengths)[len(lengths) // 2]
    # A longer interval holds more as a matter of course. A sliver's rate says too little.
    levels = [
        amount * Decimal(usual / length) if length > usual else amount
        for amount, length in zip(amounts, lengths, strict=True)
    ]
    highest, _, third = nlargest(3, levels)
    fails = (highest - third) * 100 > abs(third) * limits.spike_percent
    return levels.index(highest) if fails and highest > limits.spike_minimum else None


def _day_flag(day: date, totals: dict[date, Decimal], limits: Thresholds) -> str | None:
    earlier = (day - DAY * back for back in range(1, limits.baseline_days + 1))
    total, baseline = totals[day], [totals[each] for each in earlier if each in totals]
    if not total:
        return ZERO_USE if limits.zero_use else None
    if len(baseline) < _FEWEST_BASELINE_DAYS or sum(baseline) <= 0:
        return None
    percent = total * len(baseline) * 100 / sum(baseline) - 100
    if limits.high_percent and percent > limits.high_percent:
        return HIGH_USE
    return LOW_USE if limits.low_percent and -percent > limits.low_percent else None
