"""Why a meter's data is missing: each cause is brought about, and must then be named."""

from dataclasses import replace

import pytest

from metergate.domain.esm.messages import PowerChange
from metergate_tools.client import ApiError
from tests.support import eagle, messages
from tests.support.esm import HOURLY, SETUP, TRANSPONDER, Field, at, esm, frame


@pytest.fixture
def field(stack, admin, frozen):
    frozen.now = at(12)
    admin.post("meters", {"meter_no": "M1", "transponder_id": str(TRANSPONDER), "install": True})
    return Field(stack, admin)


@pytest.fixture
def why(admin):
    def explain(**query):
        found = admin.get("meters/M1/explanation", **query)
        return found["stage"], f"{found['cause']} {found['next_step']}"

    return explain


def test_a_complete_meter_passes_every_stage(admin, field):
    field.send(SETUP, HOURLY, esm(1, 4), esm(5, 8), esm(9, 12))

    found = admin.get("meters/M1/explanation")

    assert (found["stage"], found["stored"], found["expected"]) == (None, 12, 12)
    assert found["cause"] == "Nothing is missing: 12 sample points due, and as many stored."
    assert [check["ok"] for check in found["checks"]] == [True] * 8


def test_a_meter_without_a_device_or_in_the_inventory(admin, why):
    admin.post("meters", {"meter_no": "M1"})
    assert "no transponder and no gateway" in why()[1]
    admin.patch("meters/M1", {"transponder_id": "1"})
    assert "in the inventory" in why()[1]


def test_a_meter_that_was_never_heard(field, why):
    assert why()[0] == "contact"
    assert "Check the transponder ID" in why()[1]


def test_held_messages_are_blamed_on_what_they_lack(field, why):
    field.send(esm(1, 4))
    assert why()[0] == "prerequisites"
    assert "a metadata ping is under way" in why()[1]
    field.send(SETUP)
    assert why()[0] == "metadata"
    field.send(HOURLY, esm(1, 4, replace(HOURLY, changed_at=at(6))))
    assert "reprogrammed by 2026-02-27 06:00 UTC" in why()[1]


def test_suppressed_pings_name_their_setting(admin, field, why):
    admin.patch("settings", {"esm.suppressMetaPing": True})
    field.send(SETUP, esm(1, 4))
    assert "Set esm.suppressMetaPing to false" in why()[1]


def test_a_gap_is_open_then_switched_off_then_given_up(admin, field, frozen, why):
    field.send(SETUP, HOURLY, esm(1, 4), esm(9, 12))
    assert why() == (
        "backfill",
        "1 period between 2026-02-27 04:00 UTC and 2026-02-27 08:00 UTC did not arrive. "
        "Wait for its turn in backfill, or raise its priority.",
    )
    assert why(day="2026-02-26")[0] is None

    admin.patch("settings", {"ngb.esmBackfill.checkNewWorkSleepTime": 0})
    assert "Backfill is switched off" in why()[1]

    admin.delete(f"meters/M1/backfill/{admin.get('backfill')['operations'][0]['id']}")
    assert "because an operator cancelled it" in why()[1]

    frozen.now = at(20)
    field.send(esm(17, 20))
    assert "16:00 UTC did not arrive. Backfill gave up 1 period" in why()[1]


def test_a_silence_is_blamed_on_the_first_thing_that_explains_it(admin, field, frozen, why):
    field.send(SETUP, HOURLY, esm(1, 4))
    frozen.now = at(30)
    assert why()[0] == "contact"
    assert why(day="2026-02-26")[0] is None  # it owed nothing then

    field.send(esm(97, 100))
    assert why()[0] == "rejected input"
    assert "in the future" in why()[1]

    field.send(frame(PowerChange(False), at(29)))
    assert why()[0] == "power"

    admin.delete("collectors/north/token")
    assert why()[0] == "device"


def test_an_outage_that_has_cost_nothing_yet_is_not_blamed_for_a_whole_day(field, frozen, why):
    frozen.now = at(30)
    field.send(SETUP, HOURLY, *(esm(n, n + 3) for n in range(1, 28, 4)))
    field.send(frame(PowerChange(False), at(29)))
    assert why(day="2026-02-27")[0] is None


def test_an_eagle_that_is_silent_then_revoked(admin, frozen, why):
    url = admin.post("gateways", {"mac": eagle.MAC, "meter_no": "M1"})["upload_url"]
    admin.send("POST", url, content=messages.upload(messages.summation(frozen.now, 5)))
    assert why()[0] is None
    frozen.advance(hours=2)
    assert "Check the gateway's power" in why()[1]
    admin.delete(f"gateways/{eagle.MAC}/token")
    assert "is revoked" in why()[1]


@pytest.mark.parametrize("day", ["yesterday", "2026-02-28", "0001-01-01"])
def test_a_day_that_cannot_be_explained_is_refused(field, why, day):
    with pytest.raises(ApiError, match=r"^day ") as refusal:
        why(day=day)
    assert refusal.value.status == 400
