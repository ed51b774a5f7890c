"""Deciding a disputed interval by the registers on either side of it."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from itertools import pairwise, product
from math import prod

from metergate.domain.readings import CLOCK_SET_BACK, Reading
from metergate.domain.registers import advance
from metergate.domain.resolver.rivals import contenders, upheld, with_rivals

_MAX_COMBINATIONS = 4096


def decided(
    intervals: Sequence[Reading], registers: Sequence[Reading], dials: int | None
) -> Iterator[Reading]:
    """The disputed intervals for which one value alone adds up to the registers, with that value.

    Both are resolved, and in order of position.
    """
    for register, unit in {(each.register, each.unit) for each in intervals if each.disputed}:
        own = [r for r in intervals if (r.register, r.unit) == (register, unit) and r.usable]
        ends = [each.time for each in own]
        edges = {*ends, *(each.start for each in own)}
        levels = [r for r in registers if (r.quantity, r.unit) == (register, unit) and r.usable]
        bounds = [each for each in levels if each.billable and each.time in edges]
        for earlier, later in pairwise(bounds):
            within = own[bisect_right(ends, earlier.time) : bisect_right(ends, later.time)]
            if any(each.disputed for each in within) and _is_whole(
                within, earlier.time, later.time
            ):
                steps = [r for r in levels if earlier.time <= r.time <= later.time]
                advances = [advance(*pair, dials) for pair in pairwise(steps)]
                if None not in advances:
                    slack = max(each.resolution for each in (earlier, later, *within))
                    yield from _adding_up(within, sum(filter(None, advances), Decimal(0)), slack)


def _is_whole(intervals: Sequence[Reading], start: datetime, end: datetime) -> bool:
    for each in sorted(intervals, key=lambda interval: interval.start):
        if each.start > start:
            return False
        start = max(start, each.time)
    return start == end


def _adding_up(intervals: Sequence[Reading], total: Decimal, slack: Decimal) -> Iterator[Reading]:
    was_set_back = any(CLOCK_SET_BACK in each.flags for each in intervals)
    choices = [_options(each, was_set_back) for each in intervals]
    total -= _sum([options[0] for options in choices if len(options) == 1])
    choices = [options for options in choices if len(options) > 1]
    if prod(map(len, choices)) <= _MAX_COMBINATIONS:
        combinations = list(product(*choices))
    else:  # a long message that was sent twice is most often wrong in one direction
        combinations = [tuple(options[at] for options in choices) for at in (0, 1, -1)]
    errors = ((abs(_sum(each) - total), each) for each in combinations)
    fitting = [each for error, each in errors if not error or error < slack]
    for values in zip(*fitting, strict=True):
        if len({each.value for each in values}) == 1:
            yield upheld(values[0])


def _options(interval: Reading, was_set_back: bool) -> list[Reading]:
    """After the clock was set back, a meter may flag only the first interval that it repeats."""
    options = contenders(interval)
    if options and was_set_back:
        whole = replace(interval, value=_sum(options))
        options.append(with_rivals(whole, [replace(interval, rivals=())]))
    return options or [interval]


def _sum(readings: Sequence[Reading]) -> Decimal:
    return sum((each.value or Decimal(0) for each in readings), Decimal(0))
