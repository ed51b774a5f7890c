from datetime import timedelta

import pytest

from metergate.adapters import aws
from metergate.adapters.store import atomically
from metergate.domain.downlink import SendOutcome
from metergate.domain.esm import messages as m
from metergate.services import downlink, settings
from metergate.services.esm import uplink
from metergate_tools.client import ApiError
from metergate_tools.simulators.fleet.network import SimulatedCollector
from tests.support.esm import HOURLY, SETUP, TRANSPONDER, Field, esm, frame
from tests.support.messages import NOON, acting_as


@pytest.fixture
def field(stack, admin, frozen):
    field = Field(stack, admin)
    field.send(SETUP)
    return field


def enqueue(priority=50, transponder=TRANSPONDER, minutes=10):
    terms = {"priority": priority, "expires_at": NOON + timedelta(minutes=minutes)}
    return atomically(lambda t: downlink.enqueue(t, "ACME", transponder, m.PowerPing(), **terms)).id


def fate(field, command):
    return field.client.get(f"downlink/{command}")["fate"]


def test_commands_are_handed_out_by_priority_and_then_by_age(field, frozen):
    low, first = enqueue(5), enqueue(80)
    frozen.advance(seconds=1)
    second = enqueue(80)

    assert list(field.collector.commands(limit=2)) == [first, second]
    assert list(field.collector.commands()) == [low]


def test_a_command_returns_until_it_is_reported_on_or_expires(field, frozen):
    reported, ignored = enqueue(60), enqueue()
    assert (len(field.collector.commands()), field.collector.commands()) == (2, {})
    field.collector.report({reported: SendOutcome.SENT})

    frozen.advance(seconds=30)
    assert list(field.collector.commands()) == [ignored]

    frozen.advance(minutes=10)
    assert (fate(field, reported), fate(field, ignored)) == ("sent", "expired")
    fresh = enqueue(1, minutes=20)
    assert list(field.collector.commands(limit=1)) == [fresh]


@pytest.mark.parametrize(
    ("outcome", "expected"),
    [("No Route", "no_route"), ("throttled", "throttled"), ("PREEMPTED", "preempted")],
)
def test_a_collectors_report_is_the_commands_fate(field, outcome, expected):
    command = enqueue()

    field.collector.report({command: outcome})

    assert (fate(field, command), field.collector.commands()) == (expected, {})


def upload(field, **body):
    return field.collector.call("POST", "uplink", json={"frames": [], **body})


def test_an_upload_that_asks_for_no_commands_takes_none(field):
    command = enqueue()

    assert upload(field) == {"accepted": 0}
    assert list(field.collector.commands()) == [command]


def test_an_upload_can_serve_as_both_poll_and_report(field, frozen):
    first, second = enqueue(80), enqueue()

    def exchange(**body):
        reply = upload(field, **body)
        return [each["id"] for each in reply["commands"]], reply["next_poll_seconds"]

    assert exchange(max_commands=1) == ([first], 0)
    assert exchange(max_commands=9) == ([second], 5)
    assert exchange(max_commands=9) == ([], 30)
    frozen.advance(seconds=30)
    assert exchange(max_commands=9, reports=[{"id": first, "outcome": "sent"}]) == ([second], 5)
    assert upload(field, reports=[{"id": "f", "outcome": "sent"}])["unknown"] == ["f"]
    assert fate(field, first) == "sent"


def test_after_a_lost_reply_the_collector_is_called_back_when_its_command_is_due(field, frozen):
    command = enqueue(minutes=1)
    upload(field, max_commands=9)
    frozen.advance(seconds=10.5)

    repeat = upload(field, max_commands=9)
    assert (repeat["commands"], repeat["next_poll_seconds"]) == ([], 20)
    frozen.advance(seconds=20)
    assert list(field.collector.commands()) == [command]
    field.collector.report({command: SendOutcome.SENT})
    assert upload(field, max_commands=9)["next_poll_seconds"] == 60


def test_an_idle_collector_is_told_when_to_poll_next(field):
    field.client.patch("settings", {"downlink.idlePollSeconds": 20})
    settings._cache.clear()

    assert field.collector.call("GET", "downlink") == {"commands": [], "next_poll_seconds": 20}


def test_an_answer_that_overtakes_its_report_stands(field):
    command = enqueue()
    request = field.collector.commands()[command]

    field.send(frame(m.PowerAnswer(True), request_id=request.request_id))
    field.collector.report({command: SendOutcome.SENT})

    assert [c["fate"] for c in field.client.get("meters/M1/downlink")["commands"]] == ["answered"]


def test_commands_go_to_the_collector_that_heard_the_meter_last(field):
    south = SimulatedCollector.registered(field.client, "south")
    south.upload([frame(m.PowerChange(True))])
    field.stack.drain()

    command = enqueue()

    assert (field.collector.commands(), list(south.commands())) == ({}, [command])
    report = {"reports": [{"id": command, "outcome": "sent"}]}
    assert field.collector.call("POST", "downlink", json=report) == {"unknown": [command]}
    assert fate(field, enqueue(transponder=5)) == "no_route"


def test_power_events_and_answers_have_a_queue_of_their_own(field):
    field.collector.upload([esm(1, 4), frame(m.PowerChange(False)), frame(HOURLY)])

    def frames(queue):
        [message] = aws.call("sqs", "receive_message", QueueUrl=field.stack.refs[queue])["Messages"]
        return len(uplink.BULK.read({"body": message["Body"]}).frames)

    assert (frames("UrgentQueue"), frames("IngestQueue")) == (2, 1)


def test_frames_belong_to_the_tenant_of_the_token(field):
    field.client.post("/tenants", {"id": "OTHER"})
    other = Field(field.stack, acting_as(field.client, tenant="OTHER"))

    other.send(SETUP, HOURLY, esm(1, 4))

    assert (field.readings(), len(other.readings())) == ([], 4)
    assert field.client.post("esm/replay", {})["frames"] == 1


@pytest.mark.parametrize("header", ["", "Bearer nonsense", f"Bearer ACME.north.{'0' * 32}"])
def test_no_route_answers_without_the_token(field, header):
    for method, route in (("POST", "uplink"), ("GET", "downlink"), ("POST", "downlink")):
        reply = field.client.send(method, f"/field/v1/{route}", headers={"Authorization": header})
        assert reply.status_code == 401


@pytest.mark.parametrize(
    ("route", "body", "cause"),
    [
        ("uplink", b"\x01\x03", "Malformed JSON"),
        ("uplink", b'{"frame": []}', "missing required field `frames`"),
        ("uplink", b'{"frames": [' + b'"",' * 2000 + b'""]}', "at most 2,000 frames"),
        ("uplink", b'{"frames": [], "max_commands": 0}', "from 1 to 500"),
        ("downlink", b'{"reports": [{"id": "1", "outcome": "lost"}]}', "is not one of"),
    ],
    ids=["binary", "misspelt", "too many", "no commands", "unknown outcome"],
)
def test_a_bad_body_names_its_cause(field, route, body, cause):
    with pytest.raises(ApiError, match=cause):
        field.collector.call("POST", route, content=body)


def test_a_long_replay_goes_on_from_its_cursor(field, frozen, monkeypatch):
    monkeypatch.setattr(uplink, "_REPLAY_UPLOADS", 2)
    field.send(HOURLY, esm(1, 4))

    first = field.client.post("esm/replay", {})
    second = field.client.post("esm/replay", {"cursor": first["next"]})

    assert (first["frames"], second["frames"], second["next"]) == (2, 1, None)
