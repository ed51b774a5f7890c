"""Replacing and voiding readings."""

import pytest

from metergate.domain.esm.messages import Register, RegisterRead
from metergate.domain.times import iso
from metergate_tools.client import ApiError
from tests.support.esm import HOURLY, SETUP, TRANSPONDER, WH, Field, at, esm, frame
from tests.support.messages import result
from tests.support.multispeak import ask

USE, TOTAL = "interval_delivered_kwh", "delivered_kwh"


@pytest.fixture
def field(stack, admin, frozen):
    field = Field(stack, admin)
    field.send(SETUP, HOURLY)
    return field


def read(hour, kwh):
    return frame(RegisterRead(at(hour), (Register(WH, kwh * 1000),)), at(hour))


def edit(client, quantity, hour, value, **others):
    body = {"quantity": quantity, "time": iso(at(hour)), "value": value, "reason": "field visit"}
    return client.post("meters/M1/edits", body | others)


def shown(field, series="interval"):
    found = field.readings(series)
    return [(r["value"], r["flags"], [each["value"] for each in r["rivals"]]) for r in found]


def latest_kwh(client):
    return result(ask(client, "GetLatestReadingByMeterNo", meterNo="M1")).findtext("{*}posKWh")


def test_an_edit_outranks_the_device_is_audited_and_can_be_undone(field, admin):
    field.send(esm(1, 1))
    first, second = edit(admin, USE, 1, "0.50"), edit(admin, USE, 1, 0.7)
    field.send(esm(1, 1, plus=8))
    assert shown(field) == [("0.7", ["edited"], ["0.001", "0.009"])]

    admin.delete(f"meters/M1/edits/{second['id']}")
    assert shown(field) == [("0.5", ["edited"], ["0.001", "0.009"])]
    admin.delete(f"meters/M1/edits/{first['id']}")
    assert shown(field) == [("0.001", ["disputed"], ["0.009"])]

    listed = admin.get("meters/M1/edits")["edits"]
    assert [(e["previous"], e["value"], bool(e["undone_at"])) for e in listed] == [
        ("0.001", "0.5", True),
        ("0.5", "0.7", True),
    ]
    changes = [entry["changes"] for entry in admin.get("audit", noun="reading")["entries"]]
    assert len(changes) == 4
    assert {"before": "0.001 kWh", "after": "0.5 kWh"} in [
        c[f"{USE} at {iso(at(1))}"] for c in changes
    ]
    with pytest.raises(ApiError, match="was undone"):
        admin.delete(f"meters/M1/edits/{first['id']}")


def test_a_voided_register_is_not_billed_and_one_read_by_hand_is(field, admin):
    field.send(read(1, 100), read(2, 150))

    edit(admin, TOTAL, 2, None)
    assert shown(field, "register") == [("100", [], []), (None, ["voided"], ["150"])]
    assert latest_kwh(admin) == "100"

    edit(admin, TOTAL, 3, 103)
    assert latest_kwh(admin) == "103"


def test_a_meter_that_never_reported_can_be_read_by_hand(field, admin):
    edit(admin, TOTAL, 1, "41300.5")
    assert shown(field, "register") == [("41300.5", ["edited"], [])]
    assert latest_kwh(admin) == "41300"

    with pytest.raises(ApiError, match="needs its unit"):
        edit(admin, "water_volume", 1, 7)
    assert edit(admin, "water_volume", 1, 7, unit="gal")["unit"] == "gal"


def test_an_edit_fills_a_missing_interval_and_lapses_if_its_reading_changes_meters(field, admin):
    field.send(esm(1, 1), esm(3, 3))
    edit(admin, USE, 2, "2")
    edit(admin, USE, 3, "3")
    assert [(r["value"], r["status"]) for r in field.readings()] == [
        ("0.001", 0),
        ("2", 0),
        ("3", 0),
    ]

    admin.post("meters", {"meter_no": "M2"})
    admin.post("meters/M2/devices", {"transponder_id": str(TRANSPONDER), "since": iso(at(2))})

    assert [r["value"] for r in field.readings()] == ["0.001", "2"]


def test_a_bad_edit_is_refused_with_its_cause(field, admin):
    field.send(esm(1, 1))
    for arguments, others, cause in [
        ((USE, 1, "1,5"), {}, "must be a number"),
        ((USE, 1, "NaN"), {}, "must be a number"),
        ((USE, 1, "-1"), {}, "is negative"),
        ((USE, 1, "1"), {"reason": " "}, "needs a reason"),
        ((USE, 1.5, "1"), {}, "has no reading"),
        ((USE, 2, None), {}, "has no reading"),
        ((USE, 900, "1"), {}, "in the future"),
        (("interval_wrong", 1, "1"), {}, "has no reading"),
    ]:
        with pytest.raises(ApiError, match=cause):
            edit(admin, *arguments, **others)
    assert admin.get("meters/M1/edits")["edits"] == []


def test_a_slip_in_naming_the_reading_is_explained(field, admin):
    field.send(read(1, 5), read(2, 6), read(3, 7), read(4, 8))

    with pytest.raises(ApiError, match="It has delivered_kwh"):
        edit(admin, "kwh", 1, "5")
    with pytest.raises(ApiError, match="needs a time of day"):
        edit(admin, TOTAL, 1, "5", time="2026-03-01")
    [warning] = edit(admin, TOTAL, 2, "60")["warnings"]
    assert "far higher than the reads around it" in warning
