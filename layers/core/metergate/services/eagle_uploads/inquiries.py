"""The step that answers on-demand reads and pings from an upload."""

from dataclasses import replace
from datetime import timedelta

from metergate.adapters.meters import METERS, meter_key
from metergate.domain.devices import GATEWAY, DeviceRef
from metergate.domain.inquiries import PendingRequest, Purpose
from metergate.domain.meters import Meter
from metergate.domain.power import Power, PowerEvent
from metergate.domain.readings import Reading, Series, sent_by
from metergate.domain.settings.on_demand import FRESH_SECONDS
from metergate.services.eagle_uploads.visit import UploadContext


def answer_inquiries(visit: UploadContext) -> None:
    """An inquiry that has expired is only forgotten here: its reminder ends it."""
    left = tuple(
        awaited
        for awaited in visit.gateway.awaited
        if visit.now < awaited.expires_at and not _answer(visit, awaited)
    )
    if left != visit.gateway.awaited:
        visit.gateway = replace(visit.gateway, awaited=left)


def _answer(visit: UploadContext, awaited: PendingRequest) -> bool:
    from metergate.services.inquiries import ending  # few uploads are awaited

    fresh = _fresh(visit, awaited)
    if awaited.purpose is Purpose.READ:
        fresh = [each for each in fresh if each.series is Series.REGISTER]
    key = meter_key(visit.gateway.tenant, awaited.meter_no)
    if not fresh or (meter := visit.transaction.get(METERS, key)) is None:
        return False
    if awaited.purpose is Purpose.READ:
        if not (read := _newest_good_read(visit, meter, fresh)):
            return False
        ending.take_readings(visit.transaction, meter, awaited.id, read, visit.now)
    else:
        alive = PowerEvent(meter.meter_no, visit.now, Power.ON)
        ending.take_power(visit.transaction, meter, awaited.id, alive, visit.now)
    return True


def _fresh(visit: UploadContext, awaited: PendingRequest) -> list[Reading]:
    """A backlog says nothing of the present, and a price is no sign of a live meter."""
    oldest = awaited.asked_at - timedelta(seconds=visit.settings[FRESH_SECONDS])
    gateway = visit.gateway
    is_its = gateway.meter_no == awaited.meter_no and not gateway.detached_at
    own = (each.reading for each in visit.readings if is_its and each.meter_no == gateway.home)
    live = (each for each in own if each.series in (Series.REGISTER, Series.DEMAND))
    return [each for each in live if each.time >= oldest and each.usable]


def _newest_good_read(visit: UploadContext, meter: Meter, fresh: list[Reading]) -> list[Reading]:
    """What would be no billing read is no answer either. The next upload may bring one."""
    from metergate.services import readings

    device = str(DeviceRef(GATEWAY, visit.gateway.mac))
    registers = (sent_by(each, device) for each in fresh)
    resolved = readings.with_arrivals(meter, registers)
    good = {each.time for each in resolved} - {each.time for each in resolved if not each.billable}
    newest = max(good, default=None)
    return [replace(each, rivals=()) for each in resolved if each.time == newest]
