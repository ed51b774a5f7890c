"""Usage through the public routes: the API, the command's files and the daily export."""

import json
from datetime import timedelta
from decimal import Decimal

import pytest
from greenbutton_objects import parse
from lxml import etree
from typer.testing import CliRunner

from metergate.domain.esm.samples import ChannelStatus, IntervalStatus
from metergate.domain.exports import Format
from metergate.protocols.exports import USAGE_WRITERS
from metergate.web.api.routes import usage as route
from metergate_tools import export_files
from metergate_tools.cli.commands import export as export_command
from metergate_tools.cli.commands import usage as usage_command
from metergate_tools.cli.main import app
from metergate_tools.client import ApiError
from tests.integration.test_exports import Utility
from tests.support.cmep import cmep_points
from tests.support.esm import HOURLY, SETUP, START, at, esm
from tests.support.exports import csv_rows, exported, exported_file
from tests.support.messages import NOON, summation, upload

MINUTE = timedelta(minutes=1)
FIRST, SECOND = "2026-02-27", "2026-02-28"


@pytest.fixture
def utility(stack, admin, frozen):
    """M1 counts from 27 February, and its nth hour holds n Wh. It is now noon on 1 March."""
    utility = Utility(stack, admin)
    utility.send(SETUP, HOURLY)
    return utility


def hours(first, last, **options):
    """With the register at the end of the last."""
    return esm(first, last, end_readings={last - first: {1: sum(range(last + 1))}}, **options)


def usage(client, meter_no="M1", **query):
    return list(client.each(f"meters/{meter_no}/usage", "usage", **query))


def download(client, meter_no, **query):
    login = (client.connection.user, client.connection.password)
    url = f"/api/v1/tenants/ACME/meters/{meter_no}/export"
    return client.send("GET", url, params=query, auth=login)


def read_by_greenbutton_objects(document, tmp_path):
    """Each interval's length and Wh."""
    (tmp_path / "usage.xml").write_bytes(document)
    (point,) = parse.parse_feed(str(tmp_path / "usage.xml"))
    found = (each for channel in point.meterReadings for each in channel.intervalReadings)
    return [(each.timePeriod.duration.seconds, each.value) for each in found]


def test_a_gap_is_estimated_to_the_registers_multiplied_and_gives_way(utility, admin, tmp_path):
    admin.patch("meters/M1", {"multiplier": 40})
    utility.send(hours(1, 20), hours(29, 48))
    days = {"from": FIRST, "to": SECOND}

    first, second = usage(admin, every="day", **days)
    assert (first["start"], first["end"]) == ("2026-02-27T00:00:00Z", "2026-02-28T00:00:00Z")
    assert {first["quality"], second["quality"]} == {"estimated"}
    assert Decimal(first["value"]) + Decimal(second["value"]) == Decimal("47.04")
    assert usage(admin, every="month", **days) == [
        first | {"end": "2026-03-01T00:00:00Z", "value": "47.04"}
    ]
    bare = usage(admin, estimates="false", **days)
    assert [each["quality"] for each in bare] == ["actual"] * 20 + ["missing"] * 8 + ["actual"] * 20
    document = download(admin, "M1", content="usage", format="greenbutton", **days).content
    assert sum(wh for _, wh in read_by_greenbutton_objects(document, tmp_path)) == 47_040

    utility.send(hours(21, 28))
    assert [(e["value"], e["quality"]) for e in usage(admin, every="day", **days)] == [
        ("12", "actual"),
        ("35.04", "actual"),
    ]


def test_pages_and_single_days_hold_the_same_values_as_one_reply(utility, admin, monkeypatch):
    utility.send(hours(1, 20), hours(29, 48))
    whole = usage(admin)
    assert [each["quality"] for each in whole[48:]] == ["missing"] * 12  # up to now, and no further
    assert usage(admin, limit=25) == whole
    days = (FIRST, SECOND, "2026-03-01")
    assert [e for day in days for e in usage(admin, **{"from": day, "to": day})] == whole

    months = usage(admin, every="month")
    monkeypatch.setattr(route, "PAGE_SECONDS", -1)
    assert admin.get("meters/M1/usage", every="month")["usage"] == months[:1]
    assert usage(admin, every="month") == months


def test_an_eagles_registers_become_intervals_that_importers_read(utility, admin, tmp_path):
    report = utility.gateway(1)
    for number in range(7):
        report(NOON - (60 - 5 * number) * MINUTE, 600_000 + 100 * number)
    assert [
        (each["end"], each["value"], each["quality"], each["flags"])
        for each in usage(admin, "E1", **{"from": "2026-03-01T11:00Z", "to": "2026-03-01T11:30Z"})
        if each["quantity"] == "delivered_kwh"
    ] == [(f"2026-03-01T11:{end}:00Z", "0.3", "actual", ["derived"]) for end in (15, 30)]

    admin.patch("settings", {"export.currency": "cad"})
    document = download(admin, "E1", content="usage", format="greenbutton").content
    assert [each for each in read_by_greenbutton_objects(document, tmp_path) if each[1]] == [
        (900, 300)
    ] * 2
    for kind in etree.fromstring(document).iterfind(".//{*}ReadingType"):
        assert (kind.findtext("{*}currency"), kind.findtext("{*}intervalLength")) == ("124", "900")


