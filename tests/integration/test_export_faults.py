"""No meter, block or stream record holds up a tenant's exports, and nothing is lost to one."""

import json
from datetime import timedelta

import pytest

from metergate.adapters import aws
from metergate.adapters.exports import LATE_DAYS
from metergate.adapters.store import put_all
from metergate.domain.errors import RetryableError
from metergate.domain.export_runs import LateDay
from metergate.services import readings
from metergate_tools.client import ApiError
from tests.integration.test_exports import Utility
from tests.support.esm import HOURLY, SETUP, Field, esm
from tests.support.exports import exported_file, exported_rows
from tests.support.messages import NOON
from tests.support.tampering import hidden_from_reads, make_unreadable, restore

DAY = timedelta(days=1)


@pytest.fixture
def utility(stack, admin, frozen):
    """E1 and E2 each have a reading at noon on 27 and 28 February."""
    utility = Utility(stack, admin)
    utility.reports = [utility.gateway(1), utility.gateway(2)]
    for report in utility.reports:
        report(NOON - 2 * DAY, 1000)
        report(NOON - DAY, 2000)
    utility.stream()
    return utility


def manifest(admin, number):
    return json.loads(exported_file(admin, number, "manifest.json"))


def days(rows):
    return sorted({(row["meter_no"], row["day"][8:]) for row in rows})


@pytest.mark.parametrize(("table", "key"), [("ReadingsTable", "#E2#"), ("FleetTable", " E2")])
def test_a_meter_that_cannot_be_read_is_listed_and_follows_later(utility, admin, table, key):
    sound = make_unreadable(utility.stack, table, key)

    assert days(utility.export("2026-02-27")) == [("E1", "27")]
    [omitted] = manifest(admin, 1)["omitted"]
    assert (omitted["meter_no"], omitted["first"]) == ("E2", "2026-02-27")
    assert [admin.get("exports/1")[name] for name in ("state", "omitted")] == ["complete", 1]

    restore(table, sound)
    assert days(utility.export("2026-02-28")) == [("E1", "28"), ("E2", "27"), ("E2", "28")]


def test_late_days_past_a_meters_time_wait_for_the_next_export(utility, admin, frozen, monkeypatch):
    put_all(LATE_DAYS, [LateDay("ACME", "E1", NOON.date() - DAY * n, "t") for n in range(2, 7)])
    between = readings.between

    def slow(*arguments):
        frozen.advance(seconds=25)
        return between(*arguments)

    monkeypatch.setattr(readings, "between", slow)
    utility.export("2026-02-28")
    utility.export("2026-02-28")

    [omitted] = manifest(admin, 1)["omitted"]
    assert (omitted["first"], omitted["last"]) == ("2026-02-23", "2026-02-24")
    assert manifest(admin, 2)["omitted"] == []
    assert manifest(admin, 2)["emptied"][0]["first"] == "2026-02-23"


def test_an_abandoned_export_keeps_its_files_and_the_next_has_its_day(utility, admin, monkeypatch):
    between = readings.between

    def failing(meter, *rest):
        if meter.meter_no == "E2":
            raise RetryableError("dynamodb is busy")
        return between(meter, *rest)

    with monkeypatch.context() as patched:
        patched.setattr(readings, "between", failing)
        admin.post("exports", {"day": "2026-02-27"})
        utility.stack.drain()

    assert admin.post("exports/1/abandon")["state"] == "abandoned"
    assert manifest(admin, 1)["abandoned"]
    assert days(exported_rows(admin, 1)) == [("E1", "27")]
    assert {("E2", "27"), ("E2", "28")} <= set(days(utility.export("2026-02-28")))
    with pytest.raises(ApiError, match="is complete"):
        admin.post("exports/2/abandon")


def test_a_manifest_waits_for_a_part_that_does_not_show_yet(utility, admin, frozen):
    with hidden_from_reads("ACME#export-parts#1", 1) as left:
        admin.post("exports", {"day": "2026-02-27"})
        utility.stack.drain()
    assert (left, admin.get("exports/1")["state"]) == ([0], "retrying")
    frozen.advance(minutes=20)
    utility.sweep()

    assert days(exported_rows(admin, 1)) == [("E1", "27"), ("E2", "27")]


@pytest.mark.parametrize(("table", "key"), [("ReadingsTable", "#E2#"), ("FleetTable", " E2")])
def test_what_cannot_be_read_holds_up_no_other_stream_record(utility, table, key):
    utility.export("2026-02-27")
    for report in utility.reports:
        report(NOON - 3 * DAY, 500)
    make_unreadable(utility.stack, table, key)

    utility.stream()

    assert ("E1", "26") in days(utility.export("2026-02-28"))


def test_the_day_of_a_reading_whose_record_is_unreadable_is_exported_again(utility):
    utility.export("2026-02-27")
    utility.reports[1](NOON - 3 * DAY, 500)
    sound = make_unreadable(utility.stack, "ReadingsTable", "#E2#")
    utility.stream()

    restore("ReadingsTable", sound)

    assert ("E2", "26") in days(utility.export("2026-02-28"))


def test_so_is_the_day_of_a_block(utility):
    utility.export("2026-02-28")
    Field.send(utility, SETUP, HOURLY, esm(1, 4))
    sound = make_unreadable(utility.stack, "ReadingsTable", "#blocks#")
    utility.stream()

    restore("ReadingsTable", sound)

    assert ("M1", "27") in days(utility.export("2026-02-28"))


def test_a_stream_record_whose_days_are_unknown_leaves_a_notice_for_the_alarm(utility, admin):
    admin.post("meters/E1/backfill", {"from": "2026-02-01"})
    make_unreadable(utility.stack, "WorkTable", "ACME#gap#E1")

    utility.stream()

    queue = utility.stack.refs["ExportDeadLetters"]
    [notice] = aws.call("sqs", "receive_message", QueueUrl=queue)["Messages"]
    assert "ACME#gap#E1 2026-0" in notice["Body"]


def test_cancelling_a_request_for_data_marks_no_day_as_changed(utility, admin):
    utility.export("2026-02-27")
    [asked] = admin.post("meters/E1/backfill", {"from": "2025-01-01"})["operations"]
    admin.delete(f"meters/E1/backfill/{asked['id']}")

    utility.stream()

    assert not [i for i in utility.stack.dump()["WorkTable"] if i["kind"]["S"] == "late-day"]
