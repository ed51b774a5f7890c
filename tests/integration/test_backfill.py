from dataclasses import replace
from datetime import timedelta

import pytest

from metergate.adapters import aws, clock
from metergate.adapters.backfill import RUNS, TURNS, run_key, turn_key
from metergate.adapters.power import POWER_STATES
from metergate.adapters.store import Transaction, put_all
from metergate.domain.esm.measures import Measure, Source
from metergate.domain.esm.metadata import Channel, EndReadings
from metergate.domain.power import Observation, PowerState
from metergate.domain.times import iso
from metergate.services.backfill import rounds, serving
from metergate_tools.client import ApiError
from tests.support.backfill import BackfillField, asked
from tests.support.esm import HOURLY, at, esm
from tests.support.waiting import eventually

SWITCH = "ngb.esmBackfill.checkNewWorkSleepTime"
MASKED = replace(
    HOURLY, channels=(*HOURLY.channels, Channel(Measure(Source.RECEIVED, "kWh"), reported=False))
)


@pytest.fixture
def field(stack, admin, frozen):
    return BackfillField(stack, admin, frozen)


def reasons(field):
    return [each["reason"] for each in field.operations(state="given_up")]


def path(operation):
    return f"meters/{operation['meter_no']}/backfill/{operation['id']}"


def test_a_gap_is_filled_newest_first_a_message_at_a_time(field):
    field.meter(1, (1, 2), (13, 14))

    pieces = [field.answer(field.round()) for _ in range(4)]

    assert pieces == [[("M1", 9, 12)], [("M1", 5, 8)], [("M1", 3, 4)], []]
    assert field.statuses() == [0] * 2 + [1] * 10 + [0] * 2
    kinds = {item["kind"]["S"] for item in field.stack.dump()["WorkTable"]}
    assert not kinds & {"gap", "backfill turn"}


def test_an_idle_stack_and_a_lone_lost_message_start_no_execution(field):
    field.meter(1, (1, 4))
    assert field.round() == []

    field.send(esm(9, 12))

    assert field.answer(field.round()) == [("M1", 5, 8)]
    assert (field.round(), field.stack.executions("BackfillMachine")) == ([], [])


@pytest.mark.parametrize(("zone", "first"), [("UTC", (23, 25)), ("America/Chicago", (29, 31))])
def test_the_meters_own_midnight_goes_first_and_then_the_newest(field, zone, first):
    field.meter(1)
    field.client.patch("meters/M1", {"time_zone": zone})
    field.send(esm(1, 22), esm(26, 28), esm(32, 40), esm(42, 42))

    order = [field.answer(field.round())[0][1:] for _ in range(3)]

    assert order == [first, (41, 41), *({(23, 25), (29, 31)} - {first})]


def test_an_operators_priority_counts_from_the_next_round(field):
    field.configure(backfillRequestsPerRound=1)
    field.meter(1, (1, 22), (26, 26))
    field.meter(2, (1, 10), (12, 12))
    field.meter(3, (1, 1), (3, 3))
    midnight, _, oldest = field.operations()

    assert field.client.patch(path(oldest), {"priority": 99})["priority"] == 99
    field.client.patch(path(midnight), {"priority": 0})

    assert [each["meter_no"] for each in field.operations(limit=1)] == ["M3", "M2", "M1"]
    assert [field.answer(field.round())[0][0] for _ in range(2)] == ["M3", "M2"]
    assert field.client.patch(path(midnight), {"priority": None})["priority"] == 60


def test_a_meter_has_one_request_in_flight_and_an_uncollected_one_costs_no_tries(field):
    field.meter(1, (1, 1), (3, 3), (5, 5))

    for _ in range(3):
        field.sweep(600)

    assert asked(field.collect()) == [("M1", 4, 4)]
    assert [each["attempts"] for each in field.operations()] == [1, 0]


def test_a_request_whose_data_came_by_itself_is_withdrawn(field):
    field.meter(1, (1, 1), (3, 3))
    field.sweep()

    field.send(esm(2, 2))

    assert field.round() == []


def test_a_meter_that_is_always_outranked_is_not_starved(field):
    field.configure(backfillRequestsPerRound=1)
    field.meter(1, (1, 1), (60, 60))
    field.meter(2, (1, 1), (3, 3))

    served = [field.answer(field.round(240))[0][0] for _ in range(3)]

    assert served == ["M1", "M1", "M2"]


def test_a_round_makes_the_same_calls_however_many_meters_wait(field, aws_calls):
    field.configure(backfillRequestsPerRound=1)
    field.meter(1, (1, 1), (60, 60))
    field.answer(field.round())
    waiting = TURNS.get(turn_key("ACME", "M1"))
    lowly = replace(waiting, rank=waiting.rank._replace(priority=0), flight=None)
    counts = []
    for meters in (60, 240):
        put_all(TURNS, (replace(lowly, meter_no=f"X{n}") for n in range(meters)))
        aws_calls.clear()
        field.sweep()
        counts.append(len(aws_calls))
        assert len(field.answer(field.collect())) == 1

    assert counts[0] == counts[1]


