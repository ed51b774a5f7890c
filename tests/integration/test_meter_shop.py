"""Installations, exchanges and billing cycles, for an operator and for a CIS."""

import pytest
from lxml import etree

from metergate.domain.times import iso
from metergate.protocols.xml_writer import Xml, element, leaf
from metergate_tools.client import ApiError
from tests.support.assignments import RADIO, devices, read, registers, setup
from tests.support.eagle import MAC
from tests.support.esm import TRANSPONDER, Field, at
from tests.support.messages import NOON, add_meters, errors, meter_xml, result
from tests.support.multispeak import (
    ask,
    change_locations,
    change_meters,
    location_xml,
    remove_meters,
)


@pytest.fixture
def field(stack, admin, frozen):
    """OLD is at L1 in cycle 7, and has been read twice. L2 is in cycle 9."""
    change_locations(
        admin, location_xml("L1", billingCycle="7"), location_xml("L2", billingCycle="9")
    )
    add_meters(admin, meter_xml("OLD", RADIO, location="L1"))
    field = Field(stack, admin)
    field.send(setup("OLD", 0), read(1, 41_000), read(10, 41_300))
    return field


def by_date(admin, cycle):
    reply = ask(
        admin, "GetReadingsByBillingCycle", billingCycle=cycle, startDate=at(0), endDate=at(99)
    )
    return [
        (each.findtext("{*}meterNo"), int(each.findtext("{*}posKWh"))) for each in result(reply)
    ]


def block(admin, cycle):
    reply = ask(
        admin, "GetReadingsByBillingCycle", billingCycle=cycle, billingDate=NOON, kWhLookBack=5
    )
    return [tuple(val.text.split(",")[:3:2]) for val in result(reply).iter("{*}val")]


def stays(admin, meter_no):
    found = admin.get(f"meters/{meter_no}/installations")["installations"]
    return [(e["service_location"], e["multiplier"], e["since"], e["until"]) for e in found]


def dated(meter_no, *more, **dates):
    days = (leaf(name, value) for name, value in dates.items())
    return element("meter", *days, leaf("meterNo", meter_no), *more)


def exchange_xml(old, new, time=None, closing=41_310):
    def reading(name, meter_no, kwh):
        return element(
            name, leaf("meterNo", meter_no), leaf("readingDate", time), leaf("posKWh", kwh)
        )

    return element(
        "meterExchange", reading("outMeterRead", old, closing), reading("inMeterRead", new, 0)
    )


def exchange(admin, *exchanges):
    return errors(admin.soap("MeterExchangeNotification", element("meterChangeout", *exchanges)))


def test_a_reading_is_in_the_cycle_of_where_its_meter_was(field, admin, frozen):
    remove_meters(admin, meter_xml("OLD"))
    add_meters(admin, meter_xml("NEW", "2", location="L1"))
    field.send(read(59, 2, 2))
    frozen.advance(hours=1)
    add_meters(admin, meter_xml("OLD", RADIO, location="L2"))
    frozen.advance(hours=1)
    field.send(read(62, 41_305))

    assert by_date(admin, "7") == [("NEW", 2), ("OLD", 41_000), ("OLD", 41_300)]
    assert block(admin, "7") == [("NEW", "2"), ("OLD", "41300")]
    assert (by_date(admin, "9"), block(admin, "9")) == ([("OLD", 41_305)], [("OLD", "41305")])


@pytest.mark.usefixtures("field")
def test_a_move_counts_from_now_until_it_is_back_dated(admin):
    admin.patch("meters/OLD", {"service_location": "L2"})
    assert (len(by_date(admin, "7")), by_date(admin, "9")) == (2, [])

    admin.patch("meters/OLD", {"since": iso(at(5))})

    assert (by_date(admin, "7"), by_date(admin, "9")) == ([("OLD", 41_000)], [("OLD", 41_300)])
    assert stays(admin, "OLD") == [("L1", None, None, iso(at(5))), ("L2", None, iso(at(5)), None)]


