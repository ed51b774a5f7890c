"""Metergate as the head-end: it answers pings, and reports last gasps and power-ups."""

import json
from dataclasses import replace

import pytest

from metergate.adapters import aws
from metergate.domain.downlink import SendOutcome
from metergate.domain.esm.messages import PowerAnswer, PowerChange, ReadAnswer, ReadMode
from metergate.domain.times import iso
from metergate.protocols.multispeak.envelope import Edition
from metergate_tools.simulators.cis import SimulatedCis
from tests.support.esm import SETUP, Field, esm, frame
from tests.support.messages import NOON, add_meters, demand, meter_xml, result, upload
from tests.support.multispeak import HOUR, ask, on_meters, remove_meters
from tests.support.multispeak41 import meter_ids, soap41
from tests.support.outages import SECOND, V30, V41, answer, heard, ping, sweep

GASP = frame(PowerChange(False), NOON - 9 * SECOND)
BACK = frame(PowerChange(True), NOON - 3 * SECOND)
BOTH = pytest.mark.parametrize("version", [V30, V41])


@pytest.fixture
def oms(admin, frozen, monkeypatch):
    monkeypatch.setenv("ALLOW_PLAIN_HTTP", "true")
    with SimulatedCis() as oms:
        batch_time = {"Multispeak.OA.ODEventNotification.BatchTime": 0}
        admin.patch("settings", oms.settings("Multispeak.OA") | batch_time)
        yield oms


@pytest.fixture
def field(stack, admin, oms):
    add_meters(admin, meter_xml("M1", "4711"))
    field = Field(stack, admin)
    field.send(SETUP)
    return field


def outages(client, **query):
    return [each["meter_no"] for each in client.each("outages", "outages", **query)]


@BOTH
def test_a_ping_is_answered_once_with_its_transaction_id(stack, admin, field, oms, frozen, version):
    [(unknown, error)] = ping(admin, version, "M1", "NONE", transactionID="T1")

    field.send(answer(field, PowerAnswer(True)))
    frozen.advance(hours=1)
    sweep(stack)

    assert (unknown, error.partition(".")[0]) == ("NONE", "Device not found")
    assert heard(oms) == [("M1", "PowerOn")]
    body = oms.calls[0].message.body
    assert (body.namespace, body.text("transactionID")) == (version.namespace, "T1")


@pytest.mark.parametrize("edition", [Edition.V411, Edition.V413])
def test_an_oms_of_an_early_build_hears_answers_and_outages_in_its_namespace(
    stack, admin, field, oms, edition
):
    own = {"namespace": edition.namespace, "Build": edition.value[-1]}
    soap41(admin, "InitiateOutageDetectionEventRequest", meter_ids("M1"), **own)
    field.send(answer(field, PowerAnswer(True)))
    sweep(stack)

    field.send(frame(PowerChange(False), NOON + SECOND))
    sweep(stack)

    assert heard(oms) == [("M1", "PowerOn"), ("M1", "PowerOff")]
    assert {each.message.body.namespace for each in oms.calls} == {edition.namespace}


@pytest.mark.parametrize("report", [SendOutcome.SENT, SendOutcome.NO_ROUTE])
def test_silence_is_no_response_at_the_expiry(stack, admin, field, oms, frozen, report):
    ping(admin, V41, "M1", seconds=30)
    field.collector.report(dict.fromkeys(field.collector.commands(), report))

    frozen.advance(seconds=29)
    sweep(stack)
    assert heard(oms) == []
    frozen.advance(seconds=1)
    sweep(stack)

    assert heard(oms) == [("M1", "NoResponse")]
    assert admin.get("meters/M1/power")["power"] == "unknown"


def test_a_fresh_upload_answers_for_an_eagles_meter(stack, admin, oms):
    url = admin.post("gateways", {"mac": "0xd8d5b9001001", "meter_no": "E1"})["upload_url"]
    ping(admin, V41, "E1")

    for time, expected in ((NOON - HOUR, []), (NOON, [("E1", "PowerOn")])):
        admin.send("POST", url, content=upload(demand(time, 900))).raise_for_status()
        sweep(stack)
        assert heard(oms) == expected


def test_a_response_url_must_be_configured_and_may_be_any_destination(stack, admin, field, oms):
    with SimulatedCis("cis") as other:
        [(_, error)] = ping(admin, V41, "M1", responseURL=other.url)
        assert error.startswith("Invalid responseURL")
        assert field.collector.commands() == {}

        admin.patch("settings", other.settings() | {"Multispeak.OA.DestinationEnabled": False})
        assert ping(admin, V41, "M1", responseURL=other.url) == []
        answer(field, PowerAnswer(False))
        sweep(stack)

        assert (heard(other), heard(oms)) == ([("M1", "PowerOff")], [])
        assert other.calls[0].message.header("UserID") == "cis"


