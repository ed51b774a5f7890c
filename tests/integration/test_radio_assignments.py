"""Whose a radio's readings are, through exchanges, replacements and late paperwork."""

import csv
import gzip
import json
from dataclasses import replace
from itertools import permutations

import pytest

from metergate.adapters import aws
from metergate.adapters.devices import refilings_of
from metergate.domain.errors import RetryableError
from metergate.domain.esm.measures import Measure, Source
from metergate.domain.esm.messages import Event, Events, Register, RegisterRead
from metergate.domain.events import EventCode
from metergate.domain.meters import ServiceType
from metergate.domain.times import iso
from metergate.services.devices import refiling
from metergate_tools.client import ApiError
from tests.support.assignments import RADIO, assign, counts, devices, read, registers, setup
from tests.support.backfill import BackfillField
from tests.support.esm import HOURLY, SETUP, TRANSPONDER, at, esm, frame
from tests.support.messages import NOON, add_meters, meter_xml
from tests.support.multispeak import change_meters, remove_meters

OTHER = TRANSPONDER + 1


@pytest.fixture
def field(stack, admin, frozen):
    return BackfillField(stack, admin, frozen)


@pytest.fixture
def m1(field, admin):
    """M1 is installed, and has been heard for four hours."""
    assert add_meters(admin, meter_xml("M1", RADIO, location="L1")) == []
    field.send(SETUP, HOURLY, esm(1, 4), read(4, 41_300))
    admin.post("meters", {"meter_no": "M2"})


def test_an_exchange_that_keeps_the_radio_comes_out_the_same_in_any_order(field, admin, frozen):
    for number, order in enumerate(permutations(["paperwork", "setup", "read"])):
        old, new, radio = f"OLD{number}", f"NEW{number}", 100 + number
        add_meters(admin, meter_xml(old, str(radio)))
        field.send(setup(old, 0, radio), read(1, 41_300, radio))
        for step in order:
            if step == "paperwork":
                frozen.advance(minutes=1)
                assert remove_meters(admin, meter_xml(old)) == []
                assert add_meters(admin, meter_xml(new, str(radio))) == []
            else:
                field.send(setup(new, 2, radio) if step == "setup" else read(3, 3, radio))
        field.send(read(1.5, 41_301, radio))

        assert (registers(admin, old), registers(admin, new)) == ([41_300, 41_301], [3]), order
    assert field.held() == []


@pytest.mark.usefixtures("m1")
def test_an_undated_exchange_and_a_dated_new_radio_may_both_come_before_the_frames(field, admin):
    admin.post("meters/M1/exchange", {"new_meter_no": "M2", "transponder_id": RADIO})
    assign(admin, "M2", OTHER, at(8))

    field.send(read(9, 5, OTHER), read(7, 3), setup("M2", 6), read(5, 41_301))

    assert (registers(admin, "M1"), registers(admin, "M2")) == ([41_300, 41_301], [3, 5])


@pytest.mark.usefixtures("m1")
def test_a_late_announcement_that_the_paperwork_did_not_know_of_is_held(field, admin, frozen):
    order = {"new_meter_no": "M2", "transponder_id": RADIO, "since": iso(at(5))}
    assert admin.post("meters/M1/exchange", order)["warnings"] == []
    frozen.advance(minutes=1)

    field.send(setup("M9", 6), read(7, 7000))

    assert registers(admin, "M2") == []
    assert [each["announced"] for each in field.held()] == ["M9"]


@pytest.mark.usefixtures("m1")
@pytest.mark.parametrize(
    ("new", "hour", "words"), [("M3", 40, "in meter [ M2 ]. Check"), ("M2", 2, "check the date")]
)
def test_an_exchange_that_the_radio_contradicts_gets_a_warning(field, admin, new, hour, words):
    field.send(setup("M2", 40))
    order = {"new_meter_no": new, "transponder_id": RADIO, "since": iso(at(hour))}

    [warning] = admin.post("meters/M1/exchange", order)["warnings"]

    assert words in warning


@pytest.mark.usefixtures("m1")
def test_the_fleets_completeness_counts_a_meter_whose_radio_has_moved_on(field, admin):
    assign(admin, "M2", since=at(5))
    field.stack.invoke("SurveyFunction", {})

    day = dict.fromkeys(("from", "to"), "2026-02-27")
    assert [each["stored"] for each in admin.get("completeness", **day)["days"]] == [4]


