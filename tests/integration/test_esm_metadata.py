from dataclasses import replace
from datetime import timedelta
from itertools import chain, repeat
from types import SimpleNamespace

import pytest

from metergate.adapters import aws
from metergate.adapters.store import Transaction
from metergate.domain.collectors import FrameBatch
from metergate.domain.esm import messages as m
from metergate.domain.esm.metadata import Channel
from metergate.domain.times import iso
from metergate.protocols.esm.frames import encode, to_base64
from metergate_tools.bench._events import messages
from tests.support.esm import HOURLY, SETUP, START, TRANSPONDER, WH, Field, at, esm, frame
from tests.support.messages import NOON
from tests.support.moto_stack import handler
from tests.support.waiting import eventually

ONLY_INSTALLED = "esm.read.esmdaservice.pingForMetadataOnlyIfMeterInInstalledState"
TENFOLD = replace(HOURLY, changed_at=at(4), channels=(Channel(replace(WH, scalar=100)),))


@pytest.fixture
def field(stack, admin):
    return Field(stack, admin)


def executions(field):
    return field.stack.executions("MetadataPingMachine")


def pings(field):
    return field.client.get("esm/pings")["pings"]


def step(field):
    [ping] = pings(field)
    return field.stack.invoke("MetadataPingFunction", ping)


def requests(field):
    return [each.message for each in field.collector.commands().values()]


def test_many_held_messages_make_one_ping_and_any_response_releases_them(field):
    field.send(SETUP, *(esm(n, n, mcb=True) for n in (3, 1, 2, 1)))
    assert (len(field.held()), len(executions(field)), field.readings()) == (3, 1, [])

    field.send(HOURLY)

    assert (field.held(), pings(field), field.statuses()) == ([], [], [0, 0, 0])


def test_a_release_that_runs_out_of_time_spares_its_batch_and_goes_on_later(field):
    field.send(SETUP, *(esm(n, n, mcb=True) for n in (1, 2, 3)))
    parcels = [
        FrameBatch("ACME", "north", NOON, (to_base64(encode(frame(message, NOON))),))
        for message in (HOURLY, m.PowerChange(False))
    ]
    milliseconds = chain([60_000], repeat(1000))
    context = SimpleNamespace(
        aws_request_id="1", get_remaining_time_in_millis=milliseconds.__next__
    )

    reply = handler("IngestFunction")(messages(parcels), context)

    assert reply == {"batchItemFailures": [{"itemIdentifier": "0"}]}
    assert (len(field.held()), len(field.client.get("outages")["outages"])) == (2, 1)

    field.stack.invoke("IngestFunction", messages(parcels[:1]))

    assert (field.held(), field.statuses()) == ([], [0, 0, 0])


@pytest.mark.parametrize("mcb", [True, False], ids=["MCB set", "MCB cleared by a lost response"])
def test_a_change_ends_the_old_version_and_each_message_is_read_with_its_own(field, mcb):
    field.send(SETUP, HOURLY, esm(1, 2), esm(1, 1, TENFOLD, mcb=mcb))
    assert (field.versions(), len(field.held())) == ([(iso(START), iso(at(4)))], 1)

    field.send(TENFOLD, esm(3, 4))

    assert [r["value"] for r in field.readings()] == ["0.001", "0.002", "0.003", "0.004", "0.01"]


def test_a_late_mcb_or_late_metadata_does_not_end_the_version_in_force(field):
    field.send(SETUP, TENFOLD, HOURLY, esm(1, 4, mcb=True), esm(1, 1, TENFOLD, mcb=True))

    assert field.versions() == [(iso(START), iso(at(4))), (iso(at(4)), None)]
    assert (field.held(), executions(field), field.statuses()) == ([], [], [0] * 5)


def test_a_fresh_mcb_is_believed_until_the_meter_confirms_its_metadata(field, frozen):
    field.send(SETUP, HOURLY)
    frozen.advance(hours=2)

    field.send(esm(61, 62, mcb=True))
    assert (field.versions(), len(executions(field))) == ([(iso(START), iso(at(62)))], 1)

    field.send(HOURLY)
    assert (field.versions(), field.statuses()) == ([(iso(START), None)], [0, 0])


def test_metadata_that_overtakes_a_hold_does_not_strand_it(field, monkeypatch):
    field.send(SETUP)
    commit = Transaction.commit

    def overtaken(transaction):
        monkeypatch.setattr(Transaction, "commit", commit)
        field.send(HOURLY)
        return commit(transaction)

    monkeypatch.setattr(Transaction, "commit", overtaken)
    field.send(esm(1, 2, mcb=True))

    assert (field.held(), executions(field), field.statuses()) == ([], [], [0, 0])


