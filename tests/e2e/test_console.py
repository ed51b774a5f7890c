"""The console in a real browser, on the local stack."""

import pytest
from playwright.sync_api import expect

from metergate_tools.simulators.cis import Mood, SimulatedCis
from metergate_tools.simulators.fleet.network import Air
from metergate_tools.simulators.fleet.plan import Plan
from metergate_tools.simulators.fleet.run import Fleet
from tests.support.browser import chromium_page, sign_in
from tests.support.command import metergate
from tests.support.console import Console, text
from tests.support.raising import raise_reads_on
from tests.support.waiting import eventually

_DELIVERY = "Multispeak.CBMR.ReadingChangedNotification"


@pytest.fixture
def page():
    with chromium_page() as page:
        yield page


@pytest.fixture
def meter_no(client):
    """A meter whose second message was lost, while backfill is switched off."""
    client.patch("settings", {"ngb.esmBackfill.checkNewWorkSleepTime": 0})
    fleet = Fleet(client, Plan(meters=1, days=1), Air())
    fleet.provision()
    [meter] = fleet.meters.values()
    for number, frames in enumerate(meter.history()):
        if number != 2:
            fleet.transmit(frames)
    fleet.until_read(timeout=120)
    eventually(lambda: len(client.get("backfill")["operations"]) == 1)
    return meter.meter_no


def test_an_operator_opens_a_meter_raises_a_priority_and_replays_a_delivery(
    page, stack, client, meter_no
):
    with SimulatedCis() as cis:
        cis.turn(Mood.SERVER_ERROR)
        once = {f"{_DELIVERY}.RetryCount": 0, f"{_DELIVERY}.MaxAutoRecoveries": 0}
        client.patch("settings", cis.settings() | once)
        [delivery] = raise_reads_on(stack, client, [7])
        eventually(lambda: client.get(f"deliveries/{delivery}")["fate"] == "parked")
        cis.turn(Mood.HEALTHY)

        sign_in(page, client)

        page.get_by_role("searchbox").fill(meter_no[:4])
        page.keyboard.press("Enter")
        page.get_by_role("link", name=meter_no).click()
        expect(page.locator(".chart .missing")).to_have_css("fill", 'url("#missing")')
        expect(page.locator(".chart .received, .chart .backfilled")).to_have_count(80)

        [before] = client.get("backfill")["operations"]
        page.get_by_role("link", name="Backfill", exact=True).click()
        page.get_by_role("button", name="Raise the priority").press("Enter")
        expect(page.locator(".priority")).to_have_text(str(before["priority"] + 10))
        assert client.get("backfill")["operations"][0]["priority"] == before["priority"] + 10

        page.get_by_role("link", name="Deliveries").click()
        page.get_by_role("button", name="Replay").click()
        expect(page.get_by_role("status")).to_contain_text("queued again")
        assert [read.text("posKWh") for read in eventually(lambda: list(cis.taken()))] == ["7"]

    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_role("heading")).to_have_text("Sign in")


def test_a_script_and_the_command_line_are_told_the_same_cause(client, meter_no):
    page = Console.signed_in(client).get(f"meters/{meter_no}/why")
    printed = metergate(client, "meters", "explain", meter_no).stdout

    assert "Backfill is switched off" in text(page)
    assert f"Cause      {text(page, '(//h2)[1]')}\n" in printed
    assert "Next step  Backfill is switched off" in printed
