"""The driver of EAGLE gateways. Their uploads come in through `services.eagle_uploads`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from metergate.adapters.gateways import GATEWAYS, gateway_key
from metergate.adapters.store import Key, Kind, Transaction
from metergate.domain.device_history import DeviceHistory
from metergate.domain.devices import DeviceRef
from metergate.domain.downlink import DownlinkStatus
from metergate.domain.errors import RetryableError
from metergate.domain.gaps import Gap
from metergate.domain.inquiries import UNSENT, OnDemandRequest, PendingRequest, Purpose
from metergate.domain.meters import Meter
from metergate.domain.readings import Reading, Series
from metergate.services import gateways
from metergate.services.devices import single_readings
from metergate.services.devices.driver import Driver, MeterContext, SwitchLink
from metergate.services.drivers.gateway.backfill import GatewayLink
from metergate.services.drivers.gateway.checks import report
from metergate.services.drivers.gateway.coverage import recordings

MAX_AWAITED = 10
"""Of one gateway: its next upload ends them all in one transaction."""


class GatewayDriver:
    series = frozenset({Series.REGISTER, Series.DEMAND, Series.PRICE})
    reports_events = False
    stays_on_site = True
    answers_close_gaps = False
    switch: SwitchLink | None = None

    readings = staticmethod(single_readings.between)
    latest = staticmethod(single_readings.latest)
    coverage = staticmethod(recordings)
    checks = staticmethod(report)
    move = staticmethod(gateways.follow)
    first_history = staticmethod(gateways.first_history)

    def record(self, tenant: str, device: DeviceRef) -> tuple[Kind[Any], Key]:
        return GATEWAYS, gateway_key(tenant, device.id)

    def reachable(self, transaction: Transaction, tenant: str, device: DeviceRef) -> bool:
        return transaction.get(*self.record(tenant, device)) is not None

    def prefetch(self, transaction: Transaction, tenant: str, devices: Sequence[DeviceRef]) -> None:
        transaction.prefetch(self.record(tenant, device) for device in devices)

    def last_heard(
        self, transaction: Transaction, tenant: str, devices: Sequence[DeviceRef]
    ) -> dict[DeviceRef, datetime]:
        self.prefetch(transaction, tenant, devices)
        known = ((d, transaction.get(GATEWAYS, gateway_key(tenant, d.id))) for d in devices)
        return {device: each.last_heard_at for device, each in known if each and each.last_heard_at}

    def keep(self, transaction: Transaction, history: DeviceHistory) -> None:
        """Its record is written when it moves."""

    def release(self, tenant: str, device: DeviceRef, has_time: Callable[[], bool]) -> None:
        _, more = gateways.release(gateways.get(tenant, device.id), lambda _: has_time())
        if more:
            raise RetryableError("no time is left to release the other held readings")

    def send(
        self, transaction: Transaction, device: DeviceRef, request: OnDemandRequest
    ) -> str | None:
        """Nothing can call a gateway, so word is left for its next upload."""
        if request.question.purpose is Purpose.DEMAND_RESET:
            return "Unsupported message type. A gateway cannot reset a meter's demand"
        gateway = transaction.get(GATEWAYS, gateway_key(request.tenant, device.id))
        if gateway is None or gateway.token_hash is None:
            return UNSENT[DownlinkStatus.NO_ROUTE]
        others = tuple(each for each in gateway.awaited if each.expires_at > request.asked_at)
        if len(others) >= MAX_AWAITED:
            return UNSENT[DownlinkStatus.THROTTLED]
        what = (request.id, request.question.purpose, request.meter.meter_no)
        pending = PendingRequest(*what, request.asked_at, request.expires_at)
        transaction.put(GATEWAYS, replace(gateway, awaited=(*others, pending)))
        return None

    def missing(
        self, meter: Meter, gaps: list[Gap], wanted: set[Series], start: datetime, end: datetime
    ) -> Iterator[Reading]:
        """Summations lie on no grid, so no one of them is known to be missing."""
        return iter(())

    def backfill(self, context: MeterContext) -> GatewayLink:
        return GatewayLink(context.transaction, context.meter, context.now)


DRIVER: Driver = GatewayDriver()