def test_a_ping_asks_for_a_lost_setup_and_for_versions_that_have_passed(field, frozen):
    field.send(esm(1, 1, TENFOLD), esm(1, 4))
    step(field)
    assert requests(field) == [m.MetadataRequest(1, since=START, with_setup=True)]

    field.send(TENFOLD, SETUP)
    frozen.advance(seconds=5)
    assert (step(field)["state"], len(field.held())) == ("waiting", 1)
    assert requests(field) == [m.MetadataRequest(1, since=START, with_setup=False)]

    field.send(HOURLY)
    assert (field.held(), len(field.readings())) == ([], 5)
    assert field.client.get("esm/backlog")["complete"]


def test_a_held_message_that_its_metadata_refutes_is_set_aside(field):
    wide = replace(HOURLY, channels=HOURLY.channels * 2)

    field.send(SETUP, esm(1, 4), wide)

    assert (field.held(), field.readings(), len(field.reasons())) == ([], [], 1)


@pytest.mark.parametrize(
    ("switch", "install", "started"),
    [("esm.suppressMetaPing", True, 0), (ONLY_INSTALLED, False, 0), (ONLY_INSTALLED, True, 1)],
)
def test_the_switches_hold_without_pinging(field, switch, install, started):
    field.client.patch("settings", {switch: True})
    meter = {"meter_no": "M1", "transponder_id": str(TRANSPONDER), "install": install}
    field.client.post("meters", meter)

    field.send(SETUP, esm(1, 4, mcb=True))
    assert (len(field.held()), len(executions(field))) == (1, started)

    field.client.post("meters/M1/metadata-ping")
    assert requests(field) == [m.MetadataRequest(1, since=START, with_setup=True)]


def test_the_inventory_says_whose_a_transponder_is(field):
    field.client.post("meters", {"meter_no": "M1", "transponder_id": f"00{TRANSPONDER}"})

    field.send(replace(SETUP, meter_no="FACTORY-9"), HOURLY, esm(1, 1))
    field.send(frame(SETUP, transponder=5))

    assert [meter["meter_no"] for meter in field.client.get("meters")["meters"]] == ["M1"]
    assert field.statuses() == [0]
    assert "is not the meter's" in field.reasons()[0]


def test_the_sweep_resumes_only_a_ping_that_is_overdue(field, frozen):
    field.send(SETUP, esm(1, 4))
    assert field.stack.invoke("MetadataSweepFunction", {}) == {"resumed": 0}

    frozen.advance(minutes=2)

    assert field.stack.invoke("MetadataSweepFunction", {}) == {"resumed": 1}
    assert len(executions(field)) == 2


def ended(field):
    [execution] = executions(field)
    found = aws.call("stepfunctions", "describe_execution", executionArn=execution["executionArn"])
    return found["status"] != "RUNNING" and found


@pytest.mark.workflows
def test_the_workflow_asks_again_until_it_is_answered(field):
    field.client.patch("settings", {"esm.metaPingRetrySeconds": 1})
    field.send(SETUP, esm(1, 4, mcb=True))

    for _ in range(2):
        assert eventually(lambda: requests(field)) == [m.MetadataRequest(1, since=START)]
    field.send(HOURLY)

    assert eventually(lambda: ended(field))["status"] == "SUCCEEDED"
    assert field.statuses() == [0] * 4


@pytest.mark.workflows
def test_the_workflow_fails_visibly_and_a_late_answer_still_counts(field):
    field.client.patch("settings", {"esm.metaPingRetrySeconds": 1, "esm.metaPingAttempts": 1})
    field.send(SETUP, esm(1, 4, mcb=True))

    assert eventually(lambda: ended(field))["status"] == "FAILED"
    assert ([ping["state"] for ping in pings(field)], len(field.held())) == (["failed"], 1)

    field.send(HOURLY)
    assert (pings(field), field.statuses()) == ([], [0] * 4)


def replay(field, **body):
    done = field.client.post("esm/replay", body)
    field.stack.drain()
    return done


def test_a_replay_restores_what_was_deleted_and_repeats_harmlessly(field):
    field.send(SETUP, esm(1, 4, mcb=True), HOURLY, esm(5, 30))
    before = field.readings()
    for item in field.stack.dump()["ReadingsTable"]:
        key = {"pk": item["pk"], "sk": item["sk"]}
        aws.call("dynamodb", "delete_item", TableName="ReadingsTable", Key=key)

    for _ in range(2):
        assert replay(field) == {"uploads": 4, "frames": 4, "next": None}
        assert field.readings() == before
        assert field.client.get("esm/backlog")["complete"]


def test_a_replay_keeps_to_its_range_and_meter_and_never_pings(field, frozen):
    field.client.patch("settings", {"esm.suppressMetaPing": True})
    for each in (SETUP, esm(1, 4), replace(esm(1, 4), transponder=5), esm(5, 8)):
        field.send(each)
        frozen.advance(hours=1)
    field.client.patch("settings", {"esm.suppressMetaPing": False})
    hours = {"from": iso(NOON + timedelta(hours=1)), "to": iso(NOON + timedelta(hours=2))}

    assert replay(field, **hours)["frames"] == 2
    assert replay(field, **hours, meter_no="M1")["frames"] == 1
    assert (executions(field), requests(field), len(field.held())) == ([], [], 3)
