"""Usage, estimates and checks as pure rules."""

import random
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import accumulate, pairwise
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metergate.domain.installations import Installation
from metergate.domain.readings import Reading, Series
from metergate.domain.times import Span
from metergate.domain.vee.intervals import usage_of
from metergate.domain.vee.periods import Every, totals
from metergate.domain.vee.rules import Thresholds, UsageRules

START = datetime(2026, 3, 2, tzinfo=UTC)
MINUTE, HOUR, DAY = timedelta(minutes=1), timedelta(hours=1), timedelta(days=1)
EVER = Span(START - 60 * DAY, START + 60 * DAY)


def interval(minutes, value, *flags, length=15):
    time, amount = START + minutes * MINUTE, None if value is None else Decimal(str(value))
    quantity = "interval_delivered_kwh"
    return Reading(Series.INTERVAL, quantity, time, amount, "kWh", flags=flags, seconds=60 * length)


def series(values, length=15):
    """None is an interval that never came."""
    numbered = enumerate(values, 1)
    return [interval(n * length, each, length=length) for n, each in numbered if each is not None]


def register(minutes, value, *flags, quantity="delivered_kwh", unit="kWh", tier=None):
    time, amount = START + minutes * MINUTE, Decimal(str(value))
    return Reading(Series.REGISTER, quantity, time, amount, unit, flags=flags, tier=tier)


def usage(*readings, asked=EVER, zone=UTC, **rules):
    ordered = sorted(readings, key=lambda each: each.position)
    owed = Span(ordered[0].start, ordered[-1].time)
    return usage_of(ordered, asked, UsageRules(zone, **{"owed": owed} | rules))


def values(found):
    return [each.value if each.value is None else float(each.value) for each in found]