@pytest.mark.usefixtures("field")
def test_a_multiplier_is_corrected_unless_it_has_a_date(admin):
    for multiplier in (400, "40.0"):
        admin.patch("meters/OLD", {"multiplier": multiplier})
    admin.patch("meters/OLD", {"multiplier": 0.5, "since": iso(at(5))})

    assert stays(admin, "OLD") == [("L1", "40", None, iso(at(5))), ("L1", "0.5", iso(at(5)), None)]
    assert block(admin, "7") == [("OLD", "41300")]


@pytest.mark.parametrize("multiplier", ["0", "-1", "x", "NaN", "1e99", "1,000", True])
def test_a_multiplier_must_be_a_positive_number(admin, multiplier):
    with pytest.raises(ApiError, match="multiplier"):
        admin.post("meters", {"meter_no": "M1", "multiplier": multiplier})


@pytest.mark.usefixtures("field")
def test_an_operator_exchanges_a_meter_with_its_reads(field, admin):
    admin.patch("meters/OLD", {"multiplier": "40", "rate_code": "R1"})
    field.send(read(13, 4))
    body = {"new_meter_no": "NEW", "transponder_id": RADIO, "since": iso(at(12))}

    outcome = admin.post(
        "meters/OLD/exchange", body | {"closing_read": 41310.5, "opening_read": "0"}
    )

    assert (registers(admin, "OLD"), registers(admin, "NEW")) == ([41_000, 41_300, 41310.5], [0, 4])
    assert block(admin, "7") == [("NEW", "4"), ("OLD", "41310.5")]
    assert (outcome["removed"]["lifecycle"], outcome["installed"]["rate_code"]) == (
        "Inventory",
        "R1",
    )
    assert stays(admin, "NEW") == [("L1", "40", iso(at(12)), None)]
    assert admin.get("locations/L1")["meter_nos"] == ["NEW"]
    assert [
        each["actor"] for each in admin.get("audit", noun="meter", subject="NEW")["entries"]
    ] == ["admin"]


@pytest.mark.usefixtures("field")
@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"new_meter_no": "OLD"}, "for itself"),
        ({"since": "2026-03-02"}, "in the future"),
        ({"closing_read": "41,300"}, "must be a number"),
        ({"closing_read": [{"value": "1", "quantity": "kwh"}]}, "is not a register"),
        ({"opening_read": [{"value": "1", "quantity": "gas_volume"}]}, "needs its unit"),
        ({"new_meter_no": "BUSY"}, "already installed"),
        ({"transponder_id": "9"}, r"belongs to meter \[ BUSY \]"),
    ],
)
def test_a_refused_exchange_changes_nothing(stack, admin, body, cause):
    add_meters(admin, meter_xml("BUSY", "9"))
    before = stack.dump()

    with pytest.raises(ApiError, match=cause):
        admin.post("meters/OLD/exchange", {"new_meter_no": "NEW"} | body)

    assert stack.dump() == before


def test_a_cis_exchanges_meters_each_with_its_own_outcome(field, admin):
    admin.post("meters", {"meter_no": "NEW", "transponder_id": "2"})
    orders = (
        exchange_xml("OLD", "NOBODY"),
        exchange_xml("OLD", None),
        exchange_xml("OLD", "NEW", at(12)),
    )

    [(_, unknown), (_, unnamed)] = exchange(admin, *orders)
    field.send(read(13, 4, 2))

    assert "There is no meter [ NOBODY ]" in unknown
    assert "inMeterRead/meterNo" in unnamed
    assert by_date(admin, "7")[:2] == [("NEW", 0), ("NEW", 4)]
    assert block(admin, "7") == [("NEW", "4"), ("OLD", "41310")]


