"""CMEP, and usage in Green Button."""

import csv
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import pairwise

import pytest
from lxml import etree

from metergate.domain.errors import InvalidError
from metergate.domain.exports import Format, Multipliers, Subject
from metergate.domain.times import ALWAYS
from metergate.protocols.exports import USAGE_WRITERS, WRITERS
from tests.support.cmep import cmep_points
from tests.support.exports import assert_valid_espi
from tests.support.reference import reference
from tests.unit.test_usage_rules import MINUTE, START, interval, register, series, usage

SUBJECT = Subject("ACME", "M1", "Electric", "UTC", (Multipliers(*ALWAYS, Decimal(40), Decimal(4)),))
LONGER = [interval(15, 1), interval(30, 2), interval(60, 3, "partial", length=60)]
SHORTER = [interval(45, 2), interval(60, 1), interval(60, 3, "partial", length=60)]


def cmep(found, writers=WRITERS, **subject):
    return "".join(writers[Format.CMEP].document(replace(SUBJECT, **subject), found, START))


def green_button(found, writers=USAGE_WRITERS):
    return "".join(writers[Format.GREEN_BUTTON].document(SUBJECT, found, START)).encode()


@pytest.mark.parametrize(("name", "count"), [("sensus_2011", 125), ("smartsynch_2009", 194)])
def test_the_reader_that_checks_our_files_reads_real_ones(name, count):
    points = cmep_points(reference(f"cmep/{name}.dat").read_text())
    rows = csv.DictReader(reference(f"cmep/{name}.parsed.csv").read_text().splitlines())
    assert len(points) == count
    assert [(p.unit, p.time.replace(tzinfo=None), p.flag, p.value) for p in points] == [
        (
            row["uom"],
            datetime.strptime(row["readDate"], "%m/%d/%Y %I:%M:%S %p"),  # noqa: DTZ007
            row["readQC"],
            Decimal(row["readValue"]),
        )
        for row in rows
    ]


def test_intervals_registers_and_tiers_are_written_as_counted_with_their_multiplier():
    found = [
        interval(15, 0.25),
        interval(30, None),
        register(30, 1000.75),
        register(30, 2, quantity="peak_demand_kw", unit="kW"),
        register(30, 0.4, "edited", quantity="tier2_delivered_kwh", tier=2),
        register(45, 0, "backwards"),
    ]
    head = "19970819,METERGATE,ACME,,M1,202603020000,M1,OK,E"
    assert cmep(found).split("\r\n") == [
        f"MEPMD01,{head},KWH,40,00000015,2,202603020015,R0,0.25,202603020030,N32,0",
        f"MEPMD01,{head},KWHREG,40,00000015,2,202603020030,R0,1000.75,202603020045,N32,0",
        f"MEPMD01,{head},KWREG,4,00000015,1,202603020030,R0,2",
        f"MEPMD02,{head},KWHREG,,40,202603020030,202603020030,2,TOTAL,R0,1000.75,ON-PEAK,A0,0.4",
        "",
    ]


@pytest.mark.parametrize(("value", "meter_no"), [(1, "M1"), (Decimal(1000) / 3, "M," + "9" * 62)])
def test_a_row_holds_48_values_and_2048_characters(value, meter_no):
    text = cmep(series([value] * 100), meter_no=meter_no)
    points = cmep_points(text)
    assert (text.count("\r\n"), len(points), {p.meter for p in points}) == (3, 100, {meter_no})
    assert all(abs(point.value - value) < Decimal("1e-11") for point in points)


def test_intervals_under_a_minute_are_added_up():
    found = [replace(interval(n / 4, 1), seconds=15) for n in range(1, 9)]
    assert [(p.time, p.length, p.value) for p in cmep_points(cmep(found))] == [
        (START + MINUTE * n, MINUTE, 4) for n in (1, 2)
    ]


@pytest.mark.parametrize("found", [LONGER, SHORTER])
def test_no_file_has_overlapping_intervals_after_a_change_of_length(found):
    for text in (cmep(found), cmep(usage(*found), USAGE_WRITERS)):
        points = cmep_points(text)
        assert sum(point.value for point in points) == 6
        assert all(first.time <= last.time - last.length for first, last in pairwise(points))
    for document in (green_button(found, WRITERS), green_button(usage(*found))):
        periods = etree.fromstring(document).iterfind(".//{*}timePeriod")
        spans = sorted(
            (int(p.findtext("{*}start")), int(p.findtext("{*}duration"))) for p in periods
        )
        assert len(spans) == 3
        assert all(sum(first) == last[0] for first, last in pairwise(spans))


def test_part_of_a_derived_interval_is_written_in_its_slot():
    found = usage(register(3, 0), register(15, 1), register(30, 3), register(37.2, 4))
    assert [(p.time, p.length, p.value) for p in cmep_points(cmep(found, USAGE_WRITERS))] == [
        (datetime(2026, 3, 2, 0, end, tzinfo=UTC), timedelta(minutes=15), value)
        for end, value in ((15, 1), (30, 2), (45, 1))
    ]


def test_a_unit_is_converted_exactly_or_the_meter_is_named():
    (point,) = cmep_points(cmep([register(0, 1.5, quantity="gas_volume", unit="CCF")]))
    assert (point.unit, point.value) == ("CFREG", 150)
    with pytest.raises(InvalidError, match=r"\[ M1 \].*gas_volume in m3"):
        cmep([register(0, 1, quantity="gas_volume", unit="m3")])


def test_green_button_usage_says_how_each_value_came_about():
    intervals = [interval(15, 1), interval(45, 1, "edited"), interval(60, 1, "disputed")]
    found = usage(*intervals, register(60, 5), register(75, 6))
    reactive = [each._replace(quantity="delivered_kvarh", unit="kVARh") for each in found]
    document = green_button([*found, *reactive])
    qualities = etree.fromstring(document).iterfind(".//{*}quality")
    assert [each.text for each in qualities] == ["0", "9", "7", "10", "11"]
    assert_valid_espi(document)