def minutes(found):
    return [((e.start - START) // MINUTE, (e.end - START) // MINUTE) for e in found]


def flagged(found, flag):
    return [at for at, each in enumerate(found) if flag in each.flags]


def test_a_short_gap_is_a_straight_line():
    found = usage(*series([75, None, None, None, None, 100]))
    assert values(found) == [75, 80, 85, 90, 95, 100]
    assert [each.quality for each in found] == ["actual", *["estimated"] * 4, "actual"]


def test_an_interval_with_a_power_failure_is_no_end_of_the_line():
    assert values(usage(interval(15, 0, "power_fail"), interval(45, 8))) == [0, 8, 8]


def test_estimates_are_scaled_to_what_the_registers_leave():
    found = usage(register(0, 100), *series([0, None, None, 3, 21]), register(75, 130))
    assert values(found) == [0, 2, 4, 3, 21]
    assert found[1].flags == ("interpolated", "scaled")


def test_a_long_gap_follows_like_days_and_never_an_estimate():
    day = [1] * 18 + [9] * 4 + [1] * 2
    found = usage(*series([*day * 7, *[None] * 24, 1], length=60))[-25:-1]
    assert found[19].value > 5 * found[5].value
    assert {each.flags for each in found} == {("like_days",)}


def test_nothing_is_forecast():
    found = usage(*series([1, 2]), owed=Span(START, START + 70 * MINUTE))
    assert values(found) == [1, 2, None, None]


@pytest.mark.parametrize(("closing", "fails"), [(112, False), (112.001, True), (107.999, True)])
def test_the_sum_check_flags_and_changes_no_value(closing, fails):
    found = usage(register(0, 100), *series([4, 6]), register(30, closing))
    assert [(e.value, e.quality, e.flags) for e in found] == [
        (value, "actual", ("sum_check",) * fails) for value in (4, 6)
    ]


def test_a_gap_gets_nothing_when_the_intervals_already_pass_the_registers():
    found = usage(register(0, 100), *series([4, None, 6]), register(45, 105))
    assert (values(found), flagged(found, "sum_check")) == ([4, 0, 6], [0, 1, 2])


def test_an_overflow_is_estimated_even_between_its_own_registers():
    (found,) = usage(register(0, 5), interval(15, 65.535, "overflow"), register(15, 5.1))
    assert (found.value, found.quality) == (Decimal("0.1"), "estimated")


@pytest.mark.parametrize(
    ("flags", "closing", "value", "quality"),
    [
        (("skipped",), 2, 0, "actual"),
        (("skipped",), 3, 1, "estimated"),
        (("skipped", "power_fail"), 3, 0, "actual"),
    ],
)
def test_a_skipped_zero_stands_unless_the_registers_show_use(flags, closing, value, quality):
    padded = [interval(15, 1), interval(30, 0, *flags), interval(45, 1)]
    found = usage(register(0, 0), *padded, register(45, closing))
    assert (found[1].value, found[1].quality) == (value, quality)


def test_a_stopped_recorders_zero_is_a_gap_unless_registers_bear_it_out():
    padded = [interval(15, 1), interval(30, 0, "recording_stopped"), interval(45, 1)]
    alone, bounded = usage(*padded)[1], usage(register(0, 0), *padded, register(45, 2))[1]
    assert (alone.value, alone.quality) == (1, "estimated")
    assert (bounded.value, bounded.quality) == (0, "actual")


@pytest.mark.parametrize(("closing", "value", "fails"), [(352, 250, []), (400, 1, [0, 1, 2])])
def test_a_gap_is_not_scaled_past_what_the_service_can_carry(closing, value, fails):
    found = usage(register(0, 100), *series([1, None, 1]), register(45, closing))
    assert (values(found), flagged(found, "sum_check")) == ([1, value, 1], fails)


def test_only_net_energy_may_be_negative_without_a_flag():
    net = replace(interval(15, -1), quantity="interval_net_kwh")
    assert flagged(usage(*series([1, -0.5, 0])), "negative") == [1]
    assert flagged(usage(net), "negative") == []


@pytest.mark.parametrize(
    ("last", "flags"), [(10, set()), (0, {"zero_use"}), (3980, {"high_use"}), (2, {"low_use"})]
)
def test_the_days_of_a_meter_that_is_read_daily_are_checked_too(last, flags):
    reads = [register(1440 * n, v) for n, v in enumerate(accumulate([5000, 10, 10, 10, last]))]
    for asked in (EVER, Span(START + 3 * DAY, START + 4 * DAY)):
        found = usage(*reads, asked=asked)[-1]
        assert set(found.flags) - {"interpolated", "scaled"} == flags


def test_the_lost_part_of_a_partial_interval_is_made_up():
    found = usage(
        register(0, 0), interval(15, 1), interval(30, 0.13, "partial"), register(30, 1.25)
    )
    assert (found[1].value, found[1].quality) == (Decimal("0.25"), "estimated")


def test_a_register_read_inside_an_interval_gives_way_to_those_on_its_edges():
    intervals = series([1, None, 1, 1])
    found = usage(register(0, 0), *intervals, register(37, 3.9), register(60, 6))
    assert values(found) == [1, 3, 1, 1]


@pytest.mark.parametrize(("highest", "spikes"), [(29, [2]), (28, []), (0.01, [])])
def test_a_spike_is_only_flagged(highest, spikes):
    day = [10, 12, highest, *[9] * 9] if highest > 1 else [0, 0, highest, *[0] * 9]
    found = usage(*series(day))
    assert (values(found), flagged(found, "spike")) == (day, spikes)


@pytest.mark.parametrize(
    ("hourly", "flag"),
    [(1.5, None), (1.51, "high_use"), (0.5, None), (0.49, "low_use"), (0, "zero_use")],
)
def test_a_whole_day_is_compared_with_the_days_before(hourly, flag):
    days = series([1] * 72 + [hourly] * 24 + [5], length=60)
    assert {each.flags for each in usage(*days)[72:96]} == {(flag,) if flag else ()}
    off = Thresholds(high_percent=0, low_percent=0, zero_use=False)
    assert not any(each.flags for each in usage(*days, thresholds=off))


def test_registers_alone_give_actual_intervals_and_estimates_across_a_gap():
    reads = [(5, 0), (10, 1), (20, 3), (30, 4), (75, 10), (80, 11)]
    found = usage(*(register(*each) for each in reads))
    assert minutes(found) == [(5, 15), (15, 30), (30, 45), (45, 60), (60, 75), (75, 80)]
    assert [each.quality for each in found] == ["actual"] * 2 + ["estimated"] * 3 + ["actual"]
    assert (values(found[:2]), sum(each.value for each in found)) == ([2, 2], 11)
    assert (flagged(found, "derived"), flagged(found, "partial")) == ([0, 1, 5], [0, 5])


def test_an_hour_is_no_gap_for_a_meter_that_is_read_hourly():
    found = usage(*(register(60 * hour, hour) for hour in (0, 1, 2, 4, 5)))
    assert [each.quality for each in found] == ["actual"] * 8 + ["estimated"] * 8 + ["actual"] * 4


def test_gas_is_derived_by_the_local_hour():
    reads = (register(30 + 60 * n, 7 * n, quantity="gas_volume", unit="ft3") for n in range(3))
    found = usage(*reads, zone=ZoneInfo("Asia/Kolkata"))
    assert (minutes(found), values(found)) == ([(30, 90), (90, 150)], [7, 7])


def test_a_rollover_is_counted_and_a_bad_register_is_not():
    reads = [register(0, 99_968), register(7, 0, "backwards"), register(15, 294, "rollover")]
    assert values(usage(*reads, dials=5)) == [326]


def test_a_reset_is_no_use_of_its_own():
    reads = [(0, 500), (15, 501), (30, 0, "backwards", "reset"), (45, 1)]
    found = usage(*(register(*each) for each in reads))
    assert (values(found), found[1].quality) == ([1, 1, 1], "estimated")


def test_net_energy_may_fall():
    reads = [(0, 10), (15, 9), (75, 2), (90, 3)]
    found = usage(*(register(*each, quantity="net_kwh") for each in reads))
    assert (sum(e.value for e in found), flagged(found, "sum_check")) == (-7, [])


def test_tiers_count_once_and_stand_in_for_a_total():
    tiers = [
        register(time, value, quantity=f"tier{tier}_delivered_kwh", tier=tier)
        for time, pair in ((0, (10, 20)), (15, (11, 22)))
        for tier, value in enumerate(pair, 1)
    ]
    assert [(each.quantity, each.value) for each in usage(*tiers)] == [("delivered_kwh", 3)]
    assert values(usage(*tiers, register(0, 30), register(15, 33))) == [3]


@pytest.mark.parametrize(
    ("intervals", "spans"),
    [
        ([(15, 15), (30, 15), (60, 60)], [(0, 15), (15, 30), (30, 60)]),
        ([(60, 60), (45, 15), (60, 15)], [(0, 30), (30, 45), (45, 60)]),
        (
            [(60, 60), (15, 15), (30, 15), (45, 15), (60, 15)],
            [(n, n + 15) for n in (0, 15, 30, 45)],
        ),
    ],
)
def test_a_change_of_length_leaves_no_overlap_and_loses_nothing(intervals, spans):
    found = usage(*(interval(end, 1, *["partial"] * (n == 60), length=n) for end, n in intervals))
    assert (minutes(found), sum(each.value for each in found)) == (spans, len(intervals))


def test_each_installation_has_its_own_multiplier_and_the_shelf_has_no_usage():
    history = (
        Installation("A", Decimal(40), until=START + 20 * MINUTE),
        Installation("B", Decimal(2), since=START + 60 * MINUTE),
    )
    reads = [register(0, 0), register(20, 1.5), register(60, 1.5), register(75, 2.5)]
    found = usage(*reads, interval(15, 1), interval(30, 0.5), installations=history)
    assert (minutes(found), values(found)) == ([(0, 15), (15, 20), (60, 75)], [40, 20, 2])


def test_a_day_has_its_own_hours_and_the_worst_quality_of_its_parts():
    zone, hours = ZoneInfo("America/Chicago"), series([1] * 24 * 8, length=60)
    hours[130] = replace(hours[130], flags=("edited",))
    days = list(totals(usage(*hours, zone=zone), Every.DAY, zone, EVER))
    assert [(each.value, each.quality) for each in days[6:8]] == [(24, "edited"), (23, "actual")]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    length=st.sampled_from([15, 30, 60]),
    loss=st.sampled_from([0, 0.2, 0.6, 1]),
    stray_reads=st.integers(0, 30),
    multiplier=st.sampled_from(["1", "40", "0.5"]),
)
def test_energy_is_conserved(seed, length, loss, stray_reads, multiplier):
    """With lost messages, overflows, reads at any minute, and a rollover."""
    dice, days, top = random.Random(seed), 4, 1000_000
    by_minute = [dice.choice((0, 3, 9, 40)) for _ in range(days * 1440)]
    counted = [0, *accumulate(by_minute)]
    opening = top - dice.randrange(1, counted[-1])
    midnights = [0, *(1440 * n for n in range(1, days) if dice.random() < 0.7), days * 1440]
    times = {*midnights, *(dice.randrange(days * 1440) for _ in range(stray_reads))}
    readings = [register(t, Decimal((opening + counted[t]) % top) / 1000) for t in times]
    for first in (each for each in range(0, days * 1440, 240) if dice.random() >= loss):
        for end in range(first + length, first + 241, length):
            wh, flags = counted[end] - counted[end - length], ()
            if dice.random() < 0.02:
                wh, flags = 65_535, ("overflow",)
            readings.append(interval(end, Decimal(wh) / 1000, *flags, length=length))
    rules = {"dials": 3, "installations": (Installation(multiplier=Decimal(multiplier)),)}

    def truth(first, last):
        return Decimal(counted[last] - counted[first]) / 1000 * Decimal(multiplier)

    found = usage(*readings, **rules)
    spans = minutes(found)
    assert [start for start, _ in spans] == [0, *(end for _, end in spans[:-1])]
    for first, last in pairwise(midnights):
        within = (e.value for e, (_, end) in zip(found, spans, strict=True) if first < end <= last)
        assert sum(within) == truth(first, last)
    for each, span in zip(found, spans, strict=True):
        assert each.value >= 0
        assert "sum_check" not in each.flags
        assert each.value == truth(*span) or each.quality == "estimated" or "derived" in each.flags
    one_day = Span(START + 2 * DAY, START + 3 * DAY)
    assert usage(*readings, asked=one_day, **rules) == [e for e in found if one_day.holds(e.end)]