def test_an_undated_exchange_counts_from_the_radios_announcement(field, admin):
    field.send(setup("NEW", 12), read(13, 4))

    assert exchange(admin, exchange_xml("OLD", "NEW")) == []

    assert (registers(admin, "OLD"), registers(admin, "NEW")) == ([41_000, 41_300, 41_310], [0, 4])
    assert devices(admin, "NEW") == [(RADIO, iso(at(12)), None)]


def test_an_in_service_day_yields_to_the_hour_at_which_the_radio_announces_it(field, admin):
    radio = element("nameplate", leaf("transponderID", TRANSPONDER))
    remove_meters(admin, meter_xml("OLD"))
    assert add_meters(admin, dated("NEW", radio, inServiceDate="2026-02-27")) == []
    field.send(setup("NEW", 12), read(13, 4))

    assert (registers(admin, "OLD"), registers(admin, "NEW")) == ([41_000, 41_300], [4])


@pytest.mark.usefixtures("field")
def test_a_date_that_would_undo_a_later_one_is_refused(admin):
    assert remove_meters(admin, dated("OLD", outServiceDate=at(20))) == []
    [(_, early)] = add_meters(admin, dated("OLD", inServiceDate=at(15)))
    [(_, future)] = add_meters(admin, dated("OLD", inServiceDate=at(99)))
    admin.post("meters/OLD/uninstall", {"until": iso(at(12)), "closing_read": "41301"})
    admin.post("meters/OLD/install", {"since": iso(at(15)), "service_location": "L2"})

    assert early.endswith("later removal at [ L1 ] on 2026-02-27T20:00:00Z")
    assert future.endswith("is in the future")
    assert block(admin, "7") == [("OLD", "41301")]
    with pytest.raises(ApiError, match="before the meter's installation"):
        admin.post("meters/OLD/uninstall", {"until": iso(at(14))})


@pytest.mark.usefixtures("field")
def test_a_retired_meter_is_out_of_service_and_keeps_its_readings(admin):
    retired = element("retiredMeters", meter_xml("OLD"))

    assert errors(admin.soap("MeterRetireNotification", retired)) == []

    meter = admin.get("meters/OLD")
    assert (meter["lifecycle"], meter["retired_at"]) == ("Inventory", iso(NOON))
    assert block(admin, "7") == [("OLD", "41300")]


def test_what_a_cis_says_comes_back_and_can_be_sent_again(stack, admin, frozen):
    plate = element(
        "nameplate", leaf("multiplier", 40), leaf("demandMult", "2.5"), leaf("transponderID", 1)
    )
    add_meters(admin, dated("CT", leaf("meterType", "WATER"), plate, inServiceDate=at(-900)))
    admin.post("meters", {"meter_no": "HALF", "multiplier": "0.5", "install": True})
    admin.post("gateways", {"mac": MAC, "meter_no": "E1"})
    frozen.advance(days=1)
    before = stack.dump()["FleetTable"]

    listed = result(ask(admin, "GetAMRSupportedMeters"))

    said = [
        listed[0].findtext(f".//{{*}}{name}")
        for name in ("multiplier", "demandMult", "inServiceDate")
    ]
    assert said == ["40", "2.5", iso(at(-900))]
    assert admin.get("meters/CT")["service_type"] == "Water"
    assert change_meters(admin, *(Xml(etree.tostring(m, encoding="unicode")) for m in listed)) == []
    assert stack.dump()["FleetTable"] == before


@pytest.mark.usefixtures("field")
def test_clear_empties_fields_and_null_changes_nothing(admin):
    admin.patch("meters/OLD", {"rate_code": "R1", "dials": 5})

    meter = admin.patch("meters/OLD", {"clear": ["rate_code", "transponder_id"], "dials": None})

    assert (meter["rate_code"], meter["transponder_id"], meter["dials"]) == (None, None, 5)
    assert registers(admin, "OLD") == [41_000, 41_300]
    admin.post("meters", {"meter_no": "NEW", "transponder_id": RADIO})
    for body in ({"clear": ["meter_no"]}, {"clear": ["dials"], "dials": 4}):
        with pytest.raises(ApiError, match="clear"):
            admin.patch("meters/OLD", body)