def test_a_meter_that_never_answers_is_given_up_and_delays_no_other(field):
    field.configure(backfillAttempts=3)
    field.meter(1, (1, 1), (4, 4))
    field.meter(2, (1, 1), (14, 14))
    seen = []

    for _ in range(4):
        requests = field.round()
        seen.append(sorted(each[0] for each in asked(requests)))
        field.answer([each for each in requests if asked([each])[0][0] == "M2"])

    assert seen == [["M1", "M2"]] * 3 + [[]]
    assert [(r["status"], r["flags"]) for r in field.readings()[1:3]] == [(-2, ["no_answer"])] * 2
    assert (field.operations(), reasons(field)) == ([], ["no_answer"])
    field.send(esm(2, 3))
    assert (field.statuses(), reasons(field)) == ([0, 1, 1, 0], [])


def test_one_meters_fault_costs_the_others_nothing(field, monkeypatch):
    def serve(transaction, seen, crowded):
        assert seen.meter_no != "M1", "a bug"
        return serving.serve(transaction, seen, crowded=crowded)

    monkeypatch.setattr(rounds, "serve", serve)
    field.meter(1, (1, 5), (7, 7))
    field.meter(2, (1, 1), (3, 3))

    assert asked(field.round()) == [("M2", 2, 2)]


def test_the_backfill_period_slides(field):
    field.configure(backfillPeriod=2)
    field.meter(1, (1, 8), (19, 19))

    assert field.answer(field.round()) == [("M1", 15, 18)]
    assert field.answer(field.round(3600)) == [("M1", 14, 14)]

    assert field.statuses()[8:18] == [-2] * 5 + [1] * 5
    assert set(reasons(field)) == {"outside_backfill_period"}


def test_an_operation_expires_after_three_months(field):
    field.meter(1, (1, 1), (3, 3))

    assert field.round(92 * 86_400) == []
    assert (field.statuses(), reasons(field)) == ([0, -2, 0], ["expired"])


def test_nothing_is_asked_while_backfill_is_off(field):
    field.client.patch("settings", {SWITCH: 0})
    field.meter(1, (1, 1), (3, 3))

    assert (field.round(), field.client.get("backfill/status")["enabled"]) == ([], False)
    with pytest.raises(ApiError, match="switched off"):
        field.client.post("backfill/run")

    field.client.patch("settings", {SWITCH: None})
    assert field.client.post("backfill/run")["requests"] == 1


def test_the_sweep_keeps_to_a_long_pause_between_rounds(field):
    field.client.patch("settings", {SWITCH: 150_000})
    field.meter(1, (1, 1), (3, 3))

    assert [len(field.round()) for _ in range(4)] == [1, 0, 0, 1]


def test_a_meter_that_is_not_installed_waits_if_the_tenant_says_so(field):
    field.configure(**{"read.esmdaservice.backfillOnlyIfMeterInInstalledState": True})
    field.client.post("meters", {"meter_no": "M2", "transponder_id": "4712", "install": True})
    field.meter(1, (1, 1), (3, 3))
    field.meter(2, (1, 1), (3, 3))

    assert field.answer(field.round()) == [("M2", 2, 2)]
    assert [(each["hold"], each["attempts"]) for each in field.operations()] == [
        ("not_installed", 0)
    ]


def test_a_meter_without_power_is_not_asked_until_it_is_back(field):
    field.meter(1, (1, 1), (3, 3))
    dark = PowerState("ACME", "M1").told(Observation(at(4), powered=False))
    put_all(POWER_STATES, [dark])

    assert (field.round(), field.operations()[0]["hold"]) == ([], "no_power")

    put_all(POWER_STATES, [dark.told(Observation(at(5), powered=True))])
    assert asked(field.round()) == [("M1", 2, 2)]


def test_a_meter_whose_power_up_was_lost_is_asked_once_it_sends_data(field):
    field.meter(1, (1, 1), (3, 3))
    put_all(POWER_STATES, [PowerState("ACME", "M1").told(Observation(at(4), powered=False))])

    field.send(esm(4, 7))

    assert asked(field.round()) == [("M1", 2, 2)]


def test_a_meter_of_end_readings_is_asked_only_for_its_midnights(field):
    daily = replace(HOURLY, ends_only=True, end_readings=EndReadings.MIDNIGHT)
    field.meter(1, (1, 1), (60, 60), metadata=daily)

    pieces = [field.answer(field.round(), daily) for _ in range(3)]

    assert pieces == [[("M1", 48, 48)], [("M1", 24, 24)], []]


def test_a_masked_channel_comes_only_when_an_operator_asks(field):
    field.meter(1, (1, 6), metadata=MASKED)
    assert field.round() == []

    wanted = {"from": iso(at(0)), "to": iso(at(6)), "channels": [2]}
    [made] = field.client.post("meters/M1/backfill", wanted)["operations"]
    assert (made["requested_by"], field.statuses()) == ("admin", [0] * 6)
    pieces = [field.answer(field.round(), MASKED) for _ in range(3)]

    assert (pieces, field.operations()) == ([[("M1", 3, 6)], [("M1", 1, 2)], []], [])
    masked = [r["value"] for r in field.readings() if r["quantity"] == "interval_received_kwh"]
    assert masked == list("123456")


