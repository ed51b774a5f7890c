"""A new kind of device is a driver and one line, as docs/extending.md says."""

import sys
from decimal import Decimal
from types import SimpleNamespace

from metergate.adapters.devices import HISTORIES, history_key
from metergate.adapters.readings import READINGS, StoredReading
from metergate.adapters.store import Transaction, atomically, put_all
from metergate.domain.access import Actor
from metergate.domain.device_history import DeviceHistory
from metergate.domain.devices import DeviceRef
from metergate.domain.diagnosis import DeviceReport
from metergate.domain.readings import DELIVERED_KWH, Reading, Series
from metergate.domain.times import iso
from metergate.services import devices
from metergate.services.devices import single_readings
from metergate.services.devices.assignments import Paperwork
from tests.support.assignments import registers
from tests.support.esm import at
from tests.support.messages import result
from tests.support.multispeak import ask

COUNTER = DeviceRef("pulse counter", "P7")
DRIVER = SimpleNamespace(
    series=frozenset({Series.REGISTER}),
    reports_events=False,
    stays_on_site=True,
    readings=single_readings.between,
    latest=single_readings.latest,
    record=lambda tenant, device: (HISTORIES, history_key(tenant, device)),
    reachable=lambda *_: False,
    first_history=lambda _, tenant, device: DeviceHistory.first(tenant, device, None),
    keep=lambda *_: None,
    move=lambda transaction, actor, history, *_: history.folder,
    release=lambda *_: None,
    prefetch=lambda *_: None,
    last_heard=lambda *_: {},
    coverage=lambda *_: [],
    checks=lambda *_: DeviceReport({}),
)


def test_its_readings_are_served_and_follow_an_exchange(admin, frozen, monkeypatch):
    monkeypatch.setitem(sys.modules, "pulse_driver", SimpleNamespace(DRIVER=DRIVER))
    monkeypatch.setitem(devices.DRIVERS, COUNTER.kind, "pulse_driver")
    admin.post("meters", {"meter_no": "OLD", "install": True})

    def fit(transaction):
        paperwork = Paperwork(transaction, Actor("admin", "ACME"))
        paperwork.assign(COUNTER, "OLD")
        paperwork.commit()

    atomically(fit)
    folder = devices.history_of(Transaction(), "ACME", COUNTER).folder
    heard = [Reading(Series.REGISTER, DELIVERED_KWH, at(n), Decimal(n), "kWh") for n in (1, 3)]
    put_all(READINGS, (StoredReading("ACME", folder, each, each.time) for each in heard))

    admin.post("meters/OLD/exchange", {"new_meter_no": "NEW", "since": iso(at(2))})

    assert (registers(admin, "OLD"), registers(admin, "NEW")) == ([1], [3])
    latest = result(ask(admin, "GetLatestReadingByMeterNo", meterNo="NEW"))
    assert (latest.findtext("{*}deviceID"), latest.findtext("{*}posKWh")) == ("P7", "3")
    assert "pulse counter P7" in admin.get("meters/NEW/explanation")["checks"][0]["finding"]
