"""The fleet's alarms, its outages, and one's own password."""

from dataclasses import replace

import pytest

from metergate.adapters.events import EVENTS
from metergate.adapters.search import INDEX_PROGRESS, progress_key
from metergate.adapters.store import atomically
from metergate.domain.esm.messages import Event, Events, PowerChange
from metergate.domain.events import EventCode, MeterEvent
from metergate_tools.client import ApiError
from tests.support.esm import SETUP, Field, at, frame
from tests.support.messages import acting_as, new_user

TAMPER, BATTERY = EventCode.TAMPER_ATTEMPT_DETECTED, EventCode.LOW_BATTERY_DETECTED
LOG = Events(
    (Event(at(1), TAMPER, "cover"), Event(at(1), BATTERY), Event(at(30), EventCode.RATE_CHANGE))
)


def codes(admin, **query):
    return [each["code"] for each in admin.each("events", "events", limit=1, **query)]


def test_an_alarm_is_listed_and_stays_acknowledged_when_it_comes_again(stack, admin, frozen):
    field = Field(stack, admin)
    field.send(SETUP, frame(LOG, at(31)))
    [tamper] = admin.get("events", kind="Tamper")["events"]

    admin.post(f"events/{tamper['id']}/acknowledge", {"note": "Seal replaced"})
    field.send(frame(LOG, at(32)))

    [seen] = admin.get("events", acknowledged=True)["events"]
    assert (seen["id"], seen["acknowledged_by"], seen["note"]) == (
        tamper["id"],
        "admin",
        "Seal replaced",
    )
    assert codes(admin) == codes(admin, meter_no="M1") == [TAMPER, BATTERY]
    assert codes(admin, acknowledged=False) == [BATTERY]
    assert codes(admin, all=True, **{"from": "2026-02-28"}) == [EventCode.RATE_CHANGE]
    with pytest.raises(ApiError, match="no event"):
        admin.post(f"events/0{tamper['id'][1:]}/acknowledge")


def test_an_alarm_from_before_the_index_is_listed(admin):
    def as_it_was(transaction):
        earlier = replace(EVENTS, index2=lambda _: None)
        transaction.put(earlier, MeterEvent("ACME", "M1", at(1), TAMPER))
        transaction.delete(INDEX_PROGRESS, progress_key("ACME"))

    atomically(as_it_was)

    assert codes(admin) == [TAMPER]


def test_the_history_has_each_outage_once_with_its_end(stack, admin, frozen):
    changes = [(False, 1), (False, 2), (True, 3), (False, 30)]
    Field(stack, admin).send(SETUP, *(frame(PowerChange(on), at(hour)) for on, hour in changes))

    found = admin.each("outages/history", "outages", limit=1)

    assert [(each["started_at"], each["ended_at"]) for each in found] == [
        ("2026-02-28T06:00:00Z", None),
        ("2026-02-27T01:00:00Z", "2026-02-27T03:00:00Z"),
    ]
    [dark] = admin.get("meters", condition="no_power")["meters"]
    assert (dark["meter_no"], dark["details"]["power"]) == ("M1", "off")


def test_anyone_changes_their_own_password_and_nothing_else(admin):
    clerk, new = new_user(admin, "clerk", []), "another long password"

    for name, more in (("admin", {}), ("clerk", {"permissions": ["Operate"]})):
        with pytest.raises(ApiError, match="Manage Users"):
            clerk.patch(f"/users/{name}", {"password": new, **more})
    clerk.patch("/users/Clerk", {"password": new})

    assert acting_as(clerk, password=new).get("/me")["permissions"] == []
