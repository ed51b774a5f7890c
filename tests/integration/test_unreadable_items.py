"""One item that cannot be opened holds up no other, and is never passed over in silence."""

from datetime import timedelta

import pytest

from metergate.adapters.completeness import SURVEYS, survey_key
from metergate.adapters.meters import meter_key
from metergate.adapters.readings import READINGS
from metergate.adapters.store import Key, UnreadableError
from metergate.domain.errors import RetryableError
from metergate.protocols.xml_writer import element, leaf
from metergate_tools.simulators.cis import SimulatedCis
from tests.support.esm import SETUP, Field
from tests.support.messages import NOON, add_meters, meter_xml, result
from tests.support.multispeak import (
    ask,
    change_locations,
    location_xml,
    pages,
    register,
    store_readings,
)
from tests.support.raising import raise_reads
from tests.support.tampering import make_unreadable, restore

PERIOD = {"startDate": NOON - timedelta(hours=1), "endDate": NOON}


@pytest.fixture
def fleet(stack, admin, frozen):
    """Three meters, of which the middle one's reading is damaged."""
    add_meters(admin, *(meter_xml(f"E{n}", str(n), location=f"L{n}") for n in (1, 2, 3)))
    change_locations(admin, *(location_xml(f"L{n}", billingCycle="7") for n in (1, 2, 3)))
    for n in (1, 2, 3):
        store_readings(f"E{n}", register("delivered_kwh", n))
    sound = make_unreadable(stack, "ReadingsTable", "#E2#")
    restore("ReadingsTable", [item | {"body": {"B": b"torn"}} for item in sound])
    return sound


def test_a_damaged_item_is_named(fleet):
    key = Key(fleet[0]["pk"]["S"], fleet[0]["sk"]["S"])
    with pytest.raises(UnreadableError, match=r"reading is damaged .*ACME#readings#E2"):
        READINGS.get(key)


@pytest.mark.parametrize(
    ("method", "parameters"), [("GetLatestReadings", {}), ("GetReadingsByDate", PERIOD)]
)
def test_a_listing_of_reads_names_the_meter_and_goes_on(admin, fleet, method, parameters):
    admin.patch("settings", {"Multispeak.MRCB.MaxResults": 1})

    reads = [r for page in pages(admin, method, build_j=True, **parameters) for r in result(page)]

    assert [read.findtext("{*}posKWh") for read in reads] == ["1", None, "3"]
    assert reads[1].findtext("{*}meterNo") == "E2"
    assert reads[1].get("errorString").startswith("Readings unreadable")


@pytest.mark.parametrize(
    ("method", "parameters"),
    [
        ("GetReadingsByBillingCycle", {"billingCycle": 7, "billingDate": NOON}),
        ("GetLatestReadingByType", {}),
        ("GetReadingsByDateAndType", PERIOD),
    ],
)
def test_a_block_gives_the_meter_an_empty_row(admin, fleet, method, parameters):
    names = element("fieldName", *(leaf("string", n) for n in ("meterNo", "posKWh", "quality")))

    reply = admin.soap(method, *(leaf(*each) for each in parameters.items()), names)

    rows = [val.text.split(",") for val in result(reply).iter("{*}val")]
    assert [("E2" in row, "unreadable" in row, "actual" in row) for row in rows] == [
        (False, False, True),
        (True, True, False),
        (False, False, True),
    ]


def test_a_meter_whose_own_record_is_damaged_is_named_and_holds_up_no_other(stack, admin, fleet):
    restore("ReadingsTable", fleet)
    key = meter_key("ACME", "E2")
    make_unreadable(stack, "FleetTable", f"{key.partition} {key.sort}")
    names = element("fieldName", leaf("string", "meterNo"), leaf("string", "quality"))

    for method, parameters in (("GetLatestReadings", {}), ("GetReadingsByDate", PERIOD)):
        reads = [
            r for page in pages(admin, method, build_j=True, **parameters) for r in result(page)
        ]
        found = [(read.findtext("{*}meterNo"), read.findtext("{*}posKWh")) for read in reads]
        assert found == [("E2", None), ("E1", "1"), ("E3", "3")]
    cycle = (leaf("billingCycle", 7), leaf("billingDate", NOON))
    for call in (("GetReadingsByBillingCycle", *cycle), ("GetLatestReadingByType",)):
        rows = [val.text for val in result(admin.soap(*call, names)).iter("{*}val")]
        assert [row.lstrip(",") for row in rows if "E2" in row] == ["E2,unreadable"]
        assert len(rows) == 3
    with pytest.raises(RetryableError, match="sweep failed for ACME"):  # which sets off an alarm
        stack.invoke("SurveyFunction", {})
    assert SURVEYS.get(survey_key("ACME")).last.meters == 2


def test_asking_for_that_meter_alone_is_a_fault(admin, fleet):
    assert b"Fault>" in ask(admin, "GetReadingsByMeterNo", meterNo="E2", **PERIOD).content


def test_a_ticket_holds_up_no_other_and_is_sent_once_mended(stack, admin, frozen, monkeypatch):
    monkeypatch.setenv("ALLOW_PLAIN_HTTP", "true")
    with SimulatedCis() as cis:
        admin.patch("settings", cis.settings())
        [first] = raise_reads("ACME", [1])
        ticket = make_unreadable(stack, "WorkTable", "ACME#outbox#")
        frozen.advance(seconds=1)
        [second] = raise_reads("ACME", [2])
        frozen.advance(minutes=1)

        with pytest.raises(RetryableError, match="sweep failed for ACME"):
            stack.invoke("OutboundSweepFunction", {})
        stack.drain()
        restore("WorkTable", ticket)
        stack.invoke("OutboundSweepFunction", {})
        stack.drain()

        assert [read.attribute("objectID") for read in cis.taken()] == [second, first]


def test_a_read_that_cannot_be_opened_keeps_no_other_from_expiring(stack, admin, frozen):
    Field(stack, admin).send(SETUP)
    broken = admin.post("meters/M1/reads", {})["id"]
    frozen.advance(seconds=1)
    sound = admin.post("meters/M1/pings")["id"]
    make_unreadable(stack, "WorkTable", broken)
    frozen.advance(days=1)

    with pytest.raises(RetryableError, match="sweep failed for ACME"):
        stack.invoke("OutboundSweepFunction", {})
    stack.drain()

    stored = [
        item["body"]["S"] for item in stack.dump()["WorkTable"] if item["kind"]["S"] == "inquiry"
    ]
    assert [sound in body for body in stored if '"expired"' in body] == [True]
