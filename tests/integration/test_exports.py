import base64
import json
from dataclasses import replace
from datetime import timedelta

import pytest

from metergate.adapters import aws, exports
from metergate.adapters.load_profile import GAPS, gaps_of
from metergate.adapters.store import put_all
from metergate.domain.errors import RetryableError
from metergate.domain.readings import Status
from metergate.services.exports import on_demand, tasks
from metergate.web.api.routes import exports as routes
from metergate_tools import export_files
from metergate_tools.client import ApiError
from tests.support.esm import HOURLY, SETUP, Field, esm
from tests.support.exports import csv_rows, exported, exported_file, exported_rows
from tests.support.messages import NOON, acting_as, new_user, summation, upload
from tests.support.streams import admitted


class Utility(Field):
    """moto has no stream into Lambda, so this plays the tables'."""

    def __init__(self, stack, client):
        super().__init__(stack, client)
        self.seen = {}

    def stream(self):
        tables, records = self.stack.dump(), []
        before, self.seen = self.seen, {}
        for table in ("ReadingsTable", "WorkTable"):
            changes = []
            for item in tables[table]:
                key = item["pk"]["S"], item["sk"]["S"]
                self.seen[key], old = item, before.get(key)
                if item != old:
                    keys = {name: item[name] for name in ("pk", "sk")}
                    change = {"Keys": keys, "NewImage": item, "OldImage": old}
                    changes.append({"eventName": "MODIFY" if old else "INSERT", "dynamodb": change})
            records += admitted("ExportWatchFunction", table, changes)
        event = json.dumps({"Records": records}, default=lambda b: base64.b64encode(b).decode())
        self.stack.invoke("ExportWatchFunction", json.loads(event))

    def send(self, *frames):
        super().send(*frames)
        self.stream()

    def export(self, day=None):
        number = self.client.post("exports", {"day": day})["number"]
        self.stack.drain()
        return exported_rows(self.client, number)

    def sweep(self):
        self.stack.invoke("ExportSweepFunction", {})
        self.stack.drain()
        return [(run["day"], run["state"]) for run in self.client.get("exports")["exports"]]

    def gateway(self, number):
        body = {"mac": f"0xd8d5b900{number:04}", "meter_no": f"E{number}"}
        url = self.client.post("gateways", body)["upload_url"]

        def report(time, wh):
            self.client.send("POST", url, content=upload(summation(time, wh))).raise_for_status()

        return report

    def download(self, **query):
        login = (self.client.connection.user, self.client.connection.password)
        return self.client.send(
            "GET", "/api/v1/tenants/ACME/meters/M1/export", params=query, auth=login
        )


@pytest.fixture
def utility(stack, admin, frozen):
    """M1 counts from 27 February, hour 1. It is now noon on 1 March."""
    utility = Utility(stack, admin)
    utility.send(SETUP, HOURLY)
    return utility


def values(rows):
    return [row["value"] and round(float(row["value"]) * 1000) for row in rows]


def hours(first, last):
    return list(range(first, last + 1))


def test_a_meter_is_exported_by_its_local_days_with_each_status(utility):
    utility.client.patch("meters/M1", {"time_zone": "America/Chicago"})
    utility.send(esm(1, 8), esm(13, 40), esm(9, 10))

    reply = utility.download(**{"from": "2026-02-27", "to": "2026-02-27"})

    rows = csv_rows(reply.text)
    assert values(rows) == [*hours(7, 10), "", "", *hours(13, 30)]
    assert [row["status"] for row in rows[:7]] == ["0", "0", "1", "1", "-1", "-1", "0"]
    assert reply.headers["content-type"] == "text/csv; charset=utf-8"
    assert reply.headers["content-disposition"] == 'attachment; filename="M1.csv"'


@pytest.mark.parametrize("limit", ["MAX_READINGS", "MAX_BYTES"])
def test_an_export_past_a_limit_is_refused_and_not_cut_short(utility, monkeypatch, limit):
    monkeypatch.setattr(on_demand, limit, 7)
    utility.send(esm(1, 8))

    reply = utility.download(format="Green Button")

    assert reply.status_code == 413
    assert "metergate export meter" in reply.json()["error"]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ({"format": "pdf"}, "not one of: csv, greenbutton"),
        ({"from": "1 March"}, "not an ISO 8601 time"),
        ({"from": "2026-03-02", "to": "2026-03-01"}, "is not earlier than"),
    ],
)
def test_a_bad_request_names_its_cause(utility, query, cause):
    assert cause in utility.download(**query).json()["error"]


