"""The step that answers on-demand reads and pings from an upload."""

from dataclasses import replace
from datetime import timedelta

from metergate.adapters.meters import METERS, meter_key
from metergate.domain.inquiries import PendingRequest, Purpose
from metergate.domain.power import Power, PowerEvent
from metergate.domain.readings import Reading, Series
from metergate.domain.resolver.rivals import settled
from metergate.domain.settings.on_demand import FRESH_SECONDS
from metergate.services.eagle_uploads.visit import UploadContext
from metergate.services.inquiries import ending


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
    fresh = _fresh(visit, awaited)
    if awaited.purpose is Purpose.READ:
        fresh = _newest_registers(fresh)
    key = meter_key(visit.gateway.tenant, awaited.meter_no)
    if not fresh or (meter := visit.transaction.get(METERS, key)) is None:
        return False
    if awaited.purpose is Purpose.READ:
        ending.take_readings(visit.transaction, meter, awaited.id, fresh, visit.now)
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
    return [r for r in own if r.series in (Series.REGISTER, Series.DEMAND) and r.time >= oldest]


def _newest_registers(readings: list[Reading]) -> list[Reading]:
    registers = sorted(
        (r for r in readings if r.series is Series.REGISTER), key=lambda r: r.position
    )
    return list(settled(each for each in registers if each.time == registers[-1].time))
