"""How much of an EAGLE's series is in, by the silences between its stored summations."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import islice

from metergate.adapters.gateways import GATEWAYS, gateway_key
from metergate.adapters.readings import stored_between
from metergate.domain.backfill import SECOND, longest_silence, silences
from metergate.domain.completeness import Point, installed_since, is_silent
from metergate.domain.devices import Assignment
from metergate.domain.esm.metadata import Metadata
from metergate.domain.exports import TICK, local_day, period_of
from metergate.domain.gaps import Gap, sample_points
from metergate.domain.gateway_gaps import backfill_reach, gap_of
from metergate.domain.readings import Reading, Series, Status
from metergate.domain.times import EARLIEST, LATEST, Span
from metergate.services.devices.driver import MeterContext, Recording

_QUARTER_HOURS = Metadata(0, EARLIEST, seconds=900, intervals_per_message=1, channels=())
"""An EAGLE's summations lie on no grid, so its days are measured on this one."""
_MAX_SKIPPED = 1000
"""Of summations that are stamped ahead, in the search for one that is not."""


def recordings(context: MeterContext, source: Assignment, span: Span) -> list[Recording]:
    tenant = context.meter.tenant
    gateway = context.transaction.get(GATEWAYS, gateway_key(tenant, source.device.id))
    heard = gateway and _nearest(tenant, source, Span(EARLIEST, LATEST), descending=True)
    if not (gateway and heard):
        return []
    stored = stored_between(tenant, source.folder, Series.REGISTER, *source.instants(*span))
    usable = [each.reading for each in stored if each.reading.usable]
    longest, times = longest_silence(gateway, context.rules), _around(tenant, source, span, usable)
    gaps = [gap for gap in context.gaps(span) if gap.gateway and not gap.request]
    # What is owed before the first summation is missing too, but is not asked for.
    began = source.since or installed_since(context.meter) or times[0]
    if times[0] < began - longest and not source.since:  # the one that it starts with is a bit old
        began = period_of(local_day(times[0], context.zone), context.zone).first - TICK
    began = min([began, *(gap.span.after for gap in gaps if gap.device == source.device)])
    lead_in = silences([began, times[0]], longest)
    counted = Span(began if lead_in else times[0], heard).within(span).within(source.window)
    points = dict.fromkeys(_quarters(counted), Point.RECEIVED)
    points |= dict.fromkeys(_backfilled(usable) & points.keys(), Point.BACKFILLED)
    reach, holes = backfill_reach(context.rules, context.now), silences(times, longest)
    for hole in (*lead_in, *holes):
        points |= dict.fromkeys(_touched(hole, counted), Point.GIVEN_UP)
    unnoted = [part for hole in holes for part in _unnoted(hole.within(reach), gaps, longest)]
    waiting = [hole.within(gap.span) for hole in (*lead_in, *holes) for gap in gaps if gap.open]
    for part in (*unnoted, *waiting):
        points |= dict.fromkeys(_touched(part, counted), Point.MISSING)
    found = (
        gap_of(gateway, part, context.zone, context.now)
        for part in (each.within(span) for each in unnoted)
        if part.until - part.after >= longest
    )
    return [
        Recording(
            0,
            heard,
            is_silent(heard, longest, context.now),
            points,
            awaited=_quarters(Span(heard, source.until or LATEST).within(span)),
            holes=[
                replace(gap, meter_no=source.meter_no, status=Status.DISCOVERED_MISSING)
                for gap in found
            ],
        )
    ]


def _backfilled(readings: list[Reading]) -> set[datetime]:
    """The ends of the quarters of an hour whose summations all came by backfill."""
    step = _QUARTER_HOURS.step
    ends = [(r.time + (EARLIEST - r.time) % step, r.status is Status.BACKFILLED) for r in readings]
    return {end for end, late in ends if late} - {end for end, late in ends if not late}


def _around(tenant: str, source: Assignment, span: Span, within: list[Reading]) -> list[datetime]:
    """The times of the summations in the span, and of the nearest one on either side."""
    times: set[datetime | None] = {each.time for each in within}
    times.add(_nearest(tenant, source, Span(EARLIEST, span.after), descending=True))
    times.add(_nearest(tenant, source, Span(span.until, LATEST), descending=False))
    return sorted(filter(None, times))


def _nearest(tenant: str, source: Assignment, span: Span, *, descending: bool) -> datetime | None:
    whose = (tenant, source.folder, Series.REGISTER)
    for count in (8, _MAX_SKIPPED):
        stored = stored_between(
            *whose, *source.instants(*span), descending=descending, page_size=count
        )
        found = [each.reading for each in islice(stored, count)]
        if len(found) < count or any(each.usable for each in found):
            break
    return next((each.time for each in found if each.usable), None)


def _unnoted(hole: Span, gaps: list[Gap], longest: timedelta) -> list[Span]:
    """What no gap has of the hole. Cutting a gap into pieces may leave crumbs, which are none."""
    parts = [hole]
    for gap in gaps:
        parts = [part for each in parts for part in each.without(gap.span)]
    return [part for part in parts if part.until + SECOND - part.after > longest]


def _touched(hole: Span, counted: Span) -> list[datetime]:
    """A quarter of an hour that a silence touches is not whole."""
    if hole.empty:
        return []
    last = hole.until + _QUARTER_HOURS.step - SECOND
    return _quarters(Span(hole.after, last).within(counted))


def _quarters(span: Span) -> list[datetime]:
    return list(sample_points(span, _QUARTER_HOURS, UTC))
