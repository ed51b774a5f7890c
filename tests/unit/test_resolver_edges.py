"""The resolver's rules at their boundaries, and between devices."""

from dataclasses import replace
from decimal import Decimal

import pytest

from metergate.domain.readings import Origin, Status
from metergate.domain.registers import (
    LOOKAHEAD,
    RegisterLimits,
    advance,
    flagged_oldest_first,
    is_steady,
    judged,
)
from metergate.domain.resolver.overlaps import counted_once
from metergate.domain.resolver.rivals import contenders, settled
from metergate.domain.resolver.tiebreak import decided
from tests.unit.test_resolver import (
    COARSE,
    LATER,
    MINUTE,
    PEAK,
    PRECEDENCE,
    START,
    interval,
    register,
    shown,
)

GATEWAY = Origin("gateway", resolution=Decimal("0.001"))
WHOLE = Origin("radio", resolution=Decimal(1))
HOUR_END = START + 60 * MINUTE


def quarter(value, minute, *flags, **fields):
    return interval(value, *flags, minute=minute, seconds=900, **{"origin": GATEWAY} | fields)


def missing(reading):
    return replace(reading, value=None, status=Status.MISSING)


@pytest.mark.parametrize(
    ("intervals", "expected"),
    [
        ([quarter(1, 45, "edited"), interval(4)], [("1", "edited", "not 4")]),
        ([quarter(1, 45), interval(4, "overflow")], [("1", "not 4")]),
        ([interval(4), quarter(1, 60)], [("4", "not 1")]),
        ([quarter(1, 45), missing(interval(4))], [("1",), ("None",)]),
        ([missing(quarter(1, 45)), interval(4)], [("None",), ("4",)]),
        ([replace(quarter(1, 45), unit="MWh"), interval(4)], [("1",), ("4",)]),
        ([quarter(1, 45, origin=WHOLE), interval(4)], [("1",), ("4",)]),
    ],
)
def test_only_another_devices_value_of_the_same_kind_is_overlapped(intervals, expected):
    assert shown(counted_once(intervals, PRECEDENCE)) == expected


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([register(5), register(7, "edited"), missing(register(0))], [("7", "edited", "not 5")]),
        ([missing(register(0)), register(5)], [("5",)]),
        ([missing(register(0)), missing(register(0))], [("None",)]),
        ([register(5, "invalid"), register(6, origin=GATEWAY)], [("6", "not 5")]),
        ([register(5), register(6, "clock_set_back")], [("6", "clock_set_back", "not 5")]),
        ([register("5.1", origin=COARSE), register("5.0", origin=GATEWAY)], [("5.1", "not 5.0")]),
        ([register("5.1", origin=COARSE), register("5.0")], [("5.0", "disputed", "not 5.1")]),
        ([register("5.0001"), register("5.0002")], [("5.0001", "disputed", "not 5.0002")]),
        ([interval("5.1", origin=COARSE), interval("5.11")], [("5.1", "disputed", "not 5.11")]),
        ([register(5, "disputed"), register(6, "disputed")], [("5", "disputed", "not 6")]),
        ([register(0, **PEAK), register(9, **PEAK)], [("9", "not 0")]),
        (
            [register(2, peak_at=HOUR_END, **PEAK), register(9, peak_at=START, **PEAK)],
            [("9", "not 2")],
        ),
        (
            [register(0, **PEAK), register(2, **PEAK), register(9, **PEAK)],
            [("0", "disputed", "not 2", "not 9")],
        ),
    ],
)
def test_one_value_is_shown_for_a_point_in_either_order(values, expected):
    for ordered in (values, values[::-1]):
        assert shown(settled(ordered, PRECEDENCE)) == expected


def test_what_was_received_outranks_its_backfill_and_a_backfilled_part_marks_the_whole():
    late = replace(interval(1), status=Status.BACKFILLED)

    [repeated], [summed] = settled([late, interval(1)]), settled([late, interval(2, origin=LATER)])

    assert (repeated.status, summed.status) == (Status.RECEIVED, Status.BACKFILLED)


def test_a_reading_with_no_disputed_rival_has_no_contenders():
    assert contenders(register(5, "disputed")) == []


def disputed(*values, minute=60):
    return next(settled([interval(each, minute=minute) for each in values]))


def levels(*pairs, **fields):
    return [register(value, minute=minute, **fields) for minute, value in pairs]


def verdicts(intervals, registers):
    return [str(each.value) for each in decided(intervals, registers, None)]


