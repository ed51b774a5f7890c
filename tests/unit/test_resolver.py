"""The pure rules that decide which stored values count."""

import random
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import pairwise, permutations

import pytest

from metergate.domain.esm.blocks import Column
from metergate.domain.readings import Origin, Reading, Series
from metergate.domain.registers import RegisterLimits, advance, judged
from metergate.domain.resolver.overlaps import counted_once
from metergate.domain.resolver.rivals import settled
from metergate.domain.resolver.tiebreak import decided
from metergate.protocols.eagle.upload import read_upload
from metergate.web.console.chart import register_uses
from tests.support import eagle

START = datetime(2026, 2, 27, tzinfo=UTC)
MINUTE = timedelta(minutes=1)
RADIO = Origin("radio", START, Decimal("0.001"))
PRECEDENCE = {"radio": 0, "gateway": 1}


def interval(value, *flags, minute=60, seconds=3600, origin=RADIO):
    time, quantity = START + minute * MINUTE, "interval_delivered_kwh"
    return Reading(
        Series.INTERVAL,
        quantity,
        time,
        Decimal(value),
        "kWh",
        flags=flags,
        seconds=seconds,
        origin=origin,
    )


def register(value, *flags, minute=60, quantity="delivered_kwh", unit="kWh", **fields):
    time, fields = START + minute * MINUTE, {"origin": RADIO, "flags": flags} | fields
    return Reading(Series.REGISTER, quantity, time, Decimal(value), unit, **fields)


def shown(readings):
    return [(str(r.value), *r.flags, *(f"not {each.value}" for each in r.rivals)) for r in readings]


LATER = replace(RADIO, configured_at=START + 30 * MINUTE)
COARSE = Origin("radio", resolution=Decimal("0.1"))
PEAK = {"quantity": "peak_demand_kw", "unit": "kW"}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([interval("65.535", "overflow"), interval("0.1")], [("0.1", "not 65.535")]),
        ([interval("0.1", "power_fail"), interval("0.1")], [("0.1",)]),
        (
            [interval("9000"), interval("1"), interval("2")],
            [("1", "disputed", "not 2", "not 9000")],
        ),
        (
            [interval("0.4", "partial"), interval("0.6", "partial", origin=LATER)],
            [("1", "partial", "not 0.4", "not 0.6")],
        ),
        (
            [interval("3"), interval("3", "clock_set_back")],
            [("6", "clock_set_back", "not 3", "not 3")],
        ),
        ([interval("2", "partial"), interval("1", seconds=900)], [("1",), ("2", "partial")]),
        ([interval("2"), interval("1", origin=Origin("gateway"))], [("2", "not 1")]),
        ([register("1000", unit="CCF"), register("1037", unit="therm")], [("1000",), ("1037",)]),
        ([register("8.8", origin=COARSE), register("8.833")], [("8.833",)]),
        ([register("8.7", origin=COARSE), register("8.833")], [("8.7", "disputed", "not 8.833")]),
        ([register("8"), register("8.5", origin=LATER)], [("8.5", "not 8")]),
        ([register("1024", "entered"), register("1024.6")], [("1024.6", "not 1024")]),
        ([register("1022", "entered"), register("1024.6")], [("1022", "entered", "not 1024.6")]),
        ([register("90", **PEAK), register("0", **PEAK)], [("90", "not 0")]),
        ([register("90", **PEAK), register("9", **PEAK)], [("9", "disputed", "not 90")]),
    ],
)
def test_values_for_one_point_resolve_alike_in_any_order(values, expected):
    for order in permutations(values):
        assert shown(settled(order, PRECEDENCE)) == expected


def test_a_block_keeps_every_value_once():
    column = Column("kWh", 1000, 1)

    changes = [column.put(2, *each) for each in [(9, 0), (1, 0), (9, 16), (1, 0), (9, 1 << 8)]]

    assert (changes, column.at(2)) == ([True, True, True, False, False], [(9, 0), (1, 0), (9, 16)])


def test_two_devices_never_count_the_same_time_twice():
    other = Origin("gateway")
    quarters = [interval("0.25", minute=m, seconds=900, origin=other) for m in range(15, 90, 15)]
    found = settled(sorted([interval("1"), *quarters], key=lambda r: r.position), PRECEDENCE)

    assert shown(counted_once(found, PRECEDENCE)) == [("1", *["not 0.25"] * 4), ("0.25",)]


@pytest.mark.parametrize(
    ("closing", "expected"),
    [("17", [("5", "not 1")]), ("13", [("1", "not 5")]), ("14", [])],
)
def test_the_registers_decide_a_disputed_interval(closing, expected):
    intervals = list(settled([interval("5"), interval("1"), interval("2", minute=120)]))
    registers = [register("10", minute=0), register(closing, minute=120)]

    assert shown(decided(intervals, registers, None)) == expected


def verdicts(text, minutes, dials=5, **fields):
    values = [
        register(value, minute=at * minutes, **fields)
        for at, rivals in enumerate(text.split())
        for value in rivals.split("|")
    ]
    found = judged(settled(values), RegisterLimits(dials))
    return " ".join(":".join([str(each.value), *each.flags]) for each in found)


