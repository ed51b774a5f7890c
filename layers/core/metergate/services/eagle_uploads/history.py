"""The steps that find gaps among a gateway's summations, and mark those that fill one."""

from dataclasses import replace
from datetime import timedelta
from zoneinfo import ZoneInfo

from metergate.adapters.gateways import GATEWAYS
from metergate.adapters.load_profile import GAPS
from metergate.adapters.meters import METERS, meter_key
from metergate.domain.backfill import BACKSTER, longest_silence, silences
from metergate.domain.gaps import Gap, midnights
from metergate.domain.gateway_commands import CommandName
from metergate.domain.meters import Meter
from metergate.domain.readings import Series, Status
from metergate.domain.settings.esm import MAX_BACKFILL_DAYS
from metergate.domain.times import Span
from metergate.services.backfill.turns import wake
from metergate.services.eagle_uploads.visit import UploadContext

_MAX_GAPS = 8
_BUFFER_WAIT = timedelta(days=1)
"""A model that cannot be asked for its history may still send it by itself."""


def find_gaps(visit: UploadContext) -> None:
    """It reads and writes nothing unless there is a gap."""
    gateway, transaction = visit.gateway, visit.transaction
    if gateway.detached_at or all(r.reading.series is not Series.REGISTER for r in visit.readings):
        return
    before = transaction.get(GATEWAYS, GATEWAYS.key(gateway))  # as read when the upload began
    if before is None or (newest := before.newest_summation_at) is None:
        return
    own = (each.reading for each in visit.readings if each.meter_no == gateway.home)
    times = sorted({r.time for r in own if r.series is Series.REGISTER and r.time > newest})
    reach = Span(visit.now - timedelta(days=visit.settings[MAX_BACKFILL_DAYS]), visit.now)
    found = silences([newest, *times], longest_silence(gateway, visit.settings))
    spans = [span.within(reach) for span in found if not span.within(reach).empty]
    if not spans:
        return
    if len(spans) > _MAX_GAPS:  # its round leaves out what has come
        spans = [Span(spans[0].after, spans[-1].until)]
    meter = transaction.get(METERS, meter_key(gateway.tenant, gateway.meter_no))
    zone = ZoneInfo((meter or Meter(gateway.tenant, gateway.meter_no)).zone_name(visit.settings))
    cannot_ask = gateway.refusal_of(CommandName.GET_HISTORY_DATA)
    gaps = [
        Gap(
            gateway.tenant,
            gateway.meter_no,
            transponder=0,
            data_set=0,
            changed_at=span.after,
            span=span,
            found_at=visit.now,
            gateway=gateway.mac,
            midnight=any(midnights(span, zone)),
            retry_at=visit.now + _BUFFER_WAIT if cannot_ask else None,
        )
        for span in spans
    ]
    for gap in gaps:
        transaction.put(GAPS, gap)
    wake(transaction, *gaps)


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
