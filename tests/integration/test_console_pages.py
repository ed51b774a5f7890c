"""What the console's pages show, and what their buttons do."""

from types import SimpleNamespace

import pytest

from metergate.protocols.xml_writer import leaf
from metergate.services import cache
from metergate.web.console.routes import PAGES
from metergate_tools.client import segment
from tests.support import eagle, messages
from tests.support.console import Console, text, tree
from tests.support.esm import HOURLY, SETUP, TRANSPONDER, Field, esm
from tests.support.messages import NOON, new_user
from tests.support.raising import raise_reads

MARKUP = """<i>"x"&'/%41?#"""


@pytest.fixture
def console(admin, frozen):
    return Console.signed_in(admin)


@pytest.fixture
def field(stack, admin, frozen):
    """Meter M1 in Chicago, which lacks hours 5 to 8 of its first twelve."""
    meter = {"meter_no": "M1", "transponder_id": str(TRANSPONDER), "time_zone": "America/Chicago"}
    admin.post("meters", meter | {"install": True})
    field = Field(stack, admin)
    field.send(SETUP, HOURLY, esm(1, 4), esm(9, 12))
    return field


def _shapes(page, kind):
    return tree(page).xpath("//svg[@class='chart']/rect[@class=$kind]/title/text()", kind=kind)


def test_every_page_of_an_empty_tenant_says_what_will_fill_it(console):
    for path in PAGES.keys() - {"settings", "users", "password", "audit", "import", "new-meter"}:
        page = console.get(path.replace("*", eagle.MAC))
        if "*" in path:
            assert (page.status_code, text(page, "//h1")) == (404, "Not found"), path
        else:
            assert text(page, "//*[@class='empty']/p"), path


def test_every_page_keeps_text_as_text_and_loads_only_its_own_files(stack, admin, console):
    gateway = admin.post("gateways", {"mac": eagle.MAC, "meter_no": MARKUP})
    admin.patch(f"meters/{segment(MARKUP)}", {"service_location": MARKUP})
    admin.patch("settings", {"Multispeak.CBMR.DestinationUserId": MARKUP})
    escaped = leaf("x", MARKUP).removeprefix("<x>").removesuffix("</x>")
    device = f"<DeviceInfo><Manufacturer>{escaped}</Manufacturer></DeviceInfo>"
    for body in (f"<rainforest>{device}</rainforest>", "<i>not an upload</i>"):
        admin.send("POST", gateway["upload_url"], content=body)

    described = dict.fromkeys(
        ("customer_name", "address1", "account_number", "billing_cycle"), MARKUP
    )
    admin.post("meter-imports", {"meters": [{"meter_no": MARKUP, **described}]})
    admin.post("collectors", {"name": "north"})
    stars = {"gateways/*": eagle.MAC, "collectors/*": "north"}

    for path in [
        *PAGES.keys() - {"meters/*/download"},
        "cycles?cycle=*",
        "meters?q=*",
        "settings?q=user",
    ]:
        star = stars.get(path, segment(MARKUP))
        page = console.get(path.replace("*", star))
        assert page.status_code == 200, path
        assert "default-src 'none'" in page.headers["content-security-policy"]
        assert not tree(page).xpath("//i | //script | //style | //*[@style]"), path
        for address in tree(page).xpath("//@href | //@src | //@action"):
            assert address.startswith(("/live/console/", "#")), (path, address)
    assert MARKUP in text(
        console.get(f"gateways/{eagle.MAC}"), "//dt[.='Manufacturer']/following::dd[1]"
    )
    assert MARKUP in text(console.follow(console.get("meters"), MARKUP), "//h1")
    assert "<i>not an upload</i>" in text(console.get("rejects"))


def test_links_follow_a_custom_domain_s_base_path(admin, monkeypatch):
    monkeypatch.setenv("PUBLIC_URL", "https://ami.example.test/head-end/")
    addresses = tree(Console(admin).get("/")).xpath("//link/@href | //@action")
    assert {each.rpartition("/")[0] for each in addresses} == {"/head-end/console"}