@pytest.mark.usefixtures("m1")
def test_a_radio_that_announces_another_meter_is_held_and_shown(field, admin):
    field.send(esm(5, 8), setup("M2", 6), read(7, 3), esm(9, 12))

    assert (counts(admin, "M1"), registers(admin, "M1")) == ([1, 2, 3, 4, 5, 6], [41_300])
    assert counts(admin, "M2") == []
    assert [(each["lacks"], each["announced"]) for each in field.held()] == [("meter", "M2")] * 2
    assert "from 2026-02-27T06:00:00Z on is held" in field.reasons()[0]
    assert "in meter M2, so its data is held" in admin.get("meters/M1/explanation")["cause"]
    assert admin.get(f"radios/{RADIO}")["held_since"] == iso(at(6))
    assert admin.get("esm/pings")["pings"] == []

    assert change_meters(admin, meter_xml("M1", RADIO)) == []  # a stale CIS says nothing new
    assert len(field.held()) == 2

    assign(admin, "M2")

    assert (counts(admin, "M2"), registers(admin, "M2")) == ([7, 8, 9, 10, 11, 12], [3])
    assert devices(admin, "M1") == [(RADIO, None, iso(at(6)))]
    assert field.held() == []


@pytest.mark.usefixtures("m1")
def test_an_operator_can_say_that_it_is_the_same_meter_after_all(field, admin):
    field.send(setup("0-M1-REFLASHED", 4), esm(5, 8))

    assign(admin, "M1")
    field.send(setup("0-M1-REFLASHED", 8), esm(9, 9))

    assert counts(admin, "M1") == list(range(1, 10))
    assert devices(admin, "M1") == [(RADIO, None, None)]


def test_at_first_contact_the_inventory_wins_with_a_note(field, admin):
    add_meters(admin, meter_xml("M1", RADIO))
    field.send(setup("FACTORY-77", 0), read(1, 5), setup("FACTORY-77", 2))

    assert registers(admin, "M1") == [5]
    [note] = field.reasons()
    assert note.endswith("Its data goes to meter [ M1 ], as the inventory says")


def test_a_radio_first_heard_under_its_factory_serial_brings_its_readings_along(field, admin):
    field.send(setup("000123", 0), read(1, 5))

    assert add_meters(admin, meter_xml("123", RADIO)) == []

    assert registers(admin, "123") == [5]
    admin.delete("meters/000123")
    admin.post("meters", {"meter_no": "000123", "transponder_id": str(OTHER)})
    field.send(read(2, 77, OTHER), read(2, 6))
    assert (registers(admin, "123"), registers(admin, "000123")) == ([5, 6], [77])


@pytest.mark.usefixtures("m1")
@pytest.mark.parametrize("way", ["patch", "devices", "remove and add"])
def test_a_failed_radio_is_replaced_and_the_series_goes_on(field, admin, way):
    new = [setup("M1", 8, OTHER), frame(HOURLY), esm(3, 8)]
    field.send(*(replace(each, transponder=OTHER) for each in new))
    assert len(field.held()) == 1

    if way == "patch":
        admin.patch("meters/M1", {"transponder_id": str(OTHER)})
    elif way == "devices":
        assign(admin, "M1", OTHER)
    else:
        assert remove_meters(admin, meter_xml("M1")) == []
        assert add_meters(admin, meter_xml("M1", str(OTHER))) == []

    assert counts(admin, "M1") == list(range(1, 9))
    assert [each["flags"] for each in field.readings()] == [[]] * 8
    assert devices(admin, "M1") == [(RADIO, None, iso(NOON)), (str(OTHER), None, None)]
    [day] = admin.get("meters/M1/completeness", **{"from": "2026-02-27", "to": "2026-02-27"})[
        "days"
    ]
    assert (day["stored"], day["expected"]) == (8, 24)


@pytest.mark.usefixtures("m1")
def test_a_cis_cannot_take_an_installed_meters_radio_or_change_it(admin):
    [(_, taken)] = add_meters(admin, meter_xml("M2", RADIO))
    [(_, changed)] = change_meters(admin, meter_xml("M1", str(OTHER)))

    assert "belongs to meter [ M1 ]" in taken
    assert "is not the meter's" in changed