@pytest.mark.parametrize(
    ("intervals", "registers", "expected"),
    [
        ([disputed(1, 2)], levels((0, 10), (60, 12)), ["2"]),
        ([disputed(1, 2)], levels((0, 10), (60, 12), origin=None), ["2"]),
        ([replace(disputed(1, 2), origin=None)], levels((0, 10), (60, 12), origin=None), ["2"]),
        ([disputed(1, 2)], levels((0, 10), (60, 12), origin=WHOLE), ["2"]),
        ([disputed(1, 5)], levels((0, 10), (60, "14.5"), origin=WHOLE), ["5"]),
        ([disputed(1, 2)], levels((0, 10), (30, 11), (60, 12)), ["2"]),
        ([disputed(1, 2)], levels((0, 10), (60, 12), quantity="received_kwh"), []),
        ([disputed(1, 2), replace(interval(1), unit="MWh")], levels((0, 10), (60, 12)), ["2"]),
        ([disputed(1, 2), interval(1, minute=180)], levels((0, 10), (180, 13)), []),
        ([disputed(1, 2), disputed(1, 2, minute=120)], levels((0, 10), (120, 13)), []),
        ([disputed(1, 2), disputed(1, 5, minute=120)], levels((0, 10), (120, 13)), ["2", "1"]),
        ([disputed(1, 2)], levels((0, 10), (60, 13)), []),
        (
            [interval(1, "clock_set_back"), disputed(1, 2, minute=120)],
            levels((0, 10), (120, 14)),
            ["3"],
        ),
    ],
)
def test_the_registers_decide_a_dispute_only_if_one_value_alone_fits(
    intervals, registers, expected
):
    assert verdicts(intervals, registers) == expected


@pytest.mark.parametrize("right", [1, 10, 100, 1000])
def test_a_long_message_is_decided_if_all_of_it_is_the_lowest_second_or_highest(right):
    intervals = [disputed(1, 10, 100, 1000, minute=60 * n) for n in range(1, 8)]

    found = verdicts(intervals, levels((0, 0), (420, 7 * right)))

    assert found == ([] if right == 100 else [str(right)] * 7)


@pytest.mark.parametrize(
    ("earlier", "later", "expected"),
    [
        (register(5), register(9, "reset"), None),
        (register(5), missing(register(9)), None),
        (register(5), register("5.5"), "0.5"),
        (register(5, origin=None), register(5, origin=None), "0"),
        (register("5.05"), register("5.0", origin=COARSE), "-0.05"),
        (register("5.1"), register("5.0", origin=COARSE), None),
        (register(900), register(150), "250"),
        (register(900), register(151), None),
        (register(899), register(1), None),
        (register(1000), register(1), None),
        (register(2, quantity="net_kwh"), register(999, quantity="net_kwh"), "-3"),
    ],
)
def test_how_far_a_register_of_three_dials_has_advanced(earlier, later, expected):
    assert advance(earlier, later, 3) == (expected and Decimal(expected))


def flags_of(*values, kilowatts=60, **fields):
    """Of readings 59 minutes apart, which with the clocks' tolerance is an hour."""
    readings = [
        replace(each, time=START + 59 * n * MINUTE)
        if hasattr(each, "time")
        else register(each, minute=59 * n, **fields)
        for n, each in enumerate(values)
    ]
    return [" ".join(each.flags) for each in judged(readings, RegisterLimits(kilowatts=kilowatts))]


def test_a_register_may_advance_by_what_its_service_carries_and_one_count():
    assert flags_of(0, "60.001") == ["", ""]
    assert flags_of(0, "60.002") == ["", "jump"]
    assert flags_of(0, register("60.1", origin=COARSE)) == ["", ""]
    assert flags_of(60, "60.001", **PEAK) == ["", "jump"]


@pytest.mark.parametrize(
    ("given", "flags"),
    [
        (register(900, "entered"), "entered backwards reset"),
        (register(899, "entered"), "entered backwards"),
        (register(1, "edited"), "edited backwards reset"),
        (register(999), "backwards"),
    ],
)
def test_a_persons_word_resets_a_register_unless_it_must_be_a_slip(given, flags):
    assert flags_of(1000, given) == ["", flags]


@pytest.mark.parametrize(
    ("later", "flags"),
    [
        ([2], "backwards reset"),
        ([2, 3, 4, 9001], "backwards"),
        ([2, 3, 4, 5, 9001], "backwards reset"),
    ],
)
def test_a_drop_that_the_register_returns_from_is_a_reset_only_if_it_lasted(later, flags):
    assert flags_of(9000, 1, *later)[1] == flags