def test_the_chart_marks_missing_and_then_backfilled_points_in_the_meter_s_zone(console, field):
    def chart():
        return console.get("meters/M1", days=7)

    silence = "Missing up to 2026-03-01 06:00 CST"
    assert _shapes(chart(), "received")[0] == "0.001 kWh up to 2026-02-26 19:00 CST, received"
    assert _shapes(chart(), "missing") == ["Missing up to 2026-02-27 02:00 CST", silence]

    field.send(esm(5, 8))

    page = chart()
    assert (len(_shapes(page, "received")), len(_shapes(page, "backfilled"))) == (8, 4)
    assert _shapes(page, "missing") == [silence]


def test_an_eagle_s_chart_is_the_steps_of_its_register(admin, console):
    url = admin.post("gateways", {"mac": eagle.MAC, "meter_no": "E1"})["upload_url"]
    summations = (messages.summation(NOON - (30 - n) * eagle.MINUTE, 10 + n) for n in range(31))
    admin.send("POST", url, content=messages.upload(*summations))

    assert _shapes(console.get("meters/E1"), "received") == [
        "0.015 kWh up to 2026-03-01 11:45 UTC, received",
        "0.015 kWh up to 2026-03-01 12:00 UTC, received",
    ]


def test_an_eagle_s_gap_is_on_its_chart_and_in_the_overview(admin, console):
    url = admin.post("gateways", {"mac": eagle.MAC, "meter_no": "E1"})["upload_url"]
    for summation in (
        messages.summation(NOON - 120 * eagle.MINUTE, 1),
        messages.summation(NOON, 9),
    ):
        admin.send("POST", url, content=messages.upload(summation))

    assert _shapes(console.get("meters/E1"), "missing") == ["Missing up to 2026-03-01 12:00 UTC"]
    assert "Open gaps1" in text(console.get())


def test_a_user_who_may_not_see_readings_gets_the_meter_without_them(admin, field):
    page = Console.signed_in(new_user(admin, "north", ["Get Meter"])).get("meters/M1", days=7)
    assert "needs the permission Get Meter Read" in text(page)
    assert "0.001" not in page.text
    assert text(page, "//main//button") == ""


def test_meters_are_found_by_prefix_or_transponder_a_page_at_a_time(admin, console):
    rows = [{"meter_no": f"M{n:03}", "transponder_id": str(7000 + n)} for n in range(60)]
    admin.post("meter-imports", {"meters": rows})
    first = console.get("meters", q="m0")

    def listed(page):
        return text(page, "//tbody//a").split()

    assert listed(first) + listed(console.follow(first, "Next page")) == [
        row["meter_no"] for row in rows
    ]
    assert listed(console.get("meters", q="7042")) == ["M042"]


def test_no_page_costs_more_in_a_larger_fleet(admin, console, aws_calls, monkeypatch):
    monkeypatch.setattr(cache, "time", SimpleNamespace(monotonic=lambda: 0))  # nothing expires

    def cost(meters):
        rows = [{"meter_no": f"M{n:03}", "transponder_id": str(7000 + n)} for n in range(meters)]
        admin.post("meter-imports", {"meters": rows, "install": True})
        console.get()
        aws_calls.clear()
        for path in PAGES.keys() - {"meters"}:
            console.get(path.replace("*", "M000"))
        return sorted(aws_calls)

    assert cost(1) == cost(60)


def test_the_overview_counts_what_is_short_and_leads_to_the_cause(console, field):
    page = console.press(console.get(), "Count now")

    assert "Silent meters1" in text(page)
    assert "Open gaps1" in text(page)
    assert "Complete 13.33% 52 points short" in text(page)
    assert "silent since 2026-02-27 06:00 CST" in text(console.follow(page, "Why? M1"), "//h2")


def test_a_priority_goes_up_and_down(admin, console, field):
    def priority():
        return admin.get("backfill")["operations"][0]["priority"]

    before = priority()
    page = console.press(console.get("backfill"), "Raise the priority for M1")
    assert priority() == before + 10
    assert text(page, "//*[@role='status']").startswith("The priority is changed")
    console.press(page, "Lower the priority for M1")
    assert priority() == before


def test_a_refused_action_shows_its_reason_on_the_page_that_it_came_from(console, field):
    page = console.get("backfill")
    field.send(esm(5, 8))

    refused = console.press(page, "Raise the priority for M1")

    assert (refused.status_code, text(refused, "//h1").split()[0]) == (404, "Backfill")
    assert "operation" in text(refused, "//*[@role='alert']")
    assert tree(refused).xpath("//form[@role='search']/@action") == ["/live/console/ACME/backfill"]