@pytest.mark.usefixtures("m1")
def test_back_dating_moves_readings_gaps_and_events(field, admin):
    tamper = [Event(at(hour), EventCode.TAMPER_ATTEMPT_DETECTED) for hour in (1, 9)]
    field.send(esm(9, 12), frame(Events(tuple(tamper)), at(9)))

    assign(admin, "M2", since=at(6))

    assert (counts(admin, "M1"), counts(admin, "M2")) == ([1, 2, 3, 4], [9, 10, 11, 12])
    assert [field.spans(meter_no=no) for no in ("M1", "M2")] == [[(4, 6)], [(6, 8)]]
    times = [[e["time"] for e in admin.get(f"meters/{no}/events")["events"]] for no in ("M1", "M2")]
    assert times == [[iso(at(1))], [iso(at(9))]]

    field.send(esm(5, 8))

    assert (counts(admin, "M1")[-1], counts(admin, "M2")[0], field.spans()) == (6, 7, [])
    trail = admin.get("audit", noun="meter", subject="M2")["entries"]
    changes = [each["changes"].get(f"transponder {RADIO}") for each in trail]
    assert {"before": None, "after": f"since {iso(at(6))}"} in changes


@pytest.mark.usefixtures("m1")
def test_crossed_radios_are_uncrossed(field, admin):
    admin.patch("meters/M2", {"transponder_id": str(OTHER)})
    field.send(read(1, 10), read(1, 20, OTHER), read(5, 21, OTHER))

    assign(admin, "M1", OTHER, at(0))
    assign(admin, "M2", TRANSPONDER, at(0))

    assert (registers(admin, "M1"), registers(admin, "M2")) == ([20, 21], [10, 41_300])


@pytest.mark.usefixtures("m1")
def test_the_date_of_an_assignment_can_be_corrected_either_way(admin):
    for hour in (2, 3, 1):
        assign(admin, "M2", since=at(hour))

        assert counts(admin, "M1") == list(range(1, hour + 1))
        assert counts(admin, "M2") == list(range(hour + 1, 5))


@pytest.mark.usefixtures("m1")
@pytest.mark.parametrize(
    ("meter_no", "transponder", "since", "cause"),
    [
        ("M1", TRANSPONDER, at(100), "is in the future"),
        ("M1", TRANSPONDER, at(1), r"has been meter \[ M2 \]'s since 2026-02-27T03:00:00Z"),
        ("M2", OTHER, at(1), r"transponder 4711 has been meter \[ M2 \]'s since"),
    ],
)
def test_a_bad_date_is_refused_and_changes_nothing(
    stack, admin, meter_no, transponder, since, cause
):
    assign(admin, "M2", since=at(3))
    before = stack.dump()

    with pytest.raises(ApiError, match=cause):
        assign(admin, meter_no, transponder, since)

    assert stack.dump() == before


@pytest.mark.usefixtures("m1")
def test_an_interval_that_spans_an_exchange_is_flagged(admin):
    assign(admin, "M2", since=at(2.5))

    found = admin.get("meters/M2/readings", series="interval")["readings"]
    assert [each["flags"] for each in found[:2]] == [["spans_exchange"], []]


@pytest.mark.usefixtures("m1")
def test_a_new_meter_that_was_programmed_before_the_old_one_is_complete(field, admin):
    quarters = replace(HOURLY, changed_at=at(-24), seconds=900)
    assign(admin, "M2", since=at(4))
    field.send(setup("M2", 4), quarters, esm(113, 116, quarters), esm(121, 124, quarters))

    assert field.spans(meter_no="M2") == [(5, 6)]
    [day] = admin.get("meters/M2/completeness", **{"from": "2026-02-27", "to": "2026-02-27"})[
        "days"
    ]
    assert (day["stored"], day["missing"]) == (8, 4)


def test_a_held_read_is_released_when_the_cis_names_its_meter(field, admin):
    field.send(read(1, 5))

    add_meters(admin, meter_xml("M1", RADIO))

    assert (registers(admin, "M1"), field.held()) == ([5], [])


def test_the_sweep_releases_what_nothing_else_did(stack, field, admin, monkeypatch):
    field.send(read(1, 5))
    monkeypatch.setattr(refiling, "follow_up", lambda tenant: None)
    add_meters(admin, meter_xml("M1", RADIO))
    field.lose("refiling")
    assert len(field.held()) == 1

    stack.invoke("MetadataSweepFunction", {})

    assert (registers(admin, "M1"), field.held()) == ([5], [])


