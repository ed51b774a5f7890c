"""Which meters of a billing cycle cannot be billed."""

from datetime import timedelta

import pytest

from metergate_tools.client import ApiError
from tests.support.cli import runner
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
