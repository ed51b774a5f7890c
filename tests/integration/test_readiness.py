"""Which meters of a billing cycle cannot be billed."""

from datetime import timedelta

import pytest

from metergate_tools.client import ApiError
from tests.support.cli import runner
from tests.support.console import Console
from tests.support.messages import NOON, summation, upload

HOUR = timedelta(hours=1)
READS = {
    "GOOD": {3: 5000, 2: 6000},
    "FELL": {3: 5000, 2: 6000, 1: 40},
    "STALE": {100: 5000},
    "MUTE": {},
}
"""Watt-hours, by how many hours before noon."""


@pytest.fixture(autouse=True)
def _cycle(admin, frozen):
    rows = [{"meter_no": no, "billing_cycle": "07"} for no in (*READS, "BARE")]
    rows.append({"meter_no": "ELSE", "billing_cycle": "70"})
    admin.post("meter-imports", {"meters": rows, "install": True})
    for number, (meter_no, reads) in enumerate(READS.items()):
        mac = f"0xd8d5b900100{number}"
        url = admin.post("gateways", {"mac": mac, "meter_no": meter_no})["upload_url"]
        if sent := [summation(NOON - hours * HOUR, value) for hours, value in reads.items()]:
            admin.send("POST", url, content=upload(*sent).replace(b"0xd8d5b9001001", mac.encode()))


def reasons(admin, **query):
    held = admin.each("billing-cycles/7/readiness", "meters", limit=2, **query)
    return {each["meter_no"]: each["reason"] for each in held}


def test_each_meter_that_cannot_be_billed_is_listed_with_its_reason(admin):
    assert admin.get("billing-cycles")["cycles"] == ["7", "70"]
    assert reasons(admin) == {
        **{"BARE": "no_device", "FELL": "suspect_read"},
        **{"MUTE": "never_read", "STALE": "no_recent_read"},
    }
    assert "STALE" not in reasons(admin, look_back=5)
    assert reasons(admin, date="2026-02-25")["GOOD"] == "never_read"
    with pytest.raises(ApiError, match="No service location is in the billing cycle"):
        admin.get("billing-cycles/8/readiness")


def test_voiding_a_doubtful_read_or_entering_one_releases_the_meter(admin, monkeypatch, capsys):
    for meter_no, value in (("FELL", None), ("STALE", "9")):
        edit = {"quantity": "delivered_kwh", "time": (NOON - HOUR).isoformat(), "value": value}
        admin.post(f"meters/{meter_no}/edits", edit | {"reason": "Checked on site"})

    outcome = runner(admin, monkeypatch, capsys)("cycles", "readiness", "07")

    assert set(reasons(admin)) == {"BARE", "MUTE"}
    assert outcome.code == 1
    assert outcome.out.endswith("3 of 5 meters can be billed on 2026-03-01.\n")


@pytest.mark.parametrize(("typo", "doubt"), [("0.7", "lower than"), ("70000", "higher than the s")])
def test_a_typed_read_that_does_not_follow_holds_the_bill_until_it_is_confirmed(admin, typo, doubt):
    edit = {"quantity": "delivered_kwh", "time": (NOON - HOUR).isoformat(), "reason": "On site"}
    assert admin.post("meters/GOOD/edits", edit | {"value": "7"})["warnings"] == []

    [warning] = admin.post("meters/GOOD/edits", edit | {"value": typo})["warnings"]
    assert warning.startswith(f"{typo} kWh for meter [ GOOD ] is {doubt}")
    assert reasons(admin)["GOOD"] == "suspect_read"

    assert admin.post("meters/GOOD/edits", edit | {"value": typo})["warnings"] == []
    assert "GOOD" not in reasons(admin)


def test_a_closing_read_below_the_last_one_is_pointed_out_everywhere(admin, monkeypatch, capsys):
    run = runner(admin, monkeypatch, capsys)
    assert (
        "5.5 kWh for meter [ GOOD ] is lower"
        in run("meters", "exchange", "GOOD", "NEW", "--closing-read", "5.5").err
    )
    assert reasons(admin)["GOOD"] == "suspect_read"
    assert "is lower than" in Console.signed_in(admin).get("meters/GOOD/history").text

    assert run("meters", "exchange", "GOOD", "NEW", "--closing-read", "6").err == ""
    assert "GOOD" not in reasons(admin)


def test_a_read_that_only_a_look_back_finds_is_pointed_out(admin, monkeypatch, capsys):
    run = runner(admin, monkeypatch, capsys)

    assert "kWhLookBack" not in run("cycles", "readiness", "7", "--date", "2026-03-01").err
    assert "For 1 of them" in run("cycles", "readiness", "7", "--date", "2026-03-02").err


