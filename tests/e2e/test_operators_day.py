"""An operator's five tasks in Chromium, on the demo's data, each checked with axe-core."""

import csv
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from metergate.web.console.routes import PAGES
from metergate_tools.demo import billing_day as demo
from metergate_tools.simulators.fleet.network import Air
from metergate_tools.simulators.fleet.plan import Plan
from metergate_tools.simulators.fleet.run import Fleet
from tests.support.browser import WIDTHS, chromium_page, faults, sign_in

MAX_CLICKS = 5


@pytest.fixture
def page(client):
    street = Fleet(client, Plan(meters=2, days=1), Air())
    street.provision()
    street.transmit(next(meter.history())[0] for meter in street.meters.values())
    demo.long_history(client).until_read(timeout=180)
    demo.raise_alarms(street)
    demo.misread_meter(client)
    demo.import_customers(client, [meter.meter_no for meter in street.meters.values()], [])
    street.until_read(timeout=60)
    with chromium_page() as page:
        sign_in(page, client)
        yield page


class Task:
    """It starts at the overview. Choosing a box to type in counts as a click too."""

    def __init__(self, page):
        self.page, self.clicks = page, 0
        page.get_by_role("link", name="Overview").click()

    def click(self, role, name):
        assert faults(self.page) == []
        self._count()
        self.page.get_by_role(role, name=name).first.click()
        self.page.wait_for_load_state()

    def type(self, label, *texts):
        """Into that box and, by the Tab key, those that follow. Enter sends the form."""
        self._count()
        self.page.get_by_label(label).first.click()
        for number, text in enumerate(texts):
            if number:
                self.page.keyboard.press("Tab")
            self.page.keyboard.type(text)
        with self.page.expect_navigation():
            self.page.keyboard.press("Enter")

    def _count(self):
        self.clicks += 1
        assert self.clicks <= MAX_CLICKS


def download_last_months_usage(task, client, _):
    task.type("Find a meter", demo.LONG_ADDRESS)
    task.click("link", demo.LONG_METER)
    task.click("link", "Usage")
    with task.page.expect_download() as download:
        task.click("link", "Download last month")
    last = datetime.now(UTC).date().replace(day=1) - timedelta(days=1)
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert len(rows) == 24 * last.day
    assert all(row["value"] for row in rows)


def correct_the_meter_that_holds_up_a_cycle(task, client, _):
    task.click("link", "Billing cycles")
    task.click("link", f"Cycle {demo.FAULTY_CYCLE}")
    task.click("link", f"Correct {demo.FAULTY_METER}")
    task.type("Right value", str(demo.TRUE_KWH), "A digit was lost")
    expect(task.page.get_by_role("heading", name="Ready to bill")).to_be_visible()
    [edit] = client.get(f"meters/{demo.FAULTY_METER}/edits")["edits"]
    assert edit["value"] == str(demo.TRUE_KWH)


def exchange_a_meter(task, client, _):
    task.click("link", "Meters")
    task.click("link", demo.LONG_METER)
    task.click("link", "Exchange")
    task.type("New meter's number", "NEW-1", "4711")
    expect(task.page.get_by_role("status")).to_contain_text("exchange is recorded")
    found = client.get("meters", q=demo.LONG_ADDRESS)["meters"]
    assert [(each["meter_no"], each["transponder_id"]) for each in found] == [("NEW-1", "4711")]


def acknowledge_a_tamper_alarm(task, client, _):
    task.click("link", "Open alarms")
    task.click("button", "Acknowledge Tamper")
    [alarm] = client.get("events", kind="tamper")["events"]
    assert alarm["acknowledged_by"] == client.connection.user


def import_a_file_after_its_preview(task, client, folder):
    file = folder / "meters.csv"
    file.write_bytes("Meter #,Endpoint ID,Customer\n10023456.0,5400.0,Muñoz\n".encode("cp1252"))
    task.click("link", "Import")
    task.page.get_by_label("A CSV or Excel file").set_input_files(file)
    task.clicks += 1
    task.click("button", "Preview")
    expect(task.page.get_by_role("cell", name="10023456", exact=True)).to_be_visible()
    assert client.get("meters", q="munoz")["meters"] == []
    task.click("button", "Import 1 meter")
    assert [each["meter_no"] for each in client.get("meters", q="munoz")["meters"]] == ["10023456"]


def test_each_task_takes_five_clicks_at_most(page, client, tmp_path, subtests):
    for do in (
        download_last_months_usage,
        correct_the_meter_that_holds_up_a_cycle,
        exchange_a_meter,
        acknowledge_a_tamper_alarm,
        import_a_file_after_its_preview,
    ):
        with subtests.test(do.__name__):
            do(Task(page), client, tmp_path)


@pytest.mark.scale
def test_every_page_is_accessible_and_fits_the_screen(page, client):
    [collector, *_] = client.get("collectors")["collectors"]
    stars = {"gateways/*": demo.FAULTY_MAC, "collectors/*": collector["name"]}
    root, found = f"{client.connection.base_url}/console/{client.connection.tenant}", {}
    more = (f"cycles?cycle={demo.FAULTY_CYCLE}", "settings?topic=meters", "outages?history=yes")
    for path in (*PAGES.keys() - {"meters/*/download"}, *more):
        page.goto(f"{root}/{path.replace('*', stars.get(path, demo.LONG_METER))}")
        for width in WIDTHS:
            page.set_viewport_size({"width": width, "height": 800})
            found[path, width] = faults(page)

    assert {path: each for path, each in found.items() if each} == {}
