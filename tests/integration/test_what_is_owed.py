"""Completeness, gaps and the diagnosis agree with the stored readings, whatever the clocks say."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from metergate.domain.esm.measures import Measure, Source
from metergate.domain.esm.messages import Event, Events, PowerChange, Register, RegisterRead
from metergate.domain.esm.metadata import Channel
from metergate.domain.events import EventCode
from metergate.domain.times import iso
from tests.support.backfill import BackfillField
from tests.support.eagle import MAC, MINUTE, raw, summation, xml
from tests.support.esm import HOURLY, SETUP, TRANSPONDER, WH, at, esm, frame
from tests.support.messages import NOON, add_meters, meter_xml

DAY = timedelta(days=1)
DOWN = EventCode.PRIMARY_POWER_DOWN
UNSET = datetime(2000, 1, 1, tzinfo=UTC)


@pytest.fixture
def field(stack, admin, frozen):
    return BackfillField(stack, admin, frozen)


@pytest.fixture
def upload(admin, frozen):
    """One upload, with a summation for each number of minutes after noon."""
    url = admin.post("gateways", {"mac": MAC, "meter_no": "M1"})["upload_url"]

    def send(*minutes, also=()):
        counters = (summation(10**6 + each, time=NOON + each * MINUTE) for each in minutes)
        admin.send("POST", url, content=xml(*counters, *also, version="2.0", sent=frozen.now))

    return send


def installed_at(client, minutes):
    client.patch("meters/M1", {"since": iso(NOON + minutes * MINUTE)})


def counts(client, when=NOON):
    only = dict.fromkeys(("from", "to"), str(when.date()))
    days = client.get("meters/M1/completeness", **only)["days"]
    return tuple(sum(day[name] for day in days) for name in ("stored", "missing", "given_up"))


def cause(client, when=NOON):
    return client.get("meters/M1/explanation", day=str(when.date()))["cause"]


def test_a_buffered_upload_closes_its_gap_at_once_even_one_that_was_given_up(field, admin, upload):
    installed_at(admin, -120)
    upload(-120)
    upload(-60)
    upload(0)
    admin.delete(f"meters/M1/backfill/{field.operations()[-1]['id']}")
    assert counts(admin) == (0, 4, 4)

    upload(*range(-10, -120, -10))

    assert field.operations() == field.operations(state="given_up") == []
    assert counts(admin) == (8, 0, 0)
    assert cause(admin).startswith("Nothing is missing")


@pytest.mark.parametrize(
    "uploads", [[(0,), (-5, -185, -195)], [(-195, -185, -5), (0,)], [(-185,), (0,), (-195, -5)]]
)
def test_a_hole_in_a_backlog_is_the_same_in_any_order(field, admin, upload, uploads):
    installed_at(admin, -195)
    for minutes in uploads:
        upload(*minutes)

    [gap] = field.operations()
    assert (gap["after"], gap["until"]) == ("2026-03-01T08:55:00Z", "2026-03-01T11:54:59Z")
    assert counts(admin) == (0, 13, 0)


def test_an_eagles_hole_that_has_no_gap_is_counted_and_discovered(field, admin, upload):
    installed_at(admin, -60)
    upload(-60, 0)
    field.lose("gap")
    assert counts(admin) == (0, 4, 0)

    for _ in range(2):
        field.clock.advance(minutes=1)
        field.stack.invoke("SurveyFunction", {})

    assert [gap["after"] for gap in field.operations()] == ["2026-03-01T11:00:00Z"]


def test_summations_from_before_the_installation_make_their_whole_day_owed(field, admin, upload):
    upload(*range(-60, 1, 5))

    assert counts(admin) == (4, 0, 44)
    assert field.operations() == []


def test_a_first_summation_from_just_before_the_installation_owes_no_morning(admin, upload):
    upload(-4, 0)

    assert counts(admin) == (1, 0, 0)


def test_a_day_without_summations_is_never_complete(field, admin, upload):
    upload(0)
    field.clock.advance(days=45)
    upload(45 * 1440)

    assert counts(admin, NOON + 5 * DAY) == (0, 0, 96)
    assert counts(admin, NOON + 40 * DAY) == (0, 96, 0)
    assert "No device sent 96 sample points" in cause(admin, NOON + 5 * DAY)


def test_a_summation_stamped_ahead_is_flagged_and_hides_no_silence(field, admin, upload):
    upload(0)
    upload(23 * 60)
    field.clock.advance(hours=6)
    upload(360)

    assert [each["flags"] for each in field.readings("register")] == [[], [], ["ahead"]]
    assert (counts(admin), len(field.operations())) == ((0, 24, 0), 1)


def test_a_meter_whose_clock_stays_ahead_is_told_from_a_silent_one(admin, upload):
    upload(*range(600, 620))

    assert "clock is ahead" in cause(admin)


def test_a_gateway_that_has_lost_its_meter_says_so(admin, upload):
    upload(-120)
    upload(also=[raw("NetworkInfo", Status="Rejoining", LinkStrength="0x00")])

    assert "has lost its meter: its link is Rejoining" in cause(admin)


def test_a_meter_owes_nothing_from_before_its_installation_or_after_its_removal(field, admin):
    old = replace(HOURLY, changed_at=NOON - 90 * DAY)
    add_meters(admin, meter_xml("M1", str(TRANSPONDER)))
    field.clock.advance(hours=2)
    field.meter(1, (90 * 24 + 1, 90 * 24 + 2), metadata=old)
    assert (counts(admin, NOON - DAY), counts(admin)) == ((0, 0, 0), (2, 0, 0))
    assert cause(admin).startswith("Nothing is missing")

    admin.patch("meters/M1", {"since": iso(NOON + MINUTE)})
    field.clock.advance(days=2)
    admin.post("meters/M1/uninstall", {"until": iso(NOON + DAY / 4)})
    assert (counts(admin), counts(admin, NOON + DAY)) == ((2, 0, 4), (0, 0, 0))
    assert cause(admin, NOON + DAY) == "Nothing was due in these days."


def test_hours_lost_before_a_reprogramming_leave_the_day_incomplete(field, admin):
    new = replace(HOURLY, changed_at=at(8))
    field.send(SETUP, HOURLY, new, esm(1, 16, new))

    assert counts(admin, at(1)) == (16, 0, 8)
    assert "8 sample points" in cause(admin, at(1))


def test_a_meter_that_sends_only_register_reads_owes_one_a_day(field, admin):
    field.send(SETUP, *(frame(RegisterRead(at(h), (Register(WH, h),)), at(h)) for h in (5, 53)))

    assert [counts(admin, at(hour)) for hour in (1, 25, 49)] == [(1, 0, 0), (0, 0, 1), (1, 0, 0)]


@pytest.mark.parametrize("year", [2000, 2010])
def test_a_clock_that_has_been_set_opens_no_gap_of_years(field, year):
    old = replace(HOURLY, changed_at=UNSET.replace(year=year))
    hours = (NOON - old.changed_at) // timedelta(hours=1)
    field.meter(1, (1, 4), (hours - 3, hours), metadata=old)

    assert [gap["after"] for gap in field.operations()] == [iso(NOON - 30 * DAY)]
    assert ["never set" in reason for reason in field.reasons()] == [True] * (year == 2000)


@pytest.mark.parametrize("wrong", [NOON + 400 * DAY, UNSET])
def test_an_event_or_a_peak_with_an_impossible_time_is_set_aside_alone(field, admin, wrong):
    peak = Register(Measure(Source.PEAK_DEMAND, "kW"), 5, peak_at=wrong)
    events = Events((Event(wrong, DOWN, None), Event(at(1), DOWN, None)))
    field.send(SETUP, events, RegisterRead(at(0), (Register(WH, 7), peak)))
    field.send(RegisterRead(wrong, (Register(WH, 9),)))

    assert [each["time"] for each in admin.get("meters/M1/events")["events"]] == [iso(at(1))]
    assert [each["value"] for each in field.readings("register")] == ["0.007"]
    assert len(field.reasons()) == 3


def test_a_meter_that_lost_its_clock_with_its_power_is_on_again(field, admin):
    field.send(SETUP, frame(PowerChange(False), at(59)), frame(PowerChange(True), UNSET))

    assert admin.get("meters/M1/power")["power"] == "on"


def test_metadata_that_is_known_to_be_wrong_explains_nothing_more(field):
    rescaled = replace(HOURLY, channels=(Channel(replace(WH, scalar=100)),))
    field.send(SETUP, HOURLY, esm(1, 1), frame(rescaled, at(2)), esm(3, 3))
    assert (len(field.readings()), len(field.held()), len(field.reasons())) == (1, 1, 1)

    field.send(frame(HOURLY, at(4)))
    assert field.held() == []
