"""Delivery to peers that fault or are switched off, and from reads that are no snapshot."""

import pytest

from metergate.adapters.notifications import NOTIFICATIONS, notification_key
from metergate.adapters.store import atomically
from metergate.domain.esm.messages import PowerChange
from metergate_tools.simulators.cis import Mood, SimulatedCis, soap_fault
from tests.integration.test_delivery import fate, tickets
from tests.support import esm, outages
from tests.support.raising import raise_reads
from tests.support.tampering import hidden_from_reads, make_unreadable


@pytest.fixture
def oms(admin, frozen, monkeypatch):
    monkeypatch.setenv("ALLOW_PLAIN_HTTP", "true")
    with SimulatedCis() as oms:
        admin.patch("settings", oms.settings("Multispeak.OA"))
        yield oms


@pytest.fixture
def gasp(stack, admin, frozen, minute):
    field = esm.Field(stack, admin)
    field.send(esm.SETUP)

    def send():
        field.send(esm.frame(PowerChange(powered=False), time=frozen.now))
        minute(seconds=1)

    return send


def fates(admin):
    return [(each["fate"], each["tries"]) for each in admin.get("deliveries")["deliveries"]]


def versions(oms):
    return [call.message.body.namespace.split("_")[1] for call in oms.calls]


def test_a_reading_that_meets_a_fault_is_refused_until_it_is_replayed(admin, cis, minute, log):
    cis.turn(Mood.FAULTING)
    [one] = raise_reads("ACME", [1])
    minute()
    cis.turn(Mood.HEALTHY)
    minute(hours=1)
    assert fate(admin, one, "tries") == ("refused", 1)
    assert "notifications refused" in log.getvalue()

    assert admin.post("deliveries/replay", fate="refused")["replayed"] == 1
    minute()
    assert fate(admin, one, "tries") == ("delivered", 2)

    admin.post(f"deliveries/{one}/replay")
    minute()
    assert [read.attribute("objectID") for read in cis.taken()] == [one, one]
    assert len(admin.get("audit", noun="notification")["entries"]) == 2


def test_an_outage_that_meets_a_fault_is_retried_in_the_same_version(admin, oms, gasp, minute):
    oms.turn(Mood.FAULTING)
    gasp()
    assert fates(admin) == [("retrying", 1)]

    oms.turn(Mood.HEALTHY)
    minute(seconds=1)

    assert (fates(admin), versions(oms)) == ([("delivered", 2)], ["4.1", "4.1"])


@pytest.mark.parametrize(
    "complaint",
    [
        "only 3.0 here",
        "No such operation 'ODEventNotification'",
        "Server did not recognize the value of HTTP Header SOAPAction",
    ],
)
def test_the_version_that_an_oms_accepts_is_learned(admin, oms, gasp, minute, complaint):
    oms.intercept = lambda call: soap_fault(complaint) if b"Version_4.1" in call.body else None

    gasp()
    minute(seconds=1)
    gasp()

    assert versions(oms) == ["4.1", "3.0", "3.0"]
    assert fates(admin) == [("delivered", 1), ("delivered", 2)]


def test_an_oms_that_pings_in_one_version_hears_last_gasps_in_it(admin, oms, gasp):
    assert outages.ping(admin, outages.V30, "M1") == []

    gasp()

    assert versions(oms) == ["3.0"]


def test_nothing_fails_while_the_cis_is_off_and_only_recent_reads_follow(stack, admin, cis, minute):
    admin.patch("settings", {"Multispeak.CBMR.DestinationEnabled": False})
    [old] = raise_reads("ACME", [1])
    minute()
    minute(days=2)
    [recent] = raise_reads("ACME", [2])
    minute()
    assert fates(admin) == [("withheld", 0)] * 2

    admin.patch("settings", {"Multispeak.CBMR.DestinationEnabled": True})
    minute()

    assert (fate(admin, old), fate(admin, recent)) == (("withheld",), ("delivered",))
    assert tickets(stack) == []


@pytest.mark.parametrize("stale_reads", [1, 2, 3])
def test_a_notification_that_shows_later_than_its_ticket_is_sent(admin, cis, minute, stale_reads):
    ids = raise_reads("ACME", range(3))

    with hidden_from_reads(notification_key("ACME", ids[1]).partition, stale_reads) as left:
        minute()

    assert left == [0]
    assert sorted(read.attribute("objectID") for read in cis.taken()) == sorted(ids)
    assert fates(admin) == [("delivered", 1)] * 3


def test_a_notification_that_is_gone_or_unreadable_holds_up_no_other(stack, cis, minute):
    gone, unreadable, sound = raise_reads("ACME", range(3))
    atomically(lambda work: work.delete(NOTIFICATIONS, notification_key("ACME", gone)))
    make_unreadable(stack, "WorkTable", f"notification#{unreadable}")

    minute()

    assert [read.attribute("objectID") for read in cis.taken()] == [sound]
    assert tickets(stack) == []
