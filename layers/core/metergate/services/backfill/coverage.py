"""Comparing what one meter has stored with what it owes. Whatever has no record is a hole."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

from metergate.adapters.store import Transaction
from metergate.domain.completeness import Coverage, Point, Tally, span_of, tallied
from metergate.domain.devices import Assignment
from metergate.domain.exports import period_of
from metergate.domain.gaps import Gap
from metergate.domain.meters import Lifecycle, Meter
from metergate.services.devices import driver_of
from metergate.services.devices.driver import MeterContext, Recording

_FIRST_WORD = timedelta(hours=12)
"""A meter that was never heard is silent from this long after it was installed."""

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


def examine(transaction: Transaction, meter: Meter, days: list[date], now: datetime) -> Findings:
    context = MeterContext(transaction, meter, now)
    span = span_of(days, context.zone, now)
    found = [
        (source, recording)
        for source in meter.device_history
        for recording in driver_of(source.device).coverage(context, source, span)
    ]
    if not found:
        return Findings(_never_heard(context, days), context.gaps(span))
    tracks = defaultdict[tuple[str, int], dict[datetime, Point]](dict)
    for source, recording in found:
        track = tracks[source.device.kind, recording.data_set]
        for time, point in _points(meter, source, recording).items():
            track[time] = min(point, track.get(time, point), key=_BEST_FIRST.index)
    coverage = Coverage(
        tallied(tracks.values(), days, context.zone, now),
        heard_until=max(recording.heard_until for _, recording in found),
        silent=_in_service(meter) and all(each.silent or source.until for source, each in found),
    )
    holes = [hole for _, recording in found for hole in recording.holes]
    return Findings(coverage, context.gaps(span), holes)


def _points(meter: Meter, source: Assignment, recording: Recording) -> dict[datetime, Point]:
    if not _in_service(meter):
        return recording.points
    late = Point.OVERDUE if recording.silent else Point.PENDING
    return recording.points | dict.fromkeys(
        recording.awaited, Point.GIVEN_UP if source.until else late
    )


def _in_service(meter: Meter) -> bool:
    return meter.lifecycle is not Lifecycle.INVENTORY and bool(meter.devices)


def _never_heard(context: MeterContext, days: list[date]) -> Coverage:
    """Nobody knows what it owes, but none of its days is complete."""
    meter, now = context.meter, context.now
    since = meter.installed_at or meter.modified_at or now
    owed = [day for day in days if period_of(day, context.zone).last > since]
    tallies = {day: Tally(meters=1) for day in owed if _in_service(meter)}
    return Coverage(tallies, None, silent=_in_service(meter) and now > since + _FIRST_WORD)
