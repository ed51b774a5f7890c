"""The checks of a local day: spike, high and low use, and zero use.

Real households fail these often, so they only flag. The sum check is made while gaps are filled.
"""

from collections.abc import Iterator, Sequence
from datetime import date, tzinfo
from decimal import Decimal
from heapq import nlargest

from metergate.domain.exports import DAY
from metergate.domain.vee.periods import Every, grouped
from metergate.domain.vee.rules import Thresholds
from metergate.domain.vee.values import HIGH_USE, LOW_USE, SPIKE, ZERO_USE, UsageValue

_CONSUMPTION = ("delivered_kwh", "total_kwh", "gas_volume", "water_volume", "heat_energy")
"""Only these are expected to be steady and above zero. Energy from the customer is not."""
_FEWEST_FOR_A_SPIKE = 8
_FEWEST_BASELINE_DAYS = 3


def checked(known: Sequence[UsageValue], zone: tzinfo, limits: Thresholds) -> Iterator[UsageValue]:
    """One channel's measured usage, with the flags of the checks that it fails."""
    totals: dict[date, Decimal] = {}
    for span, values in grouped(known, Every.DAY, zone):
        if (spike := _spike(values, limits)) is not None:
            values[spike] = values[spike].flagged(SPIKE)
        is_whole = sum(v.seconds for v in values) >= (span.until - span.after).total_seconds()
        flag = None
        if is_whole and values[0].quantity in _CONSUMPTION:
            day = span.after.astimezone(zone).date()
            totals[day] = sum((each.value for each in values if each.value), Decimal(0))
            earlier = (day - DAY * back for back in range(1, limits.baseline_days + 1))
            flag = _day_flag(totals[day], [totals[d] for d in earlier if d in totals], limits)
        yield from (each.flagged(flag) for each in values) if flag else values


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


def _day_flag(total: Decimal, baseline: Sequence[Decimal], limits: Thresholds) -> str | None:
    if not total:
        return ZERO_USE if limits.zero_use else None
    if len(baseline) < _FEWEST_BASELINE_DAYS or sum(baseline) <= 0:
        return None
    percent = total * len(baseline) * 100 / sum(baseline) - 100
    if limits.high_percent and percent > limits.high_percent:
        return HIGH_USE
    return LOW_USE if limits.low_percent and -percent > limits.low_percent else None