def test_what_was_cancelled_can_be_requested_even_outside_the_period(field):
    field.meter(1, (1, 1), (4, 4))
    field.sweep()
    [operation] = field.operations(meter_no="M1")

    assert field.client.delete(path(operation))["reason"] == "cancelled"
    assert (field.collect(), field.statuses()) == ([], [0, -2, -2, 0])
    with pytest.raises(ApiError, match="was given up"):
        field.client.patch(path(operation), {"priority": 1})

    field.configure(backfillPeriod=1)
    field.client.post("meters/M1/backfill", {"from": iso(at(1)), "to": iso(at(3))})
    field.answer(field.round())
    assert (field.round(), field.statuses(), field.operations()) == ([], [0, 1, 1, 0], [])
    assert len(field.client.get("audit", noun="backfill")["entries"]) == 2


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"from": "yesterday"}, "not an ISO 8601 time"),
        ({"from": iso(at(3)), "to": iso(at(2))}, "must be earlier"),
        ({"from": iso(at(99))}, "in the future"),
        ({"from": iso(at(-9)), "to": iso(at(-1))}, "no sample point"),
        ({"from": iso(at(1)), "channels": [2]}, "no channel 2"),
        ({"from": iso(at(1)), "data_set": 2}, "no metadata for data set 2"),
        ({"from": iso(at(1)), "priority": 100}, "priority"),
    ],
)
def test_a_bad_request_names_its_cause(field, body, cause):
    field.meter(1, (1, 4))

    with pytest.raises(ApiError, match=cause):
        field.client.post("meters/M1/backfill", body)

    assert field.operations() == []


def test_data_that_arrives_during_a_turn_is_not_called_missing_again(field, monkeypatch):
    field.meter(1, (1, 1), (10, 10))
    commit = Transaction.commit

    def overtaken(transaction):
        if transaction.size > 1:
            monkeypatch.setattr(Transaction, "commit", commit)
            field.send(esm(6, 9))
        return commit(transaction)

    monkeypatch.setattr(Transaction, "commit", overtaken)

    assert (asked(field.round()), field.spans()) == ([("M1", 2, 5)], [(1, 5)])


def test_an_execution_that_stops_in_mid_round_is_picked_up_with_nothing_lost(field, monkeypatch):
    def stop_at_the_second(transaction, seen, crowded):
        if seen.meter_no == "M2":
            raise SystemExit
        return serving.serve(transaction, seen, crowded=crowded)

    monkeypatch.setattr(serving, "_UNHURRIED_REQUESTS", 1)
    field.meter(1, (1, 2), (11, 11))
    field.meter(2, (1, 1), (10, 10))
    field.answer(field.round())
    stopped = {"tenant": "ACME", "id": RUNS.get(run_key("ACME")).id}
    field.clock.advance(seconds=2)
    monkeypatch.setattr(rounds, "serve", stop_at_the_second)
    with pytest.raises(SystemExit):
        field.stack.invoke("BackfillFunction", stopped)
    monkeypatch.setattr(rounds, "serve", serving.serve)

    assert field.answer(field.round(10)) == [("M1", 3, 6)]  # the execution might still be alive
    assert field.answer(field.round()) == [("M2", 2, 5)]
    assert field.operations() == []
    assert field.stack.invoke("BackfillFunction", stopped)["state"] == "replaced"


@pytest.mark.parametrize(("heard_again", "executions"), [(6, 0), (10, 0), (11, 1)])
def test_only_a_gap_of_over_two_messages_starts_an_execution(field, heard_again, executions):
    field.meter(1, (1, 1), (heard_again, heard_again))

    assert len(field.round()) == 1
    assert len(field.stack.executions("BackfillMachine")) == executions


def test_a_gap_that_is_never_answered_does_not_keep_the_meters_others_waiting(field):
    field.meter(1, (1, 1), (3, 3), (5, 5))

    firsts = [first for _ in range(6) for _, first, _ in asked(field.round(120))]

    assert firsts == [4, 4, 4, 4, 2, 2]


@pytest.mark.workflows
def test_the_workflow_runs_rounds_until_nothing_is_left(stack, admin):
    recent = replace(HOURLY, changed_at=HOURLY.end_by(clock.now() - timedelta(hours=12)))
    field = BackfillField(stack, admin, None)
    admin.patch("settings", {SWITCH: 1})
    field.meter(1, (1, 1), (11, 11), metadata=recent)

    def ended():
        field.answer(field.collect(), recent)
        [arn] = [each["executionArn"] for each in stack.executions("BackfillMachine")]
        status = aws.call("stepfunctions", "describe_execution", executionArn=arn)["status"]
        return status != "RUNNING" and status

    stack.invoke("BackfillSweepFunction", {})

    assert eventually(ended) == "SUCCEEDED"
    assert field.statuses() == [0, *[1] * 9, 0]
    assert admin.get("backfill/status")["running"] is False
