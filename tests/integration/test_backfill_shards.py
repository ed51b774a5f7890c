"""Gap discovery and backfill rounds that are shared among several functions."""

import json
from dataclasses import replace
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from metergate.adapters import aws, clock
from metergate.adapters.backfill import RUNS, TURNS, best_ready, run_key
from metergate.adapters.completeness import SURVEYS, survey_key
from metergate.adapters.store import put_all
from metergate.domain.backfill import BackfillQueueEntry, QueueShard
from metergate.domain.gaps import Rank
from metergate.services.backfill import rounds, survey
from tests.support.backfill import BackfillField, asked
from tests.support.esm import HOURLY
from tests.support.messages import NOON
from tests.support.waiting import eventually


@pytest.fixture
def field(stack, admin, frozen):
    return BackfillField(stack, admin, frozen)


def executions(stack):
    arns = (each["executionArn"] for each in stack.executions("BackfillMachine"))
    return [aws.call("stepfunctions", "describe_execution", executionArn=arn) for arn in arns]


@pytest.fixture
def fleet(field, monkeypatch):
    """Six meters, of which a sweep surveys one. A shard has two."""
    for name, value in {"SLICE_METERS": 1, "MAX_SLICES": 1, "SHARD_METERS": 2}.items():
        monkeypatch.setattr(survey, name, value)
    for number in range(1, 7):
        field.meter(number, (1, 60))
    return field


def sweep(field, minutes=1):
    """The input of every execution so far."""
    field.clock.advance(minutes=minutes)
    field.stack.invoke("SurveyFunction", {})
    return [json.loads(each["input"]) for each in executions(field.stack)]


def finish(field, state):
    while field.stack.invoke("BackfillFunction", state)["state"] == "running":
        pass


def totals(field):
    return [(day["meters"], day["stored"]) for day in field.client.get("completeness")["days"]]


EACH_ONCE = [(6, 144), (6, 144), (6, 72)]


def test_a_pass_ends_with_its_last_shard_and_counts_each_meter_once(fleet, monkeypatch):
    monkeypatch.setattr(survey, "_STEP_SECONDS", 0)
    first, second = sweep(fleet)
    finish(fleet, second)
    finish(fleet, second)
    sweep(fleet)
    sweep(fleet)
    assert (fleet.client.get("completeness")["current"]["meters"], totals(fleet)) == (4, [])

    finish(fleet, first)
    sweep(fleet)

    assert totals(fleet) == EACH_ONCE


def test_a_stalled_shard_is_taken_over_and_its_first_execution_adds_nothing(fleet, monkeypatch):
    stalled, healthy = sweep(fleet)
    finish(fleet, healthy)
    surveyed = survey._surveyed

    def overtaken(*arguments):
        monkeypatch.setattr(survey, "_surveyed", surveyed)
        fleet.clock.advance(minutes=6)
        fleet.stack.invoke("SurveyFunction", {})
        [revived] = SURVEYS.get(survey_key("ACME")).shards
        finish(fleet, stalled | {"survey_shard": revived.id})
        return surveyed(*arguments)

    monkeypatch.setattr(survey, "_surveyed", overtaken)
    finish(fleet, stalled)

    assert len(sweep(fleet)) == 3
    assert totals(fleet) == EACH_ONCE


def test_no_more_shards_run_at_once_than_the_setting_allows(fleet):
    fleet.configure(gapDiscoveryWorkers=1)
    [only] = sweep(fleet)
    assert sweep(fleet) == [only]

    finish(fleet, only)

    assert len(sweep(fleet)) == 1  # the sweep has come too near the end for another


@given(st.integers(1, 10_000), st.sampled_from([8, 16, 24, 32, 40]))
def test_the_shards_shares_add_up_to_the_budget(budget, count):
    assert sum(QueueShard(number, count).share_of(budget) for number in range(count)) == budget


@pytest.mark.usefixtures("stack")
def test_each_meter_in_line_is_in_exactly_one_shard():
    names = [f"M{number}" for number in range(60)]
    put_all(TURNS, (BackfillQueueEntry("ACME", name, Rank(30, NOON), NOON) for name in names))

    found = [t.meter_no for n in range(24) for t in best_ready("ACME", 1, QueueShard(n, 24))]

    assert sorted(found) == sorted(names)


def test_a_sharded_round_keeps_the_budget_and_asks_no_meter_twice(field, monkeypatch):
    monkeypatch.setattr(rounds, "SHARDED_FROM", 1)
    field.configure(backfillRequestsPerRound=8)
    field.meter(1, (1, 1), (11, 11))
    field.answer(field.round())
    for number in range(2, 12):
        field.meter(number, (1, 1), (3, 3))
    field.clock.advance(seconds=2)
    state = {"tenant": "ACME", "id": RUNS.get(run_key("ACME")).id}

    shards = field.stack.invoke("BackfillFunction", state)["shards"]
    served = [field.stack.invoke("BackfillFunction", shard) for shard in shards]
    reply = field.stack.invoke("BackfillFunction", state | {"served": served})

    first = [meter for meter, *_ in asked(field.collect())]
    assert 1 < len(first) == field.client.get("backfill/status")["last_round"]["requests"] <= 8
    assert reply == {"state": "running", "wait": 2}
    for shard in shards * 2:
        field.stack.invoke("BackfillFunction", shard)
    rest = [meter for meter, *_ in asked(field.collect())]
    assert sorted(first + rest) == sorted(f"M{number}" for number in range(1, 12))


@pytest.mark.workflows
def test_the_workflow_runs_sharded_rounds_until_nothing_is_left(stack, admin, monkeypatch):
    monkeypatch.setattr(rounds, "SHARDED_FROM", 1)
    recent = replace(HOURLY, changed_at=HOURLY.end_by(clock.now() - timedelta(hours=12)))
    field = BackfillField(stack, admin, None)
    admin.patch("settings", {"ngb.esmBackfill.checkNewWorkSleepTime": 1})
    field.meter(1, (1, 1), (11, 11), metadata=recent)

    def ended():
        field.answer(field.collect(), recent)
        [execution] = executions(stack)
        return execution["status"] != "RUNNING" and execution["status"]

    stack.invoke("BackfillSweepFunction", {})

    assert eventually(ended) == "SUCCEEDED"
    assert field.statuses() == [0, *[1] * 9, 0]
    assert RUNS.get(run_key("ACME")).shard_tasks > 0