def test_a_small_spike_is_outvoted_by_the_first_two_readings_below_it():
    assert flags_of(10, 50, 11, 12, 51, 52, 53)[1] == "jump"
    assert flags_of(10, 50, 11, 51, 52)[1] == ""
    assert flags_of(0, "0.5", "0.1", "0.2")[1] == "jump"
    assert flags_of(10, 50, register(11, "estimated_time"), 12)[1] == "jump"


@pytest.mark.parametrize(("next_read", "flags"), [("10.25", "jump"), (29, "jump"), (31, "")])
def test_one_later_reading_outvotes_a_spike_if_it_is_nearer_to_the_one_before(next_read, flags):
    assert flags_of(10, 50, next_read)[1] == flags


def test_a_verdict_is_given_without_reading_the_whole_series():
    readings = iter([register(n, minute=n) for n in range(100)])

    next(judged(readings, RegisterLimits()))

    assert next(readings).value == LOOKAHEAD + 1


def test_the_readings_before_a_page_bear_on_its_first():
    before = [register(30, minute=30), register(20, minute=20), register(10, minute=10)]

    [first] = flagged_oldest_first([register(25, minute=40)], before)

    assert first.flags == ("backwards",)


@pytest.mark.parametrize(
    ("values", "fields", "expected"),
    [
        ([5], {}, True),
        ([5, 5, 6], {}, True),
        ([5, 4, 6], {}, False),
        ([0, 6], {}, False),
        ([5, 5], {}, False),
        ([0, 0], {"quantity": "received_kwh"}, True),
        ([5, 4], {"quantity": "received_kwh"}, False),
        ([0, 0], {"quantity": "net_kwh"}, True),
        ([0, 0], {"quantity": "tier1_delivered_kwh", "tier": 1}, True),
        ([5, 4], {"flags": ("edited",)}, True),
        ([5, 4], {"flags": ("entered",)}, True),
    ],
)
def test_a_history_is_no_base_if_it_may_begin_with_failed_reads(values, fields, expected):
    history = [register(value, minute=n, **fields) for n, value in enumerate(values)]

    assert is_steady(history) is expected


@pytest.mark.parametrize(
    ("daily", "counted"),
    [
        ([0, 20_000, 20_025, 20_048], [20_000, 20_025, 20_048]),
        ([0, 0, 20_000, 20_000], [20_000, 20_000]),
        ([0, 25, 48, 70], [0, 25, 48, 70]),
        ([0, 300, 300, 300], [0, 300, 300, 300]),  # a house that is then left empty
        ([0, 9000, 17_000, 26_000], [0, 9000, 17_000, 26_000]),  # a factory
        ([0, 9000, 17_000], [0, 9000, 17_000]),
        ([0, 9000, 9000, 26_000], [0, 9000, 9000, 26_000]),  # which rests for a day
    ],
)
def test_a_first_zero_counts_only_if_the_pace_after_it_bears_it_out(daily, counted):
    read = [register(value, minute=1440 * day) for day, value in enumerate(daily)]

    assert [each.value for each in judged(read, RegisterLimits()) if each.usable] == counted


@pytest.mark.parametrize(
    ("daily", "flags"),
    [
        ([41390, 41420, (44150, "edited"), 41480], ["", "", "edited unlikely", "backwards"]),
        ([41390, 41420, (44162, "entered")], ["", "", "entered unlikely"]),
        ([41390, 41420, (41462, "entered")], ["", "", "entered"]),
        ([41390, 41420, (44162, "edited", "verified")], ["", "", "edited verified"]),
        ([41390, 41420, (44162, "edited"), 44190], ["", "", "edited", ""]),
        ([10_000, 19_000, (28_000, "entered")], ["", "", "entered"]),
        ([41420, 41450, (41426, "entered")], ["", "", "entered backwards reset"]),
        ([(1000, "entered"), 18, 48], ["entered unlikely", "backwards reset", ""]),
        ([0, 41030, 41060, 41090], ["invalid", "", "", ""]),
    ],
)
def test_a_slip_is_blamed_on_the_value_that_slipped(daily, flags):
    given = [each if isinstance(each, tuple) else (each,) for each in daily]
    read = [register(*each, minute=1440 * day) for day, each in enumerate(given)]

    assert [" ".join(each.flags) for each in judged(read, RegisterLimits())] == flags
