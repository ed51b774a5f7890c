"""Raising a retention setting keeps what is stored."""

from datetime import timedelta

import pytest

from metergate.domain.esm.messages import Register, RegisterRead
from metergate.services import retention
from tests.support import eagle
from tests.support.backfill import BackfillField
from tests.support.esm import WH, at, frame
from tests.support.messages import NOON

ESM, DEMAND = "esm.retentionDays", "eagle.demandRetentionDays"


@pytest.fixture
def field(stack, admin, frozen):
    field = BackfillField(stack, admin, frozen)
    admin.patch("settings", {ESM: 20})
    field.meter(1, (1, 30))
    field.send(frame(RegisterRead(at(4), (Register(WH, 5),)), at(4)))
    url = admin.post("gateways", {"mac": eagle.MAC, "meter_no": "E1"})["upload_url"]
    for watts in (1, 2):  # the first is stored alone, and the second in a pack
        admin.send("POST", url, content=eagle.xml(eagle.demand(watts)))
    frozen.advance(days=10)
    return field


def days_kept(field):
    """By kind of item, counted from their arrival."""
    found = {}
    for item in field.stack.dump()["ReadingsTable"]:
        seconds = int(item["expires"]["N"]) - NOON.timestamp() if "expires" in item else None
        kind = item["kind"]["S"].replace("demand", "reading")
        found.setdefault(kind, set()).add(seconds and timedelta(seconds=seconds).days)
    return found


def sweep(field, times=1):
    for _ in range(times):
        field.stack.invoke("SurveyFunction", {})
        field.clock.advance(minutes=3)


def test_stored_readings_are_kept_for_a_raised_retention_and_never_for_less(field, admin):
    admin.patch("settings", {ESM: 50, "esm.gapDiscoveryHours": 0})
    sweep(field, 2)
    assert days_kept(field) == {"block": {50}, "reading-set": {50}, "reading": {90}}

    admin.patch("settings", {ESM: 5, DEMAND: 100})
    sweep(field)
    assert days_kept(field) == {"block": {50}, "reading-set": {50}, "reading": {100}}

    admin.patch("settings", {ESM: 0, DEMAND: 0})
    sweep(field)
    assert days_kept(field) == {"block": {None}, "reading-set": {None}, "reading": {None}}
    assert len(field.readings()) == 30
    [demand] = admin.get("meters/E1/readings")["readings"]
    assert (demand["value"], demand["rivals"][0]["value"]) == ("0.001", "0.002")


def test_a_pass_that_runs_out_of_time_goes_on_where_it_stopped(field, admin, monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(
        retention, "time", type("Time", (), {"monotonic": lambda: 30 * next(ticks)})
    )
    monkeypatch.setattr(retention, "_BATCH", 1)
    admin.patch("settings", {ESM: 0, "esm.gapDiscoveryHours": 0})

    sweep(field, 3)
    assert 20 in days_kept(field)["block"] | days_kept(field)["reading-set"]
    sweep(field, 4)
    assert days_kept(field) == {"block": {None}, "reading-set": {None}, "reading": {90}}
