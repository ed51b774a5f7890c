"""Whose an EAGLE's readings are, when it is replaced, moved, or was given the wrong meter."""

from dataclasses import replace
from datetime import timedelta

import pytest

from metergate.adapters.gateways import GATEWAYS, gateway_key
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.store import atomically
from metergate.domain.access import Actor
from metergate.domain.credentials import DeviceToken
from metergate.domain.times import iso
from metergate.services.devices import meter_records
from metergate_tools.client import ApiError
from tests.support.assignments import devices, registers
from tests.support.eagle import MAC, METER, OTHER_METER, raw, summation, xml
from tests.support.messages import NOON, add_meters, meter_xml, new_user

SECOND_MAC = "0xd8d5b9002002"


def ago(minutes):
    return NOON - timedelta(minutes=minutes)


def register(admin, mac=MAC, meter_no="E1", **more):
    """Returns a function that uploads kWh, read so many minutes ago."""
    url = admin.post("gateways", {"mac": mac, "meter_no": meter_no, **more})["upload_url"]
    return uploader(admin, url)


def uploader(admin, url):
    def upload(kwh, minutes, *before, **fields):
        body = xml(*before, summation(kwh * 1000, time=ago(minutes), **fields))
        assert admin.send("POST", url, content=body).status_code == 200

    return upload


@pytest.fixture
def first(admin, frozen):
    upload = register(admin)
    upload(600, 15)
    return upload


def test_a_second_gateway_is_refused_unless_it_replaces_the_first(admin, first):
    with pytest.raises(ApiError, match=f"has gateway . {MAC} . already"):
        register(admin, SECOND_MAC)

    second = register(admin, SECOND_MAC, replaces=True, since=iso(ago(10)))
    second(602, 8)
    second(7, 7, MeterMacId=OTHER_METER)
    first(601, 12)
    first(999, 5)

    assert registers(admin, "E1") == [600, 601, 602]
    assert devices(admin, "E1") == [(MAC, None, iso(ago(10))), (SECOND_MAC, iso(ago(10)), None)]
    reasons = " ".join(each["reason"] for each in admin.get("rejects")["rejects"])
    assert "has had no meter since" in reasons
    assert "a meter other than" in reasons


@pytest.mark.usefixtures("first")
def test_a_move_onto_a_meter_that_has_a_gateway_is_refused_too(admin):
    register(admin, SECOND_MAC, "E2")

    with pytest.raises(ApiError, match="say that this one replaces it"):
        admin.post(f"gateways/{SECOND_MAC}/move", {"meter_no": "E1"})


def test_the_time_between_two_gateways_is_a_gap(admin, frozen):
    register(admin)(600, 300)
    register(admin, SECOND_MAC, replaces=True)(605, 0)

    assert [each["after"] for each in admin.get("backfill")["operations"]] == [iso(ago(300))]


def test_a_mistyped_meter_number_is_corrected_with_its_readings(admin, first):
    admin.post(f"gateways/{MAC}/move", {"meter_no": "E2", "since": iso(ago(60))})
    first(601, 10)

    assert (registers(admin, "E1"), registers(admin, "E2")) == ([], [600, 601])
    admin.delete("meters/E1")
    register(admin, SECOND_MAC)(5, 10)
    assert (registers(admin, "E1"), registers(admin, "E2")) == ([5], [600, 601])


def test_a_gateway_stays_in_the_home_when_the_meter_is_exchanged(admin, first):
    first(1, 8, MeterMacId=OTHER_METER)

    admin.post("meters/E1/exchange", {"new_meter_no": "E2", "since": iso(ago(9))})
    first(601, 11)
    first(602, 10, MeterMacId=None)
    first(2, 4, MeterMacId=OTHER_METER)

    assert (registers(admin, "E1"), registers(admin, "E2")) == ([600, 601, 602], [1, 2])
    assert admin.get("meters/E2")["gateway"] == MAC


def test_a_meter_that_is_declared_as_gas_does_not_claim_the_gateway(admin, frozen):
    upload = register(admin)
    upload(5, 10, raw("MeterInfo", MeterMacId=OTHER_METER, Type="gas"), MeterMacId=OTHER_METER)
    upload(6, 8, raw("MeterInfo", Type="electric"), MeterMacId=OTHER_METER)
    upload(600, 5)

    gateway = admin.get(f"gateways/{MAC}")
    assert (registers(admin, "E1"), gateway["meter_mac"]) == ([600], METER)
    assert list(gateway["other_meters"]) == [OTHER_METER]


def test_two_gateways_that_format_1_put_on_one_meter_can_be_parted(admin, first):
    token = DeviceToken.issue("ACME", SECOND_MAC)

    def as_released(transaction):
        gateway = transaction.get(GATEWAYS, gateway_key("ACME", MAC))
        other = replace(gateway, mac=SECOND_MAC, token_hash=token.hash, meter_mac=OTHER_METER)
        transaction.put(GATEWAYS, other)
        meter = transaction.get(METERS, meter_key("ACME", "E1"))
        meter_records.write(transaction, Actor("admin", "ACME"), replace(meter, gateway=SECOND_MAC))

    atomically(as_released)
    admin.post(f"gateways/{SECOND_MAC}/move", {"meter_no": "E2", "meter_mac": OTHER_METER})
    admin.post(f"gateways/{MAC}/move", {"meter_no": "E1"})
    first(601, 0)
    uploader(admin, f"/eagle/{token.text}")(7, 0, MeterMacId=OTHER_METER)

    assert (registers(admin, "E1"), registers(admin, "E2")) == ([600, 601], [7])
    assert admin.get("meters/E1")["gateway"] == MAC


def test_an_eagle_meter_that_the_cis_installed_is_backfilled_through_its_gateway(admin, frozen):
    add_meters(admin, meter_xml("E1", "77"))
    register(admin)(600, 0)

    [operation] = admin.post("meters/E1/backfill", {"from": iso(ago(60))})["operations"]

    assert operation["gateway"] == MAC


@pytest.mark.usefixtures("first")
def test_operate_alone_does_not_get_a_token(admin):
    with pytest.raises(ApiError, match="Add Meter"):
        new_user(admin, "nightshift", ["Operate"]).post(f"gateways/{MAC}/token")


@pytest.mark.parametrize("declared", ["gas", None])
def test_an_exchange_does_not_adopt_a_meter_that_was_there_all_along(admin, frozen, declared):
    upload = register(admin)
    upload(500, 400)
    upload(70_000, 300, raw("MeterInfo", MeterMacId="0x3", Type=declared), MeterMacId="0x3")
    upload(600, 15)

    admin.post("meters/E1/exchange", {"new_meter_no": "E2", "since": iso(ago(9))})
    upload(70_032, 6, MeterMacId="0x3")
    upload(1, 5, MeterMacId=OTHER_METER)

    assert (registers(admin, "E1"), registers(admin, "E2")) == ([500, 600], [1])


def test_a_mistyped_exchange_is_corrected_with_its_readings(admin, first):
    first(1, 8, MeterMacId=OTHER_METER)
    for old, new in [("E1", "TYPO"), ("TYPO", "E2")]:
        admin.post(f"meters/{old}/exchange", {"new_meter_no": new, "since": iso(ago(9))})
    first(2, 4, MeterMacId=OTHER_METER)

    assert [registers(admin, no) for no in ("E1", "TYPO", "E2")] == [[600], [], [1, 2]]
