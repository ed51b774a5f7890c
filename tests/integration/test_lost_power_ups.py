"""Outages whose end is not heard, or is heard by a wrong clock."""

from datetime import timedelta

import pytest

from metergate.domain.esm import messages as m
from metergate.domain.events import EventCode
from metergate_tools.simulators.cis import SimulatedCis
from tests.support.esm import HOURLY, SETUP, Field, at, esm, frame
from tests.support.messages import NOON
from tests.support.multispeak import on_meters
from tests.support.outages import answer, heard, sweep

MINUTE = timedelta(minutes=1)
OFF_AND_ON = [("M1", "PowerOff"), ("M1", "PowerOn")]


@pytest.fixture
def field(stack, admin, frozen):
    field = Field(stack, admin)
    field.send(SETUP, HOURLY)
    return field


@pytest.fixture
def told(stack, admin, frozen, monkeypatch):
    """What the OMS has heard by now."""
    monkeypatch.setenv("ALLOW_PLAIN_HTTP", "true")
    with SimulatedCis() as oms:
        admin.patch("settings", oms.settings("Multispeak.OA"))

        def so_far():
            frozen.advance(seconds=1)
            sweep(stack)
            return heard(oms)

        yield so_far


def gasp(time):
    return frame(m.PowerChange(powered=False), time)


def dark(admin):
    return [each["meter_no"] for each in admin.get("outages")["outages"]]


def log_of(*codes):
    events = tuple(m.Event(at(52 + n), code) for n, code in enumerate(codes))
    return frame(m.Events(events), at(59))


@pytest.mark.parametrize(
    ("no_proof", "proof"),
    [
        ([esm(48, 51), esm(52, 52, plus=-52)], esm(53, 56)),
        (
            [log_of(EventCode.PRIMARY_POWER_UP, EventCode.PRIMARY_POWER_DOWN)],
            log_of(EventCode.PRIMARY_POWER_UP),
        ),
    ],
    ids=["energy used", "event log"],
)
def test_proof_of_power_closes_an_outage(admin, field, told, no_proof, proof):
    field.send(gasp(at(50.5)), *no_proof)
    assert dark(admin) == ["M1"]

    field.send(proof)

    assert (dark(admin), told()) == ([], OFF_AND_ON)
    assert admin.get("meters/M1/power")["outages"][0]["ended_at"] == "2026-03-01T04:00:00Z"


def test_a_dark_meter_is_pinged_less_and_less_often_until_it_answers(
    stack, admin, field, frozen, told
):
    field.send(gasp(NOON))
    counts = []
    for _ in range(4):
        frozen.advance(minutes=10)
        stack.invoke("MetadataSweepFunction", {})
        counts.append(len(admin.get("meters/M1/pings")["pings"]))
    assert counts == [1, 2, 2, 3]

    answer(field, m.PowerAnswer(True), frozen.now)

    assert (dark(admin), told()) == ([], OFF_AND_ON)


@pytest.mark.parametrize("lead", [50 * MINUTE, timedelta(days=400)])
def test_a_last_gasp_from_a_fast_clock_does_not_outrank_later_news(
    admin, field, frozen, told, lead
):
    early = gasp(NOON + lead)
    field.send(early)
    frozen.advance(minutes=5)
    field.send(frame(m.PowerChange(powered=True), frozen.now))
    frozen.advance(minutes=1)
    field.send(early)

    assert (dark(admin), told()) == ([], OFF_AND_ON)
    assert len(admin.get("meters/M1/events")["events"]) == 2


@pytest.mark.parametrize("lead", [-60 * MINUTE, timedelta(days=1)])
def test_an_answer_from_a_wrong_clock_still_closes_the_outage(admin, field, lead):
    field.send(gasp(NOON - 10 * MINUTE))
    admin.post("meters/M1/pings")

    answer(field, m.PowerAnswer(True), NOON + lead)

    assert dark(admin) == []


def test_removing_a_dark_meter_ends_its_outage_and_claims_no_power(admin, field, told):
    admin.post("meters/M1/install", {"service_location": "L1"})
    field.send(gasp(NOON - 10 * MINUTE))

    admin.post("meters/M1/uninstall", {})

    power = admin.get("meters/M1/power")
    assert (dark(admin), told()) == ([], [("M1", "PowerOff")])
    assert (power["power"], power["outages"][0]["ended_at"]) == ("off", "2026-03-01T12:00:00Z")


def test_a_meter_marked_disconnected_still_reports_its_outage(admin, field, told):
    admin.post("meters/M1/install", {"service_location": "L1"})
    assert on_meters(admin, "InitiateDisconnectedStatus", "M1") == []

    field.send(gasp(NOON))

    assert told() == [("M1", "PowerOff")]