def test_read_now_and_ping_reach_the_collector_and_the_page_waits_for_them(console, field):
    page = console.press(console.press(console.get("meters/M1"), "Read now"), "Ping")
    page = console.press(page, "Send a metadata ping")

    sent = {type(frame.message).__name__ for frame in field.collector.commands().values()}
    assert {"ReadRequest", "PowerPing", "MetadataRequest"} <= sent
    assert "refresh" in page.headers
    assert "refresh" not in console.get("meters/M1").headers


def test_a_pending_notification_is_listed_without_a_replay_button(console):
    raise_reads("ACME", [1])
    page = console.get("deliveries")
    assert "ReadingChangedNotification M1pending" in text(page, "//tbody")
    assert text(page, "//tbody//button") == ""


def test_a_sync_is_started_stopped_and_resumed(admin, console):
    def state():
        return admin.get("cis/syncs/meters")["syncs"][0]["state"]

    unready = console.press(console.get("sync"), "Start meters")
    assert "DestinationEnabled" in text(unready, "//*[@role='alert']")
    cis = {"DestinationEnabled": True, "DestinationURL": "https://cis.example.test/"}
    admin.patch("settings", {f"Multispeak.CBMR.{name}": value for name, value in cis.items()})

    page = unready
    for button, after in (("Start", "running"), ("Stop", "stopped"), ("Resume", "running")):
        page = console.press(page, f"{button} meters")
        assert state() == after


def test_a_gateway_command_takes_its_times_in_the_meter_s_zone(admin, console):
    admin.post("gateways", {"mac": eagle.MAC, "meter_no": "E1"})
    admin.patch("meters/E1", {"time_zone": "America/Chicago"})

    page = console.get(f"gateways/{eagle.MAC}")
    page = console.press(page, "Get history", start="2026-02-28T06:00")
    for button in ("Set schedule", "Set fast poll", "Get profile", "Get fast poll status"):
        assert console.press(page, button).status_code == 200

    commands = {c["name"]: c for c in admin.get(f"gateways/{eagle.MAC}/commands")["commands"]}
    assert len(commands) == 5
    assert commands["get_history_data"]["parameters"]["start"] == "2026-02-28T12:00:00Z"
    assert "start 2026-02-28 06:00 CST" in text(page)


def test_a_setting_is_saved_refused_and_reset_under_the_user_s_name(admin, console):
    name = "esm.maxBackfillDays"
    page = console.press(console.get("settings", q=name), f"Save {name}", value="12")
    assert admin.get("settings")[name] == 12
    assert admin.get("audit", noun="settings")["entries"][0]["actor"] == "admin"

    refused = console.press(page, f"Save {name}", value="-1")
    assert (refused.status_code, admin.get("settings")[name]) == (400, 12)

    console.press(refused, f"Reset {name}")
    assert admin.get("settings")[name] == 30


def test_a_secret_setting_is_never_shown_nor_cleared_by_an_empty_box(admin, console):
    name = "Multispeak.CBMR.DestinationPassword"
    page = console.press(console.get("settings", q=name), f"Save {name}", value="hush hush")

    assert "hush" not in page.text
    assert console.press(page, f"Save {name}").status_code == 400
    assert admin.get("settings")[name]


@pytest.mark.parametrize(
    ("path", "query"),
    [
        ("meters/M1", {"days": "1000"}),
        ("meters/M1", {"days": "²"}),
        ("meters/M1", {"to": "soon"}),
        ("meters/M1/why", {"day": "9999-12-31"}),
        ("meters", {"cursor": "x" * 5000}),
        ("deliveries", {"fate": "lost"}),
        ("backfill", {"state": "lost"}),
    ],
)
def test_a_bad_parameter_is_named(admin, console, path, query):
    admin.post("meters", {"meter_no": "M1"})
    page = console.get(path, **query)
    assert page.status_code == 400
    assert text(page, "//*[@role='alert']").startswith((*query, "day"))


def test_a_chart_of_any_date_and_any_quantity_is_drawn(console, field):
    field.send(esm(13, 16, plus=10**9))
    for query in ({"to": "0001-01-01"}, {"to": "9999-12-31"}, {"quantity": "none"}):
        assert console.get("meters/M1", **query).status_code == 200