def test_the_schedule_exports_each_day_once_after_its_delay_and_skips_none(utility, frozen):
    utility.send(esm(1, 56))
    assert utility.sweep() == []

    utility.client.patch("settings", {"export.daily": True, "export.formats": "CSV"})
    assert utility.sweep() == utility.sweep() == [("2026-02-28", "complete")]
    assert values(exported_rows(utility.client, 1)) == hours(25, 48)
    assert exported(utility.client, 1, "greenbutton") == []

    frozen.advance(hours=17, minutes=59)
    assert len(utility.sweep()) == 1
    frozen.advance(days=1, minutes=1)
    utility.sweep()
    assert [day for day, _ in utility.sweep()] == ["2026-03-02", "2026-03-01", "2026-02-28"]


def test_backfilled_and_corrected_days_are_exported_again_once(utility):
    utility.send(esm(1, 4), esm(9, 48))
    assert values(utility.export("2026-02-27")) == [*hours(1, 4), *[""] * 4, *hours(9, 24)]

    utility.send(esm(5, 8))
    assert values(utility.export("2026-02-28")) == hours(1, 48)
    utility.send(esm(48, 48, plus=100))
    corrected = utility.export("2026-03-01")
    assert (values(corrected), corrected[-1]["flags"]) == (hours(25, 48), "disputed")
    assert utility.export("2026-03-01") == []


def test_points_that_are_given_up_are_exported_again_with_that_fate(utility):
    utility.send(esm(1, 22), esm(27, 48))
    utility.export("2026-02-28")

    (gap,) = gaps_of("ACME", "M1")
    put_all(GAPS, [replace(gap, status=Status.GIVEN_UP)])
    utility.stream()

    statuses = [row["status"] for row in utility.export("2026-03-01")]
    assert statuses == ["0"] * 22 + ["-2"] * 4 + ["0"] * 22


def test_an_eagle_reading_that_is_weeks_late_is_exported(utility):
    report = utility.gateway(1)
    utility.export()

    report(NOON - timedelta(days=40), 5)
    utility.stream()

    assert {(row["meter_no"], row["day"]) for row in utility.export()} == {("E1", "2026-01-20")}


def test_data_that_is_on_time_is_not_noted_though_it_shares_a_block(utility):
    utility.client.patch("settings", {"DefaultTimeZone": "America/Chicago"})
    utility.send(esm(1, 54))
    utility.export("2026-02-28")

    utility.send(esm(55, 58), esm(51, 54))

    kinds = {item["kind"]["S"] for item in utility.stack.dump()["WorkTable"]}
    assert "late-day" not in kinds


def test_a_change_during_an_export_is_in_the_next(utility, monkeypatch):
    utility.send(esm(1, 4), esm(13, 24))
    utility.export("2026-02-27")
    utility.send(esm(5, 8))
    write = exports.write_file

    def overtaken(*file):
        monkeypatch.setattr(exports, "write_file", write)
        utility.send(esm(9, 12))
        return write(*file)

    monkeypatch.setattr(exports, "write_file", overtaken)

    assert values(utility.export()).count("") == 4
    assert values(utility.export()) == hours(1, 24)


def test_a_change_of_zone_leaves_no_hour_out(utility, frozen):
    utility.send(esm(1, 56))
    first = utility.export("2026-02-27")
    frozen.advance(minutes=1)

    utility.client.patch("meters/M1", {"time_zone": "America/Chicago"})

    assert set(values(first + utility.export("2026-02-28"))) == set(hours(1, 54))


def test_late_data_is_exported_though_a_new_zone_moves_it_to_another_day(utility, frozen):
    report = utility.gateway(1)
    utility.export("2026-02-27")
    report(NOON - timedelta(days=40, hours=11), 5)
    utility.stream()
    frozen.advance(minutes=1)

    utility.client.patch("meters/E1", {"time_zone": "America/Chicago"})

    assert {row["day"] for row in utility.export("2026-02-28")} == {"2026-01-19"}


