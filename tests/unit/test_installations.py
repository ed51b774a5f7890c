"""The rules of installations, their dates, and the reads of an exchange. Times are hours."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from metergate.domain.errors import ConflictError, InvalidError
from metergate.domain.exchanges import MAX_FACE_READS, FaceRead, entered_reads, successor
from metergate.domain.installations import (
    Installation,
    changed,
    checked_date,
    checked_multiplier,
    installed,
    periods,
    removed,
)
from metergate.domain.meters import Lifecycle, LogicalState, Meter, ServiceType
from metergate.domain.readings import Reading, Series
from metergate.domain.times import EARLIEST, LATEST


def at(hours):
    return datetime(2026, 3, 1, tzinfo=UTC) + timedelta(hours=hours)


def place(location, multiplier=None):
    return Installation(location, multiplier and Decimal(multiplier))


def told(history):
    """Such as "L1..3 L2x40:3..": at L1 until hour 3, and from then at L2 with a multiplier."""

    def hour(time):
        return f"{(time - at(0)) / timedelta(hours=1):g}" if time else ""

    return " ".join(
        f"{each.location}{f'x{each.multiplier}' if each.multiplier else ''}"
        f"{':' if each.since else ''}{hour(each.since)}..{hour(each.until)}"
        for each in history
    )


NOW = at(9)
FIRST = installed((), place("L1"), None, NOW)
DATED = installed((), place("L1"), at(2), NOW)
MOVED = changed(FIRST, place("L2"), at(5), NOW)


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        (FIRST, "L1.."),
        (DATED, "L1:2.."),
        (removed(DATED, None, NOW), "L1:2..9"),
        (removed(DATED, at(2), NOW), "L1:2..2"),
        (removed(removed(DATED, at(4), NOW), at(6), NOW), "L1:2..6"),
        (installed(removed(FIRST, at(4), NOW), place("L2"), None, NOW), "L1..4 L2:9.."),
        (installed(removed(FIRST, at(4), NOW), place("L2"), at(4), NOW), "L1..4 L2:4.."),
        (installed(removed(FIRST, None, NOW), place("L2"), at(4), NOW), "L1..4 L2:4.."),
        (installed(removed(DATED, None, NOW), place("L2"), at(2), NOW), "L2:2.."),
        (
            installed(changed(FIRST, place("L2"), None, NOW), place("L3"), at(4), NOW),
            "L1..4 L3:4..",
        ),
        (changed(FIRST, place("L2"), None, NOW), "L1..9 L2:9.."),
        (changed((place(None),), place("L2"), None, NOW), "L2.."),
        (changed(DATED, place("L1", 40), None, NOW), "L1x40:2.."),
        (changed(DATED, place("L1", 40), at(3), NOW), "L1:2..3 L1x40:3.."),
        (changed(DATED, place("L2"), at(2), NOW), "L2:2.."),
        (changed(DATED, place("L2"), at(1), NOW), "L2:1.."),
        (changed(FIRST, place("L2"), EARLIEST, NOW), "L2.."),
        (changed(FIRST, place("L1"), at(3), NOW), "L1:3.."),
        (changed(MOVED, place("L2"), at(3), NOW), "L1..3 L2:3.."),
        (changed(MOVED, place("L2"), at(7), NOW), "L1..7 L2:7.."),
    ],
)
def test_the_history(history, expected):
    assert told(history) == expected


def test_a_date_that_would_undo_a_later_one_names_it():
    with pytest.raises(ConflictError, match=r"later installation at \[ L2 \] on .*T05"):
        installed(removed(MOVED, None, NOW), place("L3"), at(4), NOW)
    with pytest.raises(ConflictError, match=r"later removal on .*T06"):
        installed(removed((place(None),), at(6), NOW), place("L3"), at(4), NOW)
    with pytest.raises(
        ConflictError, match=r"before the meter's installation at \[ L1 \] on .*T02"
    ):
        removed(DATED, at(1), NOW)


def test_a_reading_at_the_moment_of_a_move_closes_the_old_account():
    tick = timedelta(microseconds=1)

    assert [times for _, *times in periods(MOVED)] == [[EARLIEST, at(5)], [at(5) + tick, LATEST]]
    assert [times for _, *times in periods(DATED)] == [[at(2), LATEST]]


def test_the_opening_and_closing_reads_follow_the_dates():
    read = Reading(Series.REGISTER, "delivered_kwh", at(0), Decimal(1), "kWh")
    stay = Installation(opening=(read,), closing=(read,))

    assert [each.time for each in stay.entered] == [at(0), at(0)]
    assert [each.time for each in replace(stay, since=at(2), until=at(3)).entered] == [at(2), at(3)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (None, None),
        (" ", None),
        ("0001-01-01T00:00:00", None),
        ("9999-12-31T23:59:59Z", None),
        ("2026-03-01", at(6)),
        ("2026-03-01T09:05:00Z", NOW),
    ],
)
def test_a_date_on_paperwork(text, expected):
    assert checked_date("since", text, ZoneInfo("America/Chicago"), NOW) == expected


def test_a_date_in_the_future_is_refused():
    with pytest.raises(InvalidError, match=r"since \[ 2026-03-01T09:05:01Z \] is in the future"):
        checked_date("since", "2026-03-01T09:05:01Z", UTC, NOW)


@pytest.mark.parametrize(
    ("text", "number"), [(" 40.0", "40"), (".5", "0.5"), ("1E9", "1000000000")]
)
def test_a_multiplier_has_one_spelling(text, number):
    assert str(checked_multiplier("multiplier", text)) == number


@pytest.mark.parametrize("text", ["0", "-1", "1000000001", "NaN", "1_0", "\u0664"])
def test_anything_else_is_no_multiplier(text):
    with pytest.raises(InvalidError, match="must be a number above 0"):
        checked_multiplier("multiplier", text)


def test_the_new_meter_takes_the_premises_and_keeps_what_is_its_own():
    premises = {
        "service_location": "L1",
        "logical_state": LogicalState.INACTIVE,
        "moved_out_at": at(1),
        "time_zone": "America/Chicago",
    }
    terms = {"rate_code": "R1", "multiplier": Decimal(40), "demand_multiplier": Decimal(4)}
    gas = {"service_type": ServiceType.GAS, "service_type_is_stated": True}
    old = Meter("ACME", "OLD", Lifecycle.INSTALL, **premises, **terms, **gas)
    own = {"rate_code": "R2", "multiplier": Decimal(2), "demand_multiplier": Decimal(3)}
    water = gas | {"service_type": ServiceType.WATER}
    expected = replace(old, meter_no="NEW", installed_at=NOW)

    assert successor(old, Meter("ACME", "NEW"), NOW) == expected
    new = Meter("ACME", "NEW", time_zone="UTC", **own, **water)
    assert successor(old, new, NOW) == replace(expected, **own, **water)


WATER = Meter("ACME", "W1", service_type=ServiceType.WATER)
GALLONS = [Reading(Series.REGISTER, "water_volume", at(0), Decimal(1), "gal")]


@pytest.mark.parametrize(
    ("read", "expected"),
    [
        (FaceRead(" 0812.50"), ("water_volume", "812.5", "gal", None)),
        (FaceRead("1", unit=" M3"), ("water_volume", "1", "m3", None)),
        (FaceRead("-4", " Net_kWh"), ("net_kwh", "-4", "kWh", None)),
        (FaceRead("4", "tier2_peak_demand_kw", "KW"), ("tier2_peak_demand_kw", "4", "kW", 2)),
    ],
)
def test_a_read_off_the_face(read, expected):
    [found] = entered_reads([read], WATER, GALLONS, NOW)

    assert (found.quantity, str(found.value), found.unit, found.tier) == expected
    assert (found.series, found.time, found.flags) == (Series.REGISTER, NOW, ("entered",))


@pytest.mark.parametrize(
    ("reads", "cause"),
    [
        ([FaceRead("-4")], "must be a number"),
        ([FaceRead("4", "litres")], "is not a register"),
        ([FaceRead("4", "gas_volume")], "needs its unit: m3"),
        ([FaceRead("4", "delivered_kwh", "kW")], "needs its unit: kWh"),
        ([FaceRead("4")] * MAX_FACE_READS, "twice"),
        ([FaceRead("4")] * (MAX_FACE_READS + 1), "at most"),
    ],
)
def test_a_read_that_makes_no_sense_is_refused(reads, cause):
    with pytest.raises(InvalidError, match=cause):
        entered_reads(reads, WATER, GALLONS, NOW)
