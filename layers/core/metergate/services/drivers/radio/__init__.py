"""The driver of ESM radios. Their frames come in through `services.esm`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from metergate.adapters.devices import HISTORIES
from metergate.adapters.load_profile import BLOCKS, block_key
from metergate.adapters.meters import TRANSPONDERS, TransponderClaim
from metergate.adapters.radios import RADIOS, VERSIONS, radio_key, version_key
from metergate.adapters.store import Key, Kind, Transaction
from metergate.domain.access import Actor
from metergate.domain.device_history import DeviceHistory
from metergate.domain.devices import DeviceRef
from metergate.domain.esm.messages import (
    DemandResetRequest,
    PowerPing,
    ReadMode,
    ReadRequest,
    Request,
)
from metergate.domain.esm.radios import Radio
from metergate.domain.inquiries import OnDemandRequest, Purpose
from metergate.domain.readings import Series
from metergate.services import downlink
from metergate.services.devices.driver import Driver, MeterContext, SwitchLink
from metergate.services.drivers.radio.backfill import RadioLink
from metergate.services.drivers.radio.checks import report
from metergate.services.drivers.radio.coverage import recordings
from metergate.services.drivers.radio.readings import between, latest, missing
from metergate.services.drivers.radio.switch import RadioSwitch
from metergate.services.esm import radios
from metergate.services.esm.gaps import heard_until


class RadioDriver:
    series = frozenset({Series.INTERVAL, Series.REGISTER, Series.SNAPSHOT})
    reports_events = True
    stays_on_site = False
    answers_close_gaps = True
    switch: SwitchLink | None = RadioSwitch()

    readings = staticmethod(between)
    latest = staticmethod(latest)
    missing = staticmethod(missing)
    coverage = staticmethod(recordings)
    checks = staticmethod(report)

    def record(self, tenant: str, device: DeviceRef) -> tuple[Kind[Any], Key]:
        return RADIOS, radio_key(tenant, int(device.id))

    def reachable(self, transaction: Transaction, tenant: str, device: DeviceRef) -> bool:
        return transaction.get(*self.record(tenant, device)) is not None

    def prefetch(self, transaction: Transaction, tenant: str, devices: Sequence[DeviceRef]) -> None:
        transaction.prefetch(self.record(tenant, device) for device in devices)
        known = filter(None, (transaction.get(*self.record(tenant, each)) for each in devices))
        transaction.prefetch(each for radio in known for each in _newest_of(radio))

    def last_heard(
        self, transaction: Transaction, tenant: str, devices: Sequence[DeviceRef]
    ) -> dict[DeviceRef, datetime]:
        self.prefetch(transaction, tenant, devices)
        known = {d: r for d in devices if (r := transaction.get(*self.record(tenant, d)))}
        heard = {}
        for device, radio in known.items():
            points = (heard_until(transaction, radio, int(number)) for number in radio.data_sets)
            if times := [time for time in (radio.setup_at, *points) if time]:
                heard[device] = max(times)
        return heard

    def first_history(
        self, transaction: Transaction, tenant: str, device: DeviceRef
    ) -> DeviceHistory:
        return radios.first_history(transaction, tenant, device)

    def keep(self, transaction: Transaction, history: DeviceHistory) -> None:
        """The claim was read, so of two who give a new radio a meter, one must start again."""
        claim = TransponderClaim(history.tenant, int(history.device.id), history.meter_no or "")
        transaction.put(TRANSPONDERS, claim)
        if transaction.get(HISTORIES, HISTORIES.key(history)):
            radio = transaction.guard(*self.record(history.tenant, history.device))
            if radio and not radio.has_history:
                transaction.put(RADIOS, replace(radio, has_history=True))

    def move(
        self,
        transaction: Transaction,
        actor: Actor,
        history: DeviceHistory,
        meter_no: str | None,
        since: datetime | None,
    ) -> str:
        return history.folder

    def release(self, tenant: str, device: DeviceRef, has_time: Callable[[], bool]) -> None:
        from metergate.services.esm import holding  # all of ingest, which no reader needs

        holding.release(tenant, int(device.id), has_time)

    def send(self, transaction: Transaction, device: DeviceRef, request: OnDemandRequest) -> None:
        mode = request.question.mode
        message: Request = ReadRequest(ReadMode[mode.name]) if mode else PowerPing()
        if request.question.purpose is Purpose.DEMAND_RESET:
            message = DemandResetRequest(request.expires_at)
        downlink.enqueue(
            transaction,
            request.tenant,
            int(device.id),
            message,
            priority=request.question.priority,
            expires_at=request.expires_at,
            identity=request.id,
        )

    def backfill(self, context: MeterContext) -> RadioLink:
        return RadioLink(context.transaction, context.meter, context.now)


def _newest_of(radio: Radio) -> Iterator[tuple[Kind[Any], Key]]:
    """Each data set's newest block, and the metadata that explains it."""
    for name, data_set in radio.data_sets.items():
        if radio.meter_no and (newest := data_set.newest_block):
            tenant, number = radio.tenant, int(name)
            yield BLOCKS, block_key(tenant, radio.meter_no, Series.INTERVAL, number, *newest)
            yield VERSIONS, version_key(tenant, radio.transponder, number, newest[1])


DRIVER: Driver = RadioDriver()
