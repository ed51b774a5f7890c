"""The console's forms for the meter shop, the import and users."""

import io

import openpyxl
import pytest

from metergate.web.console.pages import importing
from tests.support.console import Console, text, tree
from tests.support.esm import HOURLY, SETUP, Field, esm
from tests.support.messages import PASSWORD, acting_as, new_user


@pytest.fixture
def console(admin, frozen):
    return Console.signed_in(admin)


def alert(page):
    return text(page, "//*[@role='alert']")


def numbers(admin):
    return [each["meter_no"] for each in admin.get("meters")["meters"]]


def test_a_meter_is_added_changed_and_deleted(admin, console):
    typed = {"meter_no": "M1", "rate_code": "R1", "multiplier": "many"}
    refused = console.press(console.get("new-meter"), "Add the meter", **typed)
    assert "multiplier [ many ]" in alert(refused)
    form = console.follow(console.press(refused, "Add the meter", multiplier="40"), "Edit")
    admin.patch("meters/M1", {"form": "2S"})  # a colleague, while the form is open

    console.press(form, "Save the changes", rate_code="", dials="5", protected="yes")

    meter = admin.get("meters/M1")
    shown = [meter[name] for name in ("multiplier", "rate_code", "dials", "form", "protected")]
    assert shown == ["40", None, 5, "2S", True]
    assert "To confirm" in alert(console.press(form, "Delete the meter", confirm="M2"))
    console.press(form, "Delete the meter", confirm="M1")
    assert numbers(admin) == []


def test_a_disconnect_needs_the_meters_number_typed(stack, admin, console):
    Field(stack, admin).send(SETUP)
    admin.post("meters/M1/install", {})
    admin.patch("meters/M1", {"has_switch": True})
    admin.patch("settings", {"cd.enabled": True})
    page = console.follow(console.get("meters/M1"), "Switch")

    assert "To confirm" in alert(console.press(page, "Disconnect", reason="Vacant"))
    assert admin.get("meters/M1/switch")["commands"] == []
    console.press(page, "Disconnect", reason="Vacant", confirm="M1")
    [command] = admin.get("meters/M1/switch")["commands"]
    assert (command["action"], command["reason"]) == ("disconnect", "Vacant")


def test_usage_has_a_total_that_follows_a_correction_and_its_undoing(stack, admin, console):
    def total():
        page = console.get("meters/M1/usage", **{"from": "2026-02-27", "to": "2026-02-27"})
        return text(page, "//*[@class='figure']/strong")

    Field(stack, admin).send(SETUP, HOURLY, esm(1, 4))
    day = console.get("meters/M1/readings", series="interval", day="2026-02-27")
    form = console.follow(day, "Correct Energy delivered, per interval at 2026-02-27 01:00 UTC")
    assert total() == "0.01 kWh"

    listed = console.press(form, "Save the correction", value="2", reason="Tested on site")

    assert total() == "2.009 kWh"
    console.press(listed, "Undo correction 1")
    assert total() == "0.01 kWh"


def test_a_workbook_is_stored_in_steps_and_only_after_its_preview(admin, console, monkeypatch):
    monkeypatch.setattr(importing, "STEP_ROWS", 2)
    workbook, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["Meter #", "Funk"], ["A1", 41], ["NULL", 42], ["<i>A3", 43]):
        workbook.active.append(row)
    workbook.save(file)

    page = console.press(console.get("import"), "Preview", file=("m.xlsx", file.getvalue()))
    page = console.press(page, "Preview with these columns", **{"column-2": "Funk=transponder_id"})
    assert "stands for no value" in text(page, "//tbody/tr[1]")
    assert numbers(admin) == []

    page = console.press(console.press(page, "Import 1 meter"), "Preview the next ones")
    assert (numbers(admin), tree(page).xpath("//i")) == (["A1"], [])
    console.press(page, "Import 1 meter")
    assert [each["transponder_id"] for each in admin.get("meters")["meters"]] == ["43", "41"]
    assert "no header" in alert(console.press(console.get("import"), "Preview", file=("x", b"a,b")))


def test_a_new_user_changes_the_password_that_they_were_given(admin, console):
    made = console.press(console.get("users"), "Add the user", name="Clerk")
    given = text(made, "//dt[.='Password']/following::dd[1]")
    clerk = Console.signed_in(acting_as(admin, user="clerk", password=given))
    new = {"new_password": PASSWORD, "repeated_password": PASSWORD}

    refused = clerk.press(clerk.get("password"), "Change the password", password="guess", **new)
    assert ("not right" in alert(refused), PASSWORD in refused.text) == (True, False)
    done = clerk.press(refused, "Change the password", password=given, **new)

    assert "Your password is changed" in text(done)
    permissions = acting_as(admin, user="clerk").get("/me")["permissions"]
    assert permissions == ["Get Meter", "Get Meter Read"]


def test_a_manager_changes_and_deletes_a_user(admin, console):
    new_user(admin, "north", ["Get Meter"])

    page = console.press(console.get("users"), "Save north", Operate="yes")
    assert admin.get("/users/north")["permissions"] == ["Get Meter", "Operate"]
    console.press(page, "Delete north", confirm="yes")
    assert [each["name"] for each in admin.get("/users")["users"]] == ["admin"]


def test_the_count_of_complete_meters_leads_to_those_that_are_not(stack, admin, console):
    Field(stack, admin).send(SETUP, HOURLY, esm(1, 4), esm(9, 12))

    page = console.follow(console.press(console.get(), "Count now"), "0 of 1")

    assert text(page, "//main//li") == "M1"
