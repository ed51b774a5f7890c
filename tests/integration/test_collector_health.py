import pytest

from metergate_tools.collector.uplink import FieldClient
from tests.support.collector import ERT, Box, idm
from tests.support.moto_stack import BASE_URL


@pytest.fixture
def token(admin, frozen):
    return admin.post("collectors", {"name": "north"})["token"]


def call(admin, token, **body):
    headers = {"Authorization": f"Bearer {token}"}
    return admin.send("POST", "/field/v1/uplink", json={"frames": [], **body}, headers=headers)


def test_a_collector_shows_its_backlog_and_its_meters_the_troubled_first(
    stack, admin, token, tmp_path
):
    box = Box(tmp_path, FieldClient(BASE_URL, token, stack)).configure(ERT, ERT | {"id": 5})

    box.once(idm(100) + b"rubbish")

    shown = admin.get("collectors/north")
    assert [
        shown[name] for name in ("state", "backlog", "damaged", "meter_count", "troubled_count")
    ] == ["ok", 0, 1, 2, 1]
    assert [(each["meter_no"], each["last_heard"]) for each in shown["meters"]] == [
        ("M2", None),
        ("M1", "2026-02-27T08:21:20Z"),
    ]


def test_one_that_stops_calling_is_reported_until_it_calls_or_is_revoked(
    stack, admin, token, frozen, log
):
    def look(minutes):
        frozen.advance(minutes=minutes)
        stack.invoke("MetadataSweepFunction", {})
        return admin.get("collectors")["collectors"][0]["state"], log.getvalue().count(
            "collectors silent"
        )

    assert look(999) == ("never_heard", 0)
    call(admin, token)
    assert [look(59), look(2)] == [("ok", 0), ("silent", 1)]
    call(admin, token)
    assert look(0) == ("ok", 1)
    admin.delete("collectors/north/token")
    assert look(999) == ("revoked", 1)


@pytest.mark.parametrize("health", [7, {"backlog": 10**30}, {"clock": "2026-03-01T00:00:00"}])
def test_a_report_that_cannot_be_read_does_not_fail_its_upload(admin, token, health):
    assert call(admin, token, health=health).status_code == 202
    assert admin.get("collectors/north")["reported_at"] is None


def test_a_report_is_cut_to_what_one_item_holds(admin, token):
    meter = {"meter_no": "\x1b[2J", "transponder": 1, "problem": "é" * 500}

    call(admin, token, health={"meters": [meter] * 1200})

    meters = admin.get("collectors/north")["meters"]
    assert (len(meters), meters[0]["meter_no"], meters[0]["problem"]) == (1000, "?[2J", "é" * 80)
