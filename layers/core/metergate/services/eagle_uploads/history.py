"""The steps that find gaps among a gateway's summations, and close those that they fill."""

from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

from metergate.adapters.gateways import GATEWAYS
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.readings import StoredReading
from metergate.domain.backfill import BACKSTER, longest_silence, silences
from metergate.domain.gateway_gaps import backfill_reach, few, gap_of, left_of
from metergate.domain.gateways import Gateway
from metergate.domain.meters import Meter
from metergate.domain.readings import Series, Status
from metergate.domain.times import EARLIEST, Span
from metergate.services.eagle_uploads.visit import UploadContext

_MAX_CLOSED = 60
"""Of the writes that close gaps, within DynamoDB's 100 actions. Backfill's rounds do the rest."""


def find_gaps(visit: UploadContext) -> None:
    """After its newest summation, and before its oldest. It costs no call unless there is one."""
    gateway, times = visit.gateway, _summation_times(visit.readings, visit.gateway)
    if not times:
        return
    before = _as_upload_began(visit)
    newest, oldest = before.newest_summation_at, before.oldest_summation_at
    if newest is None:
        runs = [times]
    else:
        runs = [[newest, *(time for time in times if time > newest)]]
        runs += [[*(time for time in times if time < oldest), oldest]] if oldest else []
    if newest is None or (oldest and times[0] < oldest):
        visit.gateway = replace(gateway, oldest_summation_at=times[0])
    longest, reach = (
        longest_silence(gateway, visit.settings),
        backfill_reach(visit.settings, visit.now),
    )
    found = sorted(span.within(reach) for run in runs for span in silences(run, longest))
    if spans := few([span for span in found if not span.empty]):
        from metergate.adapters.load_profile import GAPS  # few uploads touch a gap
        from metergate.services.backfill.turns import wake

        meter = visit.transaction.get(METERS, meter_key(gateway.tenant, gateway.meter_no))
        zone = ZoneInfo(
            (meter or Meter(gateway.tenant, gateway.meter_no)).zone_name(visit.settings)
        )
        gaps = [gap_of(gateway, span, zone, visit.now) for span in spans]
        for gap in gaps:
            visit.transaction.put(GAPS, gap)
        wake(visit.transaction, *gaps)


def close_gaps(visit: UploadContext) -> None:
    """Summations that come late, unasked, cost one query for the gaps that they may fill."""
    gateway, transaction = visit.gateway, visit.transaction
    unasked = [each for each in visit.readings if each.reading.status is Status.RECEIVED]
    if not (times := _summation_times(unasked, gateway)):
        return
    before = _as_upload_began(visit)
    known = Span(before.oldest_summation_at or EARLIEST, before.newest_summation_at or EARLIEST)
    if not (late := [time for time in times if known.after < time < known.until]):
        return
    from metergate.adapters.load_profile import GAPS, gaps_of
    from metergate.services.backfill.turns import wake

    own = (
        g for g in gaps_of(gateway.tenant, gateway.meter_no, late[0]) if g.gateway and not g.request
    )
    keys = [GAPS.key(gap) for gap in own if any(map(gap.span.holds, late))][:_MAX_CLOSED]
    transaction.prefetch((GAPS, key) for key in keys)
    for key in keys:
        if transaction.size < _MAX_CLOSED and (gap := transaction.get(GAPS, key)):
            transaction.delete(GAPS, key)
            for span in left_of(gap.span, late, longest_silence(gateway, visit.settings)):
                transaction.put(GAPS, replace(gap, span=span))
            wake(transaction, *([gap] if gap.open else []))


def _as_upload_began(visit: UploadContext) -> Gateway:
    return visit.transaction.get(GATEWAYS, GATEWAYS.key(visit.gateway)) or visit.gateway


def _summation_times(readings: list[StoredReading], gateway: Gateway) -> list[datetime]:
    own = (each.reading for each in readings if each.meter_no == gateway.home)
    times = {each.time for each in own if each.series is Series.REGISTER and each.usable}
    return [] if gateway.detached_at else sorted(times)


def mark_backfilled(visit: UploadContext) -> None:
    """Summations in the range that backfill is asking for were missing."""
    for command in visit.gateway.commands:
        start, end = command.order.start, command.order.end
        if command.queued_by == BACKSTER and start and end:
            visit.readings = [
                replace(each, reading=replace(each.reading, status=Status.BACKFILLED))
                if each.reading.series is Series.REGISTER and start <= each.reading.time <= end
                else each
                for each in visit.readings
            ]
