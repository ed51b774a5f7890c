"""Radios that answer late, or not at all."""

from dataclasses import replace
from datetime import timedelta

import pytest

from metergate.adapters.load_profile import GAPS, gaps_of
from metergate.adapters.radios import pings_of
from tests.support.backfill import BackfillField, asked
from tests.support.esm import HOURLY, SETUP, TRANSPONDER, esm, frame
from tests.support.tampering import hidden_from_reads


@pytest.fixture
def field(stack, admin, frozen):
    return BackfillField(stack, admin, frozen)


def requests_to_fill(field, latency, every=5):
    """Run rounds until no gap is left, with each answer coming `latency` seconds late."""
    on_air, count = [], 0
    while any(gap.open for gap in gaps_of("ACME", "M1")):
        assert count < 40
        field.clock.advance(seconds=every)
        field.answer([request for due, request in on_air if due <= field.clock.now])
        on_air = [each for each in on_air if each[0] > field.clock.now]
        field.client.post("backfill/run")
        sent = field.collect()
        count += len(sent)
        on_air += [(field.clock.now + timedelta(seconds=latency), each) for each in sent]
    return count


def test_three_messages_cost_three_requests_when_answers_take_45_seconds(field):
    field.meter(1, (1, 4), (17, 20))

    assert requests_to_fill(field, latency=45, every=9) == 3
    assert set(field.statuses()) == {0, 1}


def test_a_lost_request_is_soon_repeated_once_the_collector_is_known_to_be_quick(field):
    field.meter(1, (1, 4), (13, 16))
    field.answer(field.round())
    assert asked(field.round()) == [("M1", 5, 8)]

    field.clock.advance(seconds=4)
    field.client.post("backfill/run")

    assert asked(field.collect()) == [("M1", 5, 8)]


def test_a_gaps_older_part_is_fetched_though_the_meter_is_silent_about_the_newest(field):
    field.configure(backfillAttempts=3, backfillRetrySeconds=1)
    field.meter(1, (1, 4), (19, 22))

    for _ in range(12):
        for request in field.round():
            [(_, first, last)] = asked([request])
            if first <= 12:
                field.send(
                    replace(esm(int(first), min(int(last), 12)), request_id=request.request_id)
                )

    assert field.spans() == []
    assert field.spans(state="given_up") == [(12, 18)]


def test_a_turn_outlives_a_query_that_does_not_show_its_gap_yet(field):
    field.meter(1, (1, 4), (9, 12))
    [gap] = gaps_of("ACME", "M1")

    with hidden_from_reads(GAPS.key(gap).partition, 1) as left:
        assert (field.round(), left) == ([], [0])

    assert asked(field.round()) == [("M1", 5, 8)]


def step(field, seconds=0):
    field.clock.advance(seconds=seconds)
    [ping] = pings_of("ACME", TRANSPONDER)
    state = {"tenant": "ACME", "transponder": TRANSPONDER, "data_set": 1, "id": ping.id}
    return field.stack.invoke("MetadataPingFunction", state)


def test_a_metadata_ping_waits_for_a_slow_answer(field):
    field.send(SETUP, esm(1, 4))
    requests, waited, wait = [], 0, 0
    while (waited := waited + wait) < 45:
        wait = step(field, wait)["wait"]
        requests += field.collect()

    assert len(requests) == 1
    field.send(frame(HOURLY, request_id=requests[0].request_id))
    assert field.held() == []


def test_a_failed_metadata_ping_is_followed_by_no_other_for_a_day(field):
    field.configure(metaPingAttempts=1)
    field.send(SETUP, esm(1, 4))
    assert step(field, step(field)["wait"])["state"] == "failed"

    field.clock.advance(hours=23)
    field.send(esm(5, 8))
    assert len(field.stack.executions("MetadataPingMachine")) == 1
    field.clock.advance(hours=1)
    field.send(esm(9, 12))
    assert len(field.stack.executions("MetadataPingMachine")) == 2


def test_an_overdue_metadata_ping_gets_one_new_execution_not_one_a_minute(field):
    field.send(esm(1, 4))
    for _ in range(5):
        field.clock.advance(minutes=2)
        field.stack.invoke("MetadataSweepFunction", {})

    assert len(field.stack.executions("MetadataPingMachine")) == 2