@pytest.mark.usefixtures("field")
def test_only_a_meter_without_readings_is_deleted(field, admin):
    add_meters(admin, meter_xml("SLIP", "2", location="L1"))
    with pytest.raises(ApiError, match="has readings"):
        admin.delete("meters/OLD")

    admin.delete("meters/SLIP")
    add_meters(admin, meter_xml("RIGHT", "2"))
    field.send(read(1, 7, 2))

    assert [each["meter_no"] for each in admin.get("meters")["meters"]] == ["OLD", "RIGHT"]
    assert (admin.get("locations/L1")["meter_nos"], registers(admin, "RIGHT")) == (["OLD"], [7])
    assert [
        m.findtext("{*}meterNo")
        for m in result(ask(admin, "GetAMRSupportedMeters", lastReceived="SLIP"))
    ] == []


def test_many_radios_change_meters_in_one_request(admin, frozen):
    def fleet(name):
        return [meter_xml(f"{name}{n}", str(n), location=f"{name}{n}") for n in range(1, 22)]

    add_meters(admin, *fleet("OLD"))
    remove_meters(admin, *fleet("OLD"))

    assert add_meters(admin, *fleet("NEW")) == []
    assert [m["transponder_id"] for m in admin.get("meters", prefix="OLD")["meters"]] == [None] * 21


def test_an_exchange_is_corrected_by_giving_it_again(field, admin):
    field.send(setup("NEW", 12), read(13, 4))
    body = {"new_meter_no": "NEW", "transponder_id": RADIO}

    for hour, closing in [(5, 41_999), (12, 41_310), (12, 41_310)]:
        admin.post("meters/OLD/exchange", body | {"since": iso(at(hour)), "closing_read": closing})

    assert (registers(admin, "OLD"), registers(admin, "NEW")) == ([41_000, 41_300, 41_310], [4])
    assert (stays(admin, "OLD")[0][3], stays(admin, "NEW")[0][2]) == (iso(at(12)),) * 2


def test_a_radio_follows_an_exchange_that_was_recorded_before_it_spoke(field, admin):
    admin.post("meters", {"meter_no": "NEW"})
    assert exchange(admin, exchange_xml("OLD", "NEW", at(12))) == []

    field.send(read(13, 4), setup("NEW", 12))

    assert registers(admin, "NEW") == [0, 4]


@pytest.mark.usefixtures("field")
def test_an_in_service_date_cannot_reach_behind_the_removal_that_freed_the_radio(admin):
    radio = element("nameplate", leaf("transponderID", TRANSPONDER))
    remove_meters(admin, dated("OLD", outServiceDate=at(30)))

    [(_, refusal)] = add_meters(admin, dated("NEW", radio, inServiceDate=at(-100)))
    assert add_meters(admin, dated("NEW", radio, inServiceDate="2026-02-28")) == []

    assert "was in meter [ OLD ] until 2026-02-28T06:00:00Z" in refusal
    assert devices(admin, "NEW") == [(RADIO, iso(at(30)), None)]


@pytest.mark.usefixtures("field")
@pytest.mark.parametrize("is_removed", [True, False])
def test_an_in_service_date_that_the_meter_already_has_dates_nothing(admin, is_removed):
    def at_location(name):
        return dated("OLD", element("utilityInfo", leaf("servLoc", name)), inServiceDate=at(0))

    change_meters(admin, at_location("L1"))
    if is_removed:
        remove_meters(admin, meter_xml("OLD"))
        assert add_meters(admin, at_location("L2")) == []
    for _ in range(2):
        assert change_meters(admin, at_location("L2")) == []

    assert (len(by_date(admin, "7")), by_date(admin, "9")) == (2, [])
