"""Frames and paperwork for tests of whose a reading is. Times are hours from START."""

from dataclasses import replace
from decimal import Decimal

from metergate.domain.esm.messages import Register, RegisterRead
from metergate.domain.times import iso
from tests.support.esm import SETUP, TRANSPONDER, WH, at, frame

RADIO = str(TRANSPONDER)


def setup(meter_no, hour, transponder=TRANSPONDER):
    return frame(replace(SETUP, meter_no=meter_no), at(hour), transponder=transponder)


def read(hour, kwh, transponder=TRANSPONDER):
    message = RegisterRead(at(hour), (Register(WH, kwh * 1000),))
    return frame(message, at(hour), transponder=transponder)


def assign(client, meter_no, transponder=TRANSPONDER, since=None):
    body = {"transponder_id": str(transponder), "since": since and iso(since)}
    return client.post(f"meters/{meter_no}/devices", body)


def devices(client, meter_no):
    found = client.get(f"meters/{meter_no}/devices")["devices"]
    return [(each["id"], each["since"], each["until"]) for each in found]


def registers(client, meter_no):
    """In kWh, oldest first."""
    return _values(client, meter_no, "register")


def counts(client, meter_no):
    """The intervals that have a value, in Wh."""
    return [value * 1000 for value in _values(client, meter_no, "interval")]


def _values(client, meter_no, series):
    found = client.each(f"meters/{meter_no}/readings", "readings", series=series)
    return [Decimal(each["value"]) for each in found if each["value"] is not None]
