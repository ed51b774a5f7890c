"""Where passwords may go, who sees readings, and what is audited."""

import pytest

from metergate_tools.client import ApiError
from metergate_tools.simulators.cis import SimulatedCis
from tests.support import eagle
from tests.support.esm import SETUP, Field
from tests.support.messages import NOON, PASSWORD, fault, new_user
from tests.support.raising import raise_reads

URL, SECRET = "Multispeak.CBMR.DestinationURL", "Multispeak.CBMR.DestinationPassword"
LISTED = "Multispeak.CBMR.AllowedResponseURLs"


@pytest.mark.parametrize("by_way_of", [{}, {URL: None}])
def test_a_stored_password_does_not_follow_a_new_address(admin, cis, by_way_of):
    with SimulatedCis(password="its {{own}}") as other:
        admin.patch("settings", by_way_of)
        admin.patch("settings", admin.get("settings") | {URL: other.url})
        with pytest.raises(ApiError, match=f"Set {SECRET} again"):
            admin.post("cis/ping")
        assert other.calls == []

        admin.patch("settings", {SECRET: other.password})
        assert admin.post("cis/ping") == {"errors": []}


def test_a_password_may_be_set_first_and_outlasts_a_change_of_path(admin, cis):
    admin.patch("settings", {URL: None, SECRET: cis.password})
    admin.patch("settings", {URL: cis.url})
    admin.patch("settings", {URL: f"{cis.url}/v2"})

    assert admin.post("cis/ping") == {"errors": []}


def test_a_response_url_listed_later_is_called_without_the_password(admin, cis, minute):
    with SimulatedCis() as other:
        admin.patch("settings", {LISTED: [other.url]})
        raise_reads("ACME", [1], response_url=other.url)
        minute()

    assert [call.message.header("Pwd") or "" for call in other.calls] == [""]


def test_an_internal_address_is_refused_as_a_setting(admin, monkeypatch):
    """A change of settings calls nobody."""
    monkeypatch.setenv("ALLOW_PRIVATE_DESTINATIONS", "false")
    for change in (
        {URL: "https://10.0.0.5/"},
        {URL: "https://[::1]/"},
        {LISTED: "https://localhost"},
    ):
        with pytest.raises(ApiError, match="AllowPrivateDestinations") as refusal:
            admin.patch("settings", change)
        assert refusal.value.status == 400


def test_no_part_of_a_badly_escaped_password_is_logged(admin, log):
    for typed in ("a&Tr0ub4dor;x", 'a" Tr0ub4dor', 'a" Tr0ub4dor:b="c', 'a" xmlns:b="Tr0ub4dor c'):
        body = admin.envelope("PingURL").replace(PASSWORD, typed)

        reason = fault(admin.send("POST", "/multispeak/v3", content=body))

        assert "Tr0ub4dor" not in reason + log.getvalue()


def test_the_content_of_a_reject_needs_the_permission_to_see_readings(admin, frozen):
    url = admin.post("gateways", {"mac": eagle.MAC, "meter_no": "E1"})["upload_url"]
    admin.send("POST", url, content="41300 kWh")
    operator = new_user(admin, "operator", ["Operate"])

    contents = [each.get("rejects")["rejects"][0]["content"] for each in (admin, operator)]

    assert contents == ["41300 kWh", ""]


def test_every_command_to_a_device_and_every_replay_is_audited(stack, admin, frozen):
    Field(stack, admin).send(SETUP)
    admin.post("gateways", {"mac": eagle.MAC, "meter_no": "E1"})

    for action in ("reads", "pings", "metadata-ping"):
        admin.post(f"meters/M1/{action}")
    admin.post(f"gateways/{eagle.MAC}/commands", {"name": "get_fast_poll_status"})
    admin.post("esm/replay", {"to": NOON.isoformat()})

    commands = admin.get("audit", noun="command")["entries"]
    assert sorted(
        (c["actor"], c["subject"], c["changes"]["request"]["after"]) for c in commands
    ) == [
        ("admin", "E1", "get_fast_poll_status"),
        ("admin", "M1", "metadata"),
        ("admin", "M1", "ping"),
        ("admin", "M1", "read"),
    ]
    assert [each["actor"] for each in admin.get("audit", noun="replay")["entries"]] == ["admin"]