@pytest.mark.parametrize("limit", ["METERS_PER_PART", "READINGS_PER_PART"])
def test_a_fleet_is_cut_into_parts_that_hold_each_meter_once(utility, monkeypatch, limit):
    monkeypatch.setattr(tasks, limit, 1)
    monkeypatch.setattr(tasks, "PARTS_PER_CUT", 2)
    for number in range(20):
        utility.gateway(number)(NOON - timedelta(days=1), 1000 + number)

    rows = [row for row in utility.export() if row["quantity"] == "delivered_kwh"]

    assert sorted(values(rows)) == hours(1000, 1019)
    assert len(exported(utility.client, 1)) == utility.client.get("exports/1")["meters"] == 20


def test_a_failure_is_visible_has_no_manifest_and_is_made_good(utility, monkeypatch, frozen):
    utility.send(esm(1, 4), esm(9, 48))
    utility.export("2026-02-27")
    utility.send(esm(5, 8))

    def refused(*file):
        raise RetryableError("s3 is busy (SlowDown)")

    with monkeypatch.context() as patch:
        patch.setattr(exports, "write_file", refused)
        with pytest.raises(ApiError, match="has no file"):
            utility.export()
    run = utility.client.get("exports/2")
    assert (run["state"], run["manifest"]) == ("retrying", None)
    assert run["error"] == "s3 is busy (SlowDown)"
    with pytest.raises(ApiError, match="Export 2 has not finished"):
        utility.export()

    frozen.advance(minutes=20)

    assert utility.sweep()[0] == ("2026-02-28", "complete")
    assert values(exported_rows(utility.client, 2)) == hours(1, 48)


def test_two_workers_on_one_task_export_it_once(utility, monkeypatch):
    utility.send(esm(25, 48))
    write = exports.write_file

    def raced(*file):
        monkeypatch.setattr(exports, "write_file", write)
        for task in exports.tasks_of(next(exports.newest_runs("ACME"))):
            tasks.take(task)
        return write(*file)

    monkeypatch.setattr(exports, "write_file", raced)

    assert values(utility.export()) == hours(25, 48)
    assert utility.client.get("exports/1")["readings"] == 24


def test_a_fetch_joins_the_pieces_and_refuses_a_damaged_file(utility, monkeypatch, tmp_path):
    utility.send(esm(25, 48))
    utility.export()
    listed = json.loads(exported_file(utility.client, 1, "manifest.json"))["files"][0]["key"]
    whole = exported_file(utility.client, 1, listed)
    monkeypatch.setattr(routes, "PIECE_BYTES", 300)

    assert export_files.fetch(utility.client, 1, tmp_path / "sound", print) == 2
    assert (tmp_path / "sound" / listed.rpartition("/")[2]).read_bytes() == whole

    aws.call("s3", "put_object", Bucket="exportbucket", Key=listed, Body=whole[:-1])
    with pytest.raises(export_files.CommandError, match="checksum"):
        export_files.fetch(utility.client, 1, tmp_path / "damaged", print)
    assert list((tmp_path / "damaged").iterdir()) == []


def test_exports_are_for_their_tenant_and_its_permitted_users(utility, admin):
    utility.export()
    admin.post("/tenants", {"id": "OTHER"})
    clerk = new_user(admin, "clerk", ["Get Meter", "Operate"])

    with pytest.raises(ApiError, match="no export number 1"):
        acting_as(admin, tenant="OTHER").get("exports/1/files/manifest.json")
    for path in ("exports", "exports/1", "exports/1/files/manifest.json", "meters/M1/export"):
        with pytest.raises(ApiError, match="Get Meter Read"):
            clerk.get(path)
    with pytest.raises(ApiError, match="no later than today"):
        admin.post("exports", {"day": "2026-03-02"})
    assert admin.post("exports")["day"] == "2026-02-28"


def test_an_edit_is_exported_again_and_so_is_its_undoing(utility):
    utility.send(esm(1, 24))
    utility.export("2026-02-27")
    body = {"quantity": "interval_delivered_kwh", "time": "2026-02-28T00:00", "reason": "test"}

    edit = utility.client.post("meters/M1/edits", body | {"value": "0.5"})
    utility.stream()
    assert values(utility.export("2026-02-28")) == [*hours(1, 23), 500]

    utility.client.delete(f"meters/M1/edits/{edit['id']}")
    utility.stream()
    assert values(utility.export("2026-02-28")) == hours(1, 24)