def test_a_file_from_before_an_exchange_does_not_put_the_old_meter_back(admin):
    admin.post("meters/GOOD/exchange", {"new_meter_no": "NEW"})

    reply = admin.post("meter-imports", {"meters": [{"meter_no": "GOOD"}], "install": True})

    assert "It was exchanged for meter [ NEW ]" in str(reply)
    assert admin.get("meters/GOOD")["lifecycle"] == "Inventory"


def test_a_mistyped_new_meter_can_be_put_right_as_the_error_says(admin):
    order = {"since": "2026-03-01T11:00Z", "opening_read": "0"}
    admin.post("meters/GOOD/exchange", order | {"new_meter_no": "TYPO"})
    with pytest.raises(ApiError, match=r"exchanged for \[ TYPO \]. If that number was a slip"):
        admin.post("meters/GOOD/exchange", order | {"new_meter_no": "RIGHT"})

    admin.post("meters/TYPO/exchange", order | {"new_meter_no": "RIGHT"})
    admin.delete("meters/TYPO")

    assert admin.get("meters/RIGHT")["gateway"]
    [stay] = admin.get("meters/RIGHT/installations")["installations"]
    assert [read["value"] for read in stay["reads"]] == ["0"]
    assert {"GOOD", "TYPO", "RIGHT"}.isdisjoint(reasons(admin))


def test_a_number_in_lower_case_makes_no_second_meter(admin):
    with pytest.raises(ApiError, match=r"no meter \[ good \], but there is \[ GOOD \]"):
        admin.get("meters/good")
    with pytest.raises(ApiError, match=r"There is a meter \[ BARE \] already"):
        admin.post("gateways", {"mac": "0xd8d5b9001009", "meter_no": "bare"})
    with pytest.raises(ApiError, match=r"There is a meter \[ BARE \] already"):
        admin.post("meters/GOOD/exchange", {"new_meter_no": "bare"})


def test_only_a_read_of_its_last_day_closes_a_meters_account(admin):
    admin.post("meters/STALE/uninstall", {"until": "2026-02-26T10:00Z"})
    assert reasons(admin, look_back=5)["STALE"] == "no_closing_read"

    admin.post("meters/STALE/uninstall", {"closing_read": "6"})
    assert admin.get("billing-cycles/7/readiness")["days_back"] == 3


def test_an_opening_read_that_the_meter_disproves_holds_its_first_bill(admin):
    admin.post(
        "meters/GOOD/exchange",
        {"new_meter_no": "NEW", "since": "2026-03-01T08:00Z", "opening_read": "500"},
    )

    [held] = [
        m for m in admin.get("billing-cycles/7/readiness")["meters"] if m["meter_no"] == "NEW"
    ]
    assert held["cause"].startswith("Its opening read was typed in")


@pytest.mark.parametrize("look_back", [0, 1])
def test_a_meter_that_left_in_mid_cycle_needs_a_closing_read(admin, look_back):
    admin.post("meters/MUTE/uninstall", {"until": "2026-02-20"})
    admin.post("meters/BARE/uninstall", {"until": "2026-02-20", "closing_read": "55"})
    admin.post("meters/STALE/exchange", {"new_meter_no": "NEW", "since": "2026-02-28T10:00Z"})
    admin.post("meters/GOOD/uninstall", {})
    left = {"MUTE": "no_closing_read", "STALE": "no_closing_read"}
    staying = {"FELL": "suspect_read", "NEW": "never_read"}

    assert reasons(admin, look_back=look_back) == left | staying
    assert reasons(admin, date="2026-02-10")["MUTE"] == "never_read"
    assert reasons(admin, date="2026-04-15").keys() == staying.keys()

    admin.post("meters/MUTE/uninstall", {"closing_read": "7"})
    edit = {"quantity": "delivered_kwh", "time": "2026-02-28T10:00Z", "value": "9"}
    admin.post("meters/STALE/edits", edit | {"reason": "From the work order"})

    assert reasons(admin, look_back=look_back) == staying


def test_a_meter_that_moved_within_its_cycle_is_checked_at_each_location(admin):
    admin.patch("meters/STALE", {"service_location": "AT-MUTE", "since": "2026-02-28T10:00Z"})

    held = admin.each("billing-cycles/7/readiness", "meters", limit=1)

    found = sorted(each["reason"] for each in held if each["meter_no"] == "STALE")
    assert found == ["no_closing_read", "no_recent_read"]


def test_the_console_enters_a_closing_read_at_the_moment_of_removal(admin):
    admin.post("meters/MUTE/uninstall", {"until": "2026-02-20T10:30:15Z"})
    console = Console.signed_in(admin)
    form = console.follow(console.get("cycles", cycle="7"), "Enter a read MUTE")

    console.press(form, "Save the correction", value="7", reason="From the work order")

    assert "MUTE" not in reasons(admin)
