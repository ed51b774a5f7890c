"""The command line, as an operator uses it."""

import json

import pytest

from metergate.protocols.xml_writer import element, leaf
from tests.support.cli import runner
from tests.support.eagle import MAC
from tests.support.esm import HOURLY, SETUP, Field, esm
from tests.support.messages import add_meters


@pytest.fixture
def run(admin, monkeypatch, capsys):
    return runner(admin, monkeypatch, capsys)


def test_a_dry_run_shows_the_mapping_and_the_values_and_stores_nothing(run, admin, tmp_path):
    file = tmp_path / "meters.csv"
    file.write_text("Nr,Radio ID,Service Address,TZ,Notes\n10023456.0,5400.0,12 Elm St,EST,x\n")

    rehearsal = run("meters", "import", file, "--map", "Nr=meter_no", "--dry-run")

    lines = [line.split() for line in rehearsal.out.splitlines()]
    assert ["Nr", "meter_no"] in lines
    assert ["Notes", "(ignored)"] in lines
    assert ["2", "created", "10023456", "5400", "12", "Elm", "St", "EST"] in lines
    assert rehearsal.err.splitlines()[1].startswith("Warning: The time zone EST has no daylight")
    assert len(rehearsal.err.splitlines()) == 2  # and no progress bar
    assert admin.get("meters")["meters"] == []
    assert run("meters", "import", file, "--map", "Nr=meter_no").code == 0
    assert "10023456" in run("meters", "search", "12", "elm").out


def test_a_date_in_to_includes_that_day_in_every_command(run, stack, admin, frozen):
    Field(stack, admin).send(SETUP, HOURLY, esm(21, 50))

    def listed(*command, day):
        return json.loads(run(*command, "--from", day, "--to", day, "--json").out)

    intervals = listed("readings", "list", "M1", "--series", "interval", day="2026-02-28")
    assert [each["time"][5:13] for each in intervals][::23] == ["02-28T01", "03-01T00"]
    assert len(intervals) == 24
    assert [each["subject"] for each in listed("audit", "list", "meters", day="2026-03-01")] == [
        "M1"
    ]
    assert listed("replay", "--timeout", 0, day="2026-03-01")["uploads"] == 3
    [asked] = listed("backfill", "request", "M1", day="2026-02-28")
    assert (asked["after"], asked["until"]) == ("2026-02-28T00:00:00Z", "2026-03-01T00:00:00Z")


def test_lists_changes_and_mistakes_behave_alike(run, admin):
    for meter_no in ("AB1", "AB2", "ab3"):
        admin.post("meters", {"meter_no": meter_no, "rate_code": "R1"})

    assert len(json.loads(run("meters", "list", "--prefix", "Ab", "--limit", 0, "--json").out)) == 3
    assert "Listing the first 2" in run("meters", "list", "--limit", 2).err
    assert run("meters", "change", "AB1").code == 2
    assert run("meters", "change", "AB1", "--rate-code", "").code == 0
    assert admin.get("meters/AB1")["rate_code"] is None
    assert "no meter [ NOPE ]" in run("deliveries", "--meter", "NOPE").err
    assert "is in the inventory" in run("gateways", "add", MAC, "AB2").err
    assert MAC in run("gateways", "show", "AB2").out


def test_a_setting_takes_what_people_type_and_says_what_is_wrong(run, admin, tmp_path):
    file = tmp_path / "rni.properties"
    file.write_bytes(
        b'Gateway.RateCodes="R1,R2"\nGateway.TouRateCodes=T1;T2\nesm.maxBackfillDays="45"\n'
        b"Multispeak.CBMR.DestinationUserId=O\x92Neil\nDefaultTimeZone=EST\n"
        b"Multispeak.CBMR.DestinationPassword=ENC(c2FtcGxl)\n"
    )

    imported = run("settings", "import", file, "--json")

    assert json.loads(imported.out)["used"] == {
        **{"Gateway.RateCodes": ["R1", "R2"], "Gateway.TouRateCodes": ["T1", "T2"]},
        **{"esm.maxBackfillDays": 45, "DefaultTimeZone": "EST"},
        "Multispeak.CBMR.DestinationUserId": "O\u2019Neil",
    }
    assert ("encrypted" in imported.out, "daylight saving" in imported.err) == (True, True)
    recoveries = "Multispeak.CBMR.ReadingChangedNotification.MaxAutoRecoveries"
    assert run("settings", "set", recoveries, "-1").code == 0
    refused = run("settings", "set", "Gateway.AllowSpacesInMeterNo", "yes")
    assert "[ yes ] must be true or false" in refused.err


def test_an_account_number_from_a_cis_is_kept(run, admin):
    def meter(number, account):
        where = element("utilityInfo", leaf("servLoc", "LW"), leaf("accountNumber", account))
        plate = element("nameplate", leaf("transponderID", number))
        return element("meter", leaf("meterNo", f"W{number}"), plate, where)

    assert add_meters(admin, meter(1, "555"), meter(2, "556")) == []

    assert admin.get("locations/LW")["account_number"] == "555"
    assert ["account_number", "556"] in map(str.split, run("meters", "show", "W2").out.splitlines())