@pytest.mark.parametrize(
    ("minutes", "expected"),
    [
        (5, "600 0:backwards"),
        (5, "600 0:backwards 0:backwards 0:backwards 600.4"),
        (5, "600 4294967.295:jump 600.2"),
        (5, "600 2400:jump 2400:jump 600.2"),
        (5, "600 0:backwards 0.1:backwards 600.3"),
        (5, "600 0:backwards:reset 0.1 0.2"),
        (60, "600 2400:jump:reset 2401 2402"),
        (1440, "600 0:backwards 610 620"),
        (1440, "600 2400:jump 610 620"),
        (1440, "600 610 605:backwards 620"),
        (43200, "600 0:backwards:reset 200 400 650"),
        (60, "99968 294:rollover 300"),
        (60, "99999 0:rollover 1"),
        (1440, "95000 0:backwards"),
        (1440, "95000 7:backwards 95010"),
        (1440, "50000 7:backwards"),
        (1440, "5020 9000:jump 5040"),
        (1440, "5020 9000:jump 5040 0:backwards"),
        (1440, "600 610 600:backwards"),
        (1440, "95020 99999:jump 0:backwards 95050 95060"),
        (1440, "95020 30:backwards 31:backwards 95050 95060"),
        (1440, "99990 5:rollover 15 99991:jump 35"),
    ],
)
def test_a_register_is_judged_by_the_good_readings_around_it(minutes, expected):
    values = " ".join(each.partition(":")[0] for each in expected.split())

    assert verdicts(values, minutes) == expected


@pytest.mark.parametrize(
    "expected",
    [
        "9520 30:backwards 9540",
        "9520 30:backwards 9540 9550",
        "9520 30:backwards 31:backwards 9550 9560",
        "9520 30:rollover 40 50",
        "9500 1000:rollover 2500 4000 5500 7000 8500 9900 1400:rollover",
    ],
)
def test_a_register_of_few_dials_does_not_run_a_lap_to_explain_a_dip(expected):
    values = " ".join(each.partition(":")[0] for each in expected.split())

    assert verdicts(values, 1440, dials=4) == expected


def test_what_a_register_can_do_depends_on_its_kind():
    assert verdicts("99968 294", 60, dials=None) == "99968 294:backwards"
    assert verdicts("5 3 -2 9000", 60, quantity="net_kwh") == "5 3 -2 9000:jump"
    assert verdicts("90 2 4294967", 60, **PEAK) == "90 2 4294967:jump"
    assert verdicts("0 9000 900000", 60, quantity="water_volume", unit="L") == "0 9000 900000:jump"
    assert verdicts("0 20 90", 60, quantity="gas_volume", unit="CCF") == "0 20 90:jump"


def test_of_rival_registers_the_one_that_fits_its_neighbours_wins():
    assert verdicts("600 0|601 602", 60) == "600 601 602"
    assert verdicts("600 601|900 602", 1440) == "600 601 602"
    assert verdicts("600 0|601|602 603", 60) == "600 601:disputed 603"


@pytest.mark.parametrize("seed", range(20))
def test_zeros_spikes_and_a_rollover_change_no_total(seed):
    dice, total, values = random.Random(seed), 0, [register(99_900, minute=0)]
    for hour in range(1, 200):
        total += dice.randrange(3)
        is_failed = 1 < hour < 190 and not 80 < total < 120 and dice.random() < 0.1
        face = dice.choice([0, 4_294_967, 50_000]) if is_failed else (99_900 + total) % 10**5
        values.append(register(face, minute=60 * hour))

    usable = [each for each in judged(values, RegisterLimits(5)) if each.usable]

    assert sum(advance(*pair, 5) for pair in pairwise(usable)) == total


def test_the_chart_steps_over_a_rollover_and_a_failed_read():
    faces = [register(v, minute=5 * n) for n, v in enumerate(["99999.7", "5000", "0.1"])]

    [bar] = register_uses(judged(faces, RegisterLimits(5)), [], 5)

    assert bar.amount == Decimal("0.4")


@pytest.mark.parametrize(
    ("body", "kilowatts"),
    [
        (eagle.rfa(eagle.item("InstantaneousDemand", demand=4294964.796, units="kW")), "-2.5"),
        (eagle.rfa(eagle.item("InstantaneousDemand", demand=4294963584, units="W")), "-3.712"),
        (eagle.xml(eagle.simple("InstantaneousDemand", InstantaneousDemand="1.250000 kW")), "1.25"),
        (eagle.xml(eagle.simple("InstantaneousDemand", InstantaneousDemand="-750W")), "-0.75"),
    ],
    ids=["wrapped", "wrapped watts", "unit in value", "watts in value"],
)
def test_an_eagles_scaled_demand_is_read_as_it_was_meant(body, kilowatts):
    [sample] = read_upload(body, eagle.NOON).parts

    assert sample.reading.value == Decimal(kilowatts)