@pytest.mark.parametrize(("stated", "expected"), [(None, "Water"), ("Electric", "Electric")])
@pytest.mark.parametrize("heard_first", [True, False])
def test_the_service_type_is_the_stated_one_or_else_the_radios(
    field, admin, stated, expected, heard_first
):
    water = replace(SETUP, service_type=ServiceType.WATER, meter_no="SERIAL")
    gallons = RegisterRead(at(1), (Register(Measure(Source.WATER_VOLUME, "gal"), 45_210),))
    field.send(*[water] * heard_first)
    body = {"meter_no": "M1", "transponder_id": RADIO, "service_type": stated, "install": True}
    admin.post("meters", body)
    field.send(*[water] * (not heard_first), gallons)

    assert admin.get("meters/M1")["service_type"] == expected


def exported(stack, number):
    """(meter, count) of each interval in a finished export, and its manifest."""

    def content(key):
        return aws.call("s3", "get_object", Bucket="exportbucket", Key=key)["Body"].read()

    stack.drain()
    manifest = json.loads(content(f"ACME/{number:06}_2026-02-2{6 + number}/manifest.json"))
    files = [each["key"] for each in manifest["files"] if each["format"] == "csv"]
    lines = (gzip.decompress(content(key)).decode().splitlines() for key in files)
    rows = [row for each in lines for row in csv.DictReader(each) if row["series"] == "interval"]
    return sorted((row["meter_no"], round(float(row["value"]) * 1000)) for row in rows), manifest


@pytest.mark.usefixtures("m1")
def test_an_export_under_way_has_each_reading_once_and_the_next_has_the_change(stack, admin):
    admin.post("exports", {"day": "2026-02-27"})
    assign(admin, "M2", since=at(2))

    assert exported(stack, 1)[0] == [("M1", 1), ("M1", 2), ("M1", 3), ("M1", 4)]
    admin.post("exports", {"day": "2026-02-28"})
    assert exported(stack, 2)[0] == [("M1", 1), ("M1", 2), ("M2", 3), ("M2", 4)]


@pytest.mark.usefixtures("m1")
@pytest.mark.parametrize("writes", range(4))
def test_a_refiling_that_is_cut_short_loses_nothing(stack, field, admin, monkeypatch, writes):
    field.send(esm(9, 12))
    admin.post("exports", {"day": "2026-02-27"})
    stack.drain()
    call, left = aws.call, iter(range(writes + 1))

    def dying(service, operation, /, **parameters):
        if ("write" in operation or "delete" in operation) and next(left, None) is None:
            raise RetryableError("cut short")
        return call(service, operation, **parameters)

    with monkeypatch.context() as patched:
        patched.setattr(aws, "call", dying)
        assign(admin, "M2", since=at(0))
    assert list(refilings_of("ACME"))
    assert (counts(admin, "M1"), len(counts(admin, "M2"))) == ([], 8)

    stack.invoke("MetadataSweepFunction", {})
    admin.post("exports", {"day": "2026-02-28"})
    field.send(esm(5, 8))

    rows, manifest = exported(stack, 2)
    assert {meter_no for meter_no, _ in rows} == {"M2"}
    assert manifest["emptied"] == [{"meter_no": "M1", "first": "2026-02-27", "last": "2026-02-27"}]
    assert (list(refilings_of("ACME")), field.spans()) == ([], [])


def test_correcting_a_mistyped_radio_leaves_the_neighbours_readings_to_the_neighbour(field, admin):
    add_meters(admin, meter_xml("M1", str(OTHER)))
    field.send(setup("M1", 0), read(1, 1000), setup("M2", 0, OTHER), read(9, 5000, OTHER))

    assign(admin, "M1")
    field.send(setup("M2", 10, OTHER))

    assert (registers(admin, "M1"), registers(admin, "M2")) == ([1000], [5000])


@pytest.mark.usefixtures("m1")
@pytest.mark.parametrize("since", [None, at(4), at(-1)])
def test_a_stray_announcement_is_overruled_and_nothing_else_changes(field, admin, since):
    field.send(setup("JUNK", 4), esm(5, 8), setup("M1", 8), esm(9, 12))
    assert "in meter JUNK" in admin.get("meters/M1/explanation", day="2026-02-27")["cause"]

    assign(admin, "M1", since=since)

    assert counts(admin, "M1") == list(range(1, 13))
