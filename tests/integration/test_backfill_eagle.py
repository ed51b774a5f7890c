from datetime import timedelta
from decimal import Decimal

import pytest

from metergate.domain.gateway_commands import IntervalChannel
from metergate.domain.gateways import Model
from metergate.domain.times import iso
from metergate_tools.client import ApiError
from metergate_tools.simulators.eagle import SimulatedEagle, register_wh
from tests.support.backfill import BackfillField
from tests.support.eagle import MAC, summation, xml
from tests.support.messages import NOON

MINUTE = timedelta(minutes=1)


@pytest.fixture
def field(stack, admin, frozen):
    return BackfillField(stack, admin, frozen)


def back_online(field, hours, every=240, model=Model.Z109):
    start = NOON - timedelta(hours=hours, seconds=2 * every)
    url = field.client.post("gateways", {"mac": MAC, "meter_no": "E1"})["upload_url"]
    field.client.patch("meters/E1", {"since": iso(start)})
    eagle = SimulatedEagle(field.client, url, MAC, start, model)
    eagle.schedule = {"summation": every}
    eagle.run_until(start + timedelta(seconds=every))
    eagle.online = False
    eagle.run_until(NOON - MINUTE)
    eagle.online = True
    eagle.run_until(NOON)
    return eagle


def heal(field, eagle, rounds=2):
    for _ in range(rounds):
        field.sweep(240)
        eagle.run_until(field.clock.now)


def delivered(field):
    found = field.client.each("meters/E1/readings", "readings", series="register")
    return [each for each in found if each["quantity"] == "delivered_kwh"]


def test_a_gateway_that_was_offline_for_six_hours_ends_with_every_summation(field):
    eagle = back_online(field, hours=6)
    assert [each["gateway"] for each in field.operations()] == [MAC]
    assert field.client.get("meters/E1/completeness")["days"][-1]["missing"] == 25

    heal(field, eagle)

    assert [(r["time"], Decimal(r["value"]) * 1000) for r in delivered(field)] == [
        (iso(time), register_wh(IntervalChannel.DELIVERED, time)) for time in eagle.history
    ]
    assert [r["status"] for r in delivered(field)] == [0, *[1] * 90, 0, 0, 0]
    assert field.operations() == field.operations(state="given_up") == []
    today = field.client.get("meters/E1/completeness")["days"][-1]
    assert (today["percent"], today["backfilled"]) == ("100.00", 23)


def test_a_long_outage_is_asked_for_a_day_at_a_time_newest_first(field):
    field.client.patch("settings", {"eagle.backfillAfterSeconds": 7200})
    eagle = back_online(field, hours=30, every=3600)
    eagle.schedule["demand"] = 240

    heal(field, eagle, rounds=3)

    commands = field.client.get(f"gateways/{MAC}/commands")["commands"][::-1]
    assert [(c["parameters"]["start"], c["parameters"]["end"]) for c in commands] == [
        ("2026-02-28T12:00:00Z", "2026-03-01T11:59:59Z"),
        ("2026-02-28T05:00:01Z", "2026-02-28T11:59:59Z"),
    ]
    assert [r["time"] for r in delivered(field)] == list(map(iso, eagle.history))
    assert field.operations() == field.operations(state="given_up") == []


def test_what_the_gateway_never_recorded_is_given_up_with_that_reason(field):
    eagle = back_online(field, hours=2)
    before, *_, after = eagle.history[9:21]
    del eagle.history[10:20]

    heal(field, eagle)

    [lost] = field.operations(state="given_up")
    assert (lost["reason"], lost["after"]) == ("not_in_history", iso(before))
    assert (lost["until"], field.operations()) == (iso(after - timedelta(seconds=1)), [])


def test_summations_that_come_by_themselves_close_the_gap_unasked(field):
    eagle = back_online(field, hours=1)
    late = [summation(5, time=time, MeterMacId=eagle.meter_mac) for time in eagle.history[1:-1]]

    field.client.send("POST", eagle.upload_url, content=xml(*late))
    heal(field, eagle, rounds=1)

    assert (field.operations(), eagle.obeyed) == ([], [])


def test_a_gateway_that_buffers_has_no_gap_and_cannot_be_asked(field):
    back_online(field, hours=1, model=Model.EAGLE_200)

    assert field.operations() == []
    with pytest.raises(ApiError, match="has no get_history_data"):
        field.client.post("meters/E1/backfill", {"from": iso(NOON - 60 * MINUTE)})


def test_a_gap_of_a_gateway_that_cannot_be_asked_waits_a_day_for_its_buffer(field):
    url = field.client.post("gateways", {"mac": MAC, "meter_no": "E1"})["upload_url"]
    for time in (NOON - 60 * MINUTE, NOON):
        field.client.send("POST", url, content=xml(summation(5, time=time), version="2.0"))

    field.sweep()
    assert len(field.operations()) == 1
    field.sweep(86_400)

    assert [each["reason"] for each in field.operations(state="given_up")] == ["not_in_history"]
    assert field.client.get(f"gateways/{MAC}/commands")["commands"] == []


def test_an_operator_can_ask_a_gateway_for_any_range(field):
    eagle = back_online(field, hours=0)

    field.client.post("meters/E1/backfill", {"from": iso(NOON - 60 * MINUTE)})
    heal(field, eagle)

    assert (eagle.obeyed, field.operations()) == (["get_history_data"], [])
    assert {r["status"] for r in delivered(field)} == {0}