@pytest.mark.parametrize("arrivals", [(GASP, GASP, BACK, BACK, GASP), (BACK, GASP, BACK, GASP)])
def test_an_outage_is_told_and_logged_once_whatever_the_order(stack, admin, field, oms, arrivals):
    field.send(*arrivals)
    sweep(stack)

    assert heard(oms) == [("M1", "PowerOff"), ("M1", "PowerOn")]
    assert oms.calls[0].message.body.find("transactionID") is None
    state = admin.get("meters/M1/power")
    [outage] = state["outages"]
    assert (state["power"], outages(admin)) == ("on", [])
    assert (outage["started_at"], outage["ended_at"]) == (iso(GASP.time), iso(BACK.time))
    log = ask(admin, "GetHistoryLogByMeterNo", meterNo="M1", startDate=NOON - HOUR, endDate=NOON)
    codes = [code.text for code in result(log).iter("{*}eventCode")]
    assert codes == ["Primary power down", "Primary power up"]
    assert [each["code"] for each in admin.each("meters/M1/events", "events", limit=1)] == codes[
        ::-1
    ]


def test_the_version_and_the_words_are_the_destinations(stack, admin, field, oms):
    words = {"Multispeak.OA.Version": "3.0", "Multispeak.OA.EventWords": "outage / restoration"}
    admin.patch("settings", words)

    field.send(GASP, BACK)
    ping(admin, V41, "M1", transactionID="T1")
    answer(field, PowerAnswer(True))
    sweep(stack)

    assert sorted(word for _, word in heard(oms)) == ["Outage", "Restoration", "Restoration"]
    assert {call.message.body.namespace for call in oms.calls} == {V30.namespace}


@pytest.mark.parametrize(
    ("method", "period", "cause"),
    [
        ("InitiatePlannedOutage", {"startDate": NOON - HOUR, "endDate": NOON + HOUR}, "planned"),
        ("InitiateDisconnectedStatus", {}, "disconnected"),
    ],
)
def test_an_expected_outage_is_recorded_but_is_no_incident(
    stack, admin, field, oms, method, period, cause
):
    admin.patch("settings", {"outage.withholdDisconnected": True})
    assert on_meters(admin, method, "M1", **period) == []

    field.send(GASP)
    assert (outages(admin, cause="unplanned"), outages(admin, cause=cause)) == ([], ["M1"])
    field.send(BACK)
    sweep(stack)

    assert heard(oms) == []
    assert len(admin.get("meters/M1/events")["events"]) == 2


def test_pulling_a_removed_meter_from_its_socket_is_no_incident(admin, field):
    remove_meters(admin, meter_xml("M1"))

    field.send(GASP)

    assert (outages(admin, cause="unplanned"), admin.get("deliveries")["deliveries"]) == ([], [])


def test_a_last_gasp_is_told_while_interval_data_is_stuck(stack, admin, field, oms):
    field.collector.upload([esm(1, 4), GASP], track=False)
    [stuck] = aws.call("sqs", "receive_message", QueueUrl=stack.refs["IngestQueue"])["Messages"]

    stack.drain()
    sweep(stack)

    assert len(json.loads(stuck["Body"])["frames"]) == 1
    assert heard(oms) == [("M1", "PowerOff")]


def test_an_operators_ping_closes_an_outage_whose_power_up_was_lost(stack, admin, field, oms):
    field.send(GASP)
    asked = admin.post("meters/M1/pings")

    answer(field, PowerAnswer(True))
    sweep(stack)

    assert admin.get(f"pings/{asked['id']}")["power"] == "on"
    assert (outages(admin), heard(oms)) == ([], [("M1", "PowerOff"), ("M1", "PowerOn")])


def test_a_storm_is_one_message_and_its_outages_are_listed_newest_first(stack, admin, field, oms):
    numbers = range(1, 6)
    add_meters(admin, *(meter_xml(f"S{n}", str(n)) for n in numbers))

    field.send(*(replace(GASP, transponder=n, time=NOON - n * SECOND) for n in numbers))
    sweep(stack)

    assert (len(oms.calls), len(heard(oms))) == (1, 5)
    assert outages(admin, limit=2) == [f"S{n}" for n in numbers]


def test_a_storm_shares_its_calls_to_the_database(stack, admin, field, aws_calls):
    numbers = range(1, 19)
    add_meters(admin, *(meter_xml(f"S{n}", str(n)) for n in numbers))
    field.collector.upload([replace(GASP, transponder=n) for n in numbers], track=False)
    aws_calls.clear()

    stack.drain()

    assert sum(service == "dynamodb" for service, _ in aws_calls) == 6
    assert len(outages(admin)) == 18


def test_a_bad_frame_in_a_storm_is_set_aside_alone(stack, admin, field):
    ahead = replace(BACK, time=NOON + 2 * HOUR, message=ReadAnswer(ReadMode.ON_THE_GLASS, None))
    field.collector.upload([GASP, ahead], track=False)

    stack.drain()

    assert (outages(admin), len(field.reasons())) == (["M1"], 1)


def test_with_no_oms_an_outage_is_recorded_and_nothing_piles_up(admin, field):
    admin.patch("settings", {"Multispeak.OA.DestinationEnabled": False})

    field.send(GASP)

    assert (outages(admin), admin.get("deliveries")["deliveries"]) == (["M1"], [])
