"""Usage by the hour, the local day and the month. An interval counts where it ends."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta, tzinfo
from enum import StrEnum

from metergate.domain.exports import DAY, TICK, local_day, period_of
from metergate.domain.times import Span
from metergate.domain.vee.values import UNALIGNED, UsageValue, added

HOUR = timedelta(hours=1)


class Every(StrEnum):
    INTERVAL = "interval"
    HOUR = "hour"
    DAY = "day"
    MONTH = "month"


def period_holding(stamp: datetime, every: Every, zone: tzinfo) -> Span:
    """The hour, day or month. Like an interval, it includes its end and not its start."""
    if every is Every.HOUR:
        local = (stamp - TICK).astimezone(zone)
        start = stamp - TICK - (local - local.replace(minute=0, second=0, microsecond=0))
        return Span(start, start + HOUR)
    first = last = local_day(stamp, zone)
    if every is Every.MONTH:
        first = first.replace(day=1)
        last = (first + 31 * DAY).replace(day=1) - DAY
    return Span(period_of(first, zone).first - TICK, period_of(last, zone).last)


def grouped(
    usage: Iterable[UsageValue], every: Every, zone: tzinfo
) -> Iterator[tuple[Span, list[UsageValue]]]:
    """From usage in order of its end."""
    span, values = None, list[UsageValue]()
    for each in usage:
        if span is None or each.end > span.until:
            if span:
                yield span, values
            span, values = period_holding(each.end, every, zone), []
        values.append(each)
    if span:
        yield span, values


def totals(
    usage: Iterable[UsageValue], every: Every, zone: tzinfo, asked: Span
) -> Iterator[UsageValue]:
    """A period of which only a part was asked for is cut to that part."""
    if every is Every.INTERVAL:
        yield from usage
        return
    for period, values in grouped(usage, every, zone):
        span, channels = period.within(asked), defaultdict[tuple[str, str], list[UsageValue]](list)
        for each in values:
            channels[each.quantity, each.unit].append(each)
        for _, parts in sorted(channels.items()):
            total = added(parts, *span)
            yield total.flagged(UNALIGNED) if parts[0].start < span.after else total
