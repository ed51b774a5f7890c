"""Comparing what one meter has stored with what it owes. Whatever has no record is a hole."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from itertools import groupby
from operator import attrgetter

from metergate.adapters.store import Transaction
from metergate.domain.completeness import (
    Coverage,
    Point,
    Tally,
    installed_since,
    owed_spans,
    span_of,
    tallied,
)
from metergate.domain.devices import Assignment
from metergate.domain.esm.clocks import CLOCK_WAS_SET
from metergate.domain.exports import TICK, local_day, period_of
from metergate.domain.gaps import Gap
from metergate.domain.meters import Lifecycle, Meter
from metergate.domain.readings import Series
from metergate.domain.times import LATEST, Span
from metergate.services.devices import driver_of
from metergate.services.devices.driver import MeterContext, Recording

_FIRST_WORD = timedelta(hours=12)
"""A meter that was never heard is silent from this long after it was installed."""

_QUARTER = timedelta(minutes=15)
_STORED = (Point.RECEIVED, Point.BACKFILLED)
_BEST_FIRST = (
    Point.RECEIVED,
    Point.BACKFILLED,
    Point.PENDING,
    Point.MISSING,
    Point.OVERDUE,
    Point.GIVEN_UP,
)
"""A point that one of the meter's radios has sent is not missing for another's sake."""


@dataclass(slots=True)
class Findings:
    coverage: Coverage
    gaps: list[Gap]
    holes: list[Gap] = field(default_factory=list)
    """Not stored yet."""
    lacking: list[Gap] = field(default_factory=list)
    """The gaps and holes in which something is owed and not stored."""


def prefetch_coverage(transaction: Transaction, meters: Sequence[Meter]) -> None:
    """Read in a few calls the device records that `examine` will want for these meters."""
    devices = sorted({source.device for meter in meters for source in meter.device_history})
    for _, of_a_kind in groupby(devices, attrgetter("kind")):
        first, *others = of_a_kind
        driver_of(first).prefetch(transaction, meters[0].tenant, [first, *others])


def examine(transaction: Transaction, meter: Meter, days: list[date], now: datetime) -> Findings:
    context = MeterContext(transaction, meter, now)
    span = span_of(days, context.zone, now)
    found = [
        (source, recording)
        for source in meter.device_history
        for recording in driver_of(source.device).coverage(context, source, span)
    ]
    if not found:
        gaps = context.gaps(span)
        return Findings(_never_heard(context, days), gaps, lacking=gaps)
    tracks = defaultdict[tuple[str, int], dict[datetime, Point]](dict)
    for source, recording in found:
        track = tracks[source.device.kind, recording.data_set]
        for time, point in _points(meter, source, recording).items():
            track[time] = min(point, track.get(time, point), key=_BEST_FIRST.index)
    absent = {
        time for track in tracks.values() for time, point in track.items() if point not in _STORED
    }
    owed = owed_spans(meter, _began(context, min(absent))) if absent else []
    excused = {time for time in absent if not any(each.holds(time) for each in owed)}
    counted = (
        {time: point for time, point in track.items() if point in _STORED or time not in excused}
        for track in tracks.values()
    )
    coverage = Coverage(
        tallied(counted, days, context.zone, now),
        heard_until=max(recording.heard_until for _, recording in found),
        silent=_in_service(meter) and all(each.silent or source.until for source, each in found),
    )
    holes = [hole for _, recording in found for hole in recording.holes]
    lacking = _lacking([*context.gaps(span), *holes], owed, sorted(absent - excused), span)
    return Findings(coverage, context.gaps(span), holes, lacking)


def _points(meter: Meter, source: Assignment, recording: Recording) -> dict[datetime, Point]:
    if not (_in_service(meter) or meter.installation_history):
        return recording.points
    late = Point.OVERDUE if recording.silent else Point.PENDING
    is_gone = source.until or (recording.silent and not _in_service(meter))
    return recording.points | dict.fromkeys(recording.awaited, Point.GIVEN_UP if is_gone else late)


def _began(context: MeterContext, first_absent: datetime) -> datetime:
    """Its installation, or if it has older readings, the start of their first day."""
    meter, installed = context.meter, installed_since(context.meter)
    if installed and installed < first_absent:
        return installed  # older readings would excuse nothing either
    for series in (Series.INTERVAL, Series.REGISTER):
        times = [
            reading.time
            for source in meter.device_history
            if series in (driver := driver_of(source.device)).series
            for reading in driver.readings(
                meter.tenant, source, series, CLOCK_WAS_SET, installed or LATEST, 1
            )
        ]
        if times:
            return period_of(local_day(min(times), context.zone), context.zone).first - TICK
    return installed or first_absent - TICK


def _lacking(gaps: list[Gap], owed: list[Span], absent: list[datetime], span: Span) -> list[Gap]:
    """A point is stamped at its end, so a gap that lacks one may end a little before it."""
    parts = (replace(gap, span=gap.span.within(each)) for gap in gaps for each in owed)
    return [
        gap
        for gap in parts
        if not gap.span.within(span).empty
        and bisect_right(absent, gap.span.after) < bisect_left(absent, gap.span.until + _QUARTER)
    ]


def _in_service(meter: Meter) -> bool:
    return meter.lifecycle is not Lifecycle.INVENTORY and bool(meter.devices)


def _never_heard(context: MeterContext, days: list[date]) -> Coverage:
    """Nobody knows what it owes, but none of its days is complete."""
    meter, now = context.meter, context.now
    since = installed_since(meter) or meter.installed_at or meter.modified_at or now
    owed = [day for day in days if period_of(day, context.zone).last > since]
    tallies = {day: Tally(meters=1) for day in owed if _in_service(meter)}
    return Coverage(tallies, None, silent=_in_service(meter) and now > since + _FIRST_WORD)
