"""Whose reading it is. Shared code reaches each kind of device through its `Driver`, from here."""

from datetime import datetime
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

from metergate.adapters.devices import HISTORIES, history_key
from metergate.adapters.store import Transaction
from metergate.domain.device_history import DeviceHistory
from metergate.domain.devices import DeviceRef
from metergate.domain.gaps import Gap
from metergate.domain.meters import Meter

if TYPE_CHECKING:  # the protocol names most of the domain, so it is loaded with the first driver
    from metergate.services.devices.driver import BackfillLink, Driver

DRIVERS = {
    "transponder": "metergate.services.drivers.radio",
    "gateway": "metergate.services.drivers.gateway",
}
"""The module that has the `DRIVER` of each kind. It is loaded when such a device is first met."""


def driver_of(device: DeviceRef) -> "Driver":
    return _loaded(device.kind)


@cache
def _loaded(kind: str) -> "Driver":
    driver: Driver = import_module(DRIVERS[kind]).DRIVER
    return driver


def link_for(gap: Gap, transaction: Transaction, meter: Meter, now: datetime) -> "BackfillLink":
    from metergate.services.devices.driver import MeterContext

    return driver_of(gap.device).backfill(MeterContext(transaction, meter, now))


def route_to(transaction: Transaction, meter: Meter) -> DeviceRef | None:
    """The device through which a meter is asked for anything: the first that can be reached."""
    reached = (d for d in meter.devices if driver_of(d).reachable(transaction, meter.tenant, d))
    return next(reached, None)


def history_of(transaction: Transaction, tenant: str, device: DeviceRef) -> DeviceHistory:
    """Most devices never change meters, and have none stored."""
    stored = transaction.get(HISTORIES, history_key(tenant, device))
    return stored or driver_of(device).first_history(transaction, tenant, device)