def test_the_command_writes_the_same_usage_files_as_the_api(utility, admin):
    utility.send(hours(1, 20), hours(29, 48))
    for format in Format:
        built = USAGE_WRITERS[format].document(
            *export_files.meter_usage(admin, "M1", None, None), NOON
        )
        assert "".join(built) == download(admin, "M1", content="usage", format=format.value).text


def test_the_commands_show_local_days_and_refuse_a_workbook(utility, admin, monkeypatch, tmp_path):
    for command in (usage_command, export_command):
        monkeypatch.setattr(command, "connect", lambda: admin)
    admin.patch("meters/M1", {"time_zone": "Europe/Paris"})
    utility.send(hours(1, 48))
    shown = CliRunner().invoke(app, ["usage", "M1", "--from", SECOND, "--to", SECOND]).stdout
    assert shown.splitlines()[1].split() == [
        *(SECOND, "00:00+01:00", "2026-03-01", "00:00+01:00"),
        *("delivered_kwh", "0.852", "kWh", "actual"),
    ]
    for name in ("m1.cmep", "m1.xlsx"):
        CliRunner().invoke(app, ["export", "meter", "M1", "-o", str(tmp_path / name)])
    assert [(file.name, file.read_text()[:7]) for file in tmp_path.glob("m1.*")] == [
        ("m1.cmep", "MEPMD01")
    ]


def test_readings_show_the_checks_flags_and_their_export_does_not(utility, admin):
    wrong_register = esm(5, 8, end_readings={3: {1: 9000}})
    overflow = {0: IntervalStatus(0, {1: ChannelStatus.OVERFLOW})}
    utility.send(hours(1, 4), wrong_register, esm(9, 9, plus=500), esm(10, 10, statuses=overflow))
    flags = [each["flags"] for each in utility.readings()]
    assert flags == [[]] * 4 + [["sum_check"]] * 4 + [["spike"], ["overflow"]]
    assert {row["flags"] for row in csv_rows(utility.download().text)} == {"", "overflow"}

    admin.patch("settings", {"usage.sumToleranceWh": 9000, "usage.spikePercent": 0})
    assert [each["flags"] for each in utility.readings()] == [[]] * 9 + [["overflow"]]


@pytest.mark.parametrize("query", [{"every": "week"}, {"cursor": "x"}, {"from": "1 May"}])
def test_a_bad_request_names_its_cause(utility, admin, query):
    with pytest.raises(ApiError, match=next(iter(query))) as refusal:
        usage(admin, **query)
    assert refusal.value.status == 400


def test_a_daily_export_of_usage_gives_a_day_again_when_another_days_data_changes_it(
    utility, admin
):
    def export(day):
        rows = utility.export(day)
        return {d: {r["quality"] for r in rows if r["day"] == d} for d in {r["day"] for r in rows}}

    admin.patch("settings", {"export.content": "usage", "export.formats": "csv, cmep"})
    utility.send(hours(1, 20))
    assert export(FIRST) == {FIRST: {"actual", "missing"}}

    utility.send(hours(29, 48))  # nothing of the first day, but now its gap has an end
    both = {"actual", "estimated"}
    assert export(SECOND) == {FIRST: both, SECOND: both}
    (cmep,) = exported(admin, 2, "cmep")
    assert sum(point.value for point in cmep_points(cmep.decode())) == Decimal("1.176")
    assert export(SECOND) == {SECOND: both}

    utility.send(hours(25, 28))  # the second day's part, which leaves the first day's its share
    assert export(SECOND) == {FIRST: both, SECOND: {"actual"}}
    assert export(SECOND) == {SECOND: {"actual"}}


def test_cmep_is_written_only_on_request_and_names_a_meter_that_it_cannot_hold(utility, admin):
    utility.send(hours(1, 24))
    url = admin.post("gateways", {"mac": "0xd8d5b9000002", "meter_no": "Zähler"})["upload_url"]
    admin.send("POST", url, content=upload(summation(at(3), 5))).raise_for_status()
    utility.export(FIRST)
    before = json.loads(exported_file(admin, 1, "manifest.json"))
    assert {file["format"] for file in before["files"]} == {"csv", "greenbutton"}
    assert not {"content", "unwritten"} & before.keys()

    admin.patch("settings", {"export.formats": ["csv", "cmep"]})
    assert {row["meter_no"] for row in utility.export(FIRST)} == {"M1", "Zähler"}
    (unwritten,) = json.loads(exported_file(admin, 2, "manifest.json"))["unwritten"]
    refusal = download(admin, "Zähler", format="cmep")
    assert (refusal.status_code, refusal.json()["error"]) == (400, unwritten["reason"])
    points = [point for file in exported(admin, 2, "cmep") for point in cmep_points(file.decode())]
    assert [(p.unit, p.time, p.value) for p in points][-2:] == [
        ("KWH", START + timedelta(days=1), Decimal("0.024")),
        ("KWHREG", START + timedelta(days=1), Decimal("0.3")),
    ]
