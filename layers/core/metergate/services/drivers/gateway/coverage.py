"""How much of an EAGLE's series is in. Its gaps say so, and its many readings are not read."""

from datetime import UTC

from metergate.adapters.gateways import GATEWAYS, gateway_key
from metergate.adapters.readings import readings_between
from metergate.domain.backfill import longest_silence
from metergate.domain.completeness import Point, is_silent
from metergate.domain.devices import Assignment
from metergate.domain.esm.metadata import Metadata
from metergate.domain.gaps import sample_points
from metergate.domain.readings import Series
from metergate.domain.times import EARLIEST, LATEST, Span
from metergate.services.devices import single_readings
from metergate.services.devices.driver import MeterContext, Recording

_QUARTER_HOURS = Metadata(0, EARLIEST, seconds=900, intervals_per_message=1, channels=())
"""An EAGLE's summations lie on no grid, so its days are measured on this one."""


def recordings(context: MeterContext, source: Assignment, span: Span) -> list[Recording]:
    tenant = context.meter.tenant
    gateway = context.transaction.get(GATEWAYS, gateway_key(tenant, source.device.id))
    if gateway is None:
        return []
    whose, heard = (tenant, source, Series.REGISTER), gateway.newest_summation_at
    if source.until:
        heard = next((each.time for each in single_readings.latest(*whose, LATEST)), None)
    if heard is None or heard < source.window.after:
        return []
    within = source.instants(EARLIEST, heard)
    first = next(
        readings_between(tenant, source.folder, Series.REGISTER, *within, page_size=1), None
    )
    gaps = context.gaps_of(source.device, span)
    # A gateway that replaced another may begin with a gap.
    starts = [first.time if first else heard, *(g.span.after for g in gaps if not g.request)]
    known = Span(min(starts), heard).within(span).within(source.window)
    points = dict.fromkeys(sample_points(known, _QUARTER_HOURS, UTC), Point.RECEIVED)
    for gap in gaps:
        if not gap.request:  # a quarter of an hour that a gap touches is not whole
            touched = Span(gap.span.after, gap.span.until + _QUARTER_HOURS.step).within(known)
            times = sample_points(touched, _QUARTER_HOURS, UTC)
            points |= dict.fromkeys(times, Point.MISSING if gap.open else Point.GIVEN_UP)
    silent = is_silent(heard, longest_silence(gateway, context.rules), context.now)
    awaited = list(
        sample_points(Span(heard, source.until or LATEST).within(span), _QUARTER_HOURS, UTC)
    )
    return [Recording(0, heard, silent, points, awaited)]
