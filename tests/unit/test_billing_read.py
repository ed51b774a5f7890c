"""Which register a bill is made from. Times are minutes."""

from dataclasses import replace
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import pytest

from metergate.domain.billing import BillingWindow, billing_read, with_totals
from metergate.domain.exports import Period
from metergate.domain.readings import Status
from metergate.domain.times import EARLIEST
from tests.unit.test_resolver import MINUTE, START, register

ENERGY = Period(START + 10 * MINUTE, START + 20 * MINUTE)
DEMAND = Period(START, START + 30 * MINUTE)


def kwh(value, minute, *flags, **fields):
    return register(value, *flags, minute=minute, **fields)


def peak(value, minute, *flags, at=None, **fields):
    fields = {"quantity": "peak_demand_kw", "unit": "kW"} | fields
    return kwh(value, minute, *flags, peak_at=at and START + at * MINUTE, **fields)


def tier(number, value, minute=15, **fields):
    return kwh(value, minute, quantity=f"tier{number}_delivered_kwh", tier=number, **fields)


def tier_peak(number, value):
    return peak(value, 15, quantity=f"tier{number}_peak_demand_kw", tier=number)


def test_a_window_is_whole_local_days_and_only_demand_looks_forward():
    window, chicago = BillingWindow(date(2026, 2, 27), 2, 30, 3), ZoneInfo("America/Chicago")

    def last_hours(period):
        return [f"{time.astimezone(UTC):%m-%d %H}h" for time in (period.first, period.last)]

    assert last_hours(window.energy(chicago)) == ["02-25 06h", "02-28 06h"]
    assert last_hours(window.demand(chicago)) == ["01-28 06h", "03-03 06h"]
    assert window.energy(UTC).last == datetime(2026, 2, 28, tzinfo=UTC)
    assert BillingWindow(EARLIEST.date(), 9).energy(UTC).first == EARLIEST


@pytest.mark.parametrize(
    ("readings", "billed", "quality"),
    [
        ([], [], "missing"),
        ([kwh(1, 9), kwh(2, 21)], [], "missing"),
        ([kwh(1, 10)], [1], "actual"),
        ([kwh(1, 15), kwh(2, 20), kwh(3, 21)], [2], "actual"),
        ([kwh(1, 15, status=Status.BACKFILLED)], [1], "actual"),
        ([replace(kwh(1, 15, status=Status.MISSING), value=None)], [], "missing"),
        ([kwh(1, 15), kwh(9, 16, "jump")], [1], "actual"),
        ([kwh(9, 16, "jump")], [], "invalid"),
        ([kwh(9, 16, "disputed"), kwh(9, 16, "jump", quantity="net_kwh")], [], "disputed"),
        ([kwh(1, 15), kwh(9, 16, "disputed", quantity="net_kwh")], [1], "disputed"),
        ([kwh(1, 15, "edited"), kwh(2, 15, quantity="net_kwh")], [1, 2], "edited"),
        ([kwh(1, 15, "entered"), kwh(2, 16, quantity="net_kwh")], [2, 1], "entered"),
        ([kwh(1, 14), kwh(2, 15), kwh(3, 15, unit="MWh")], [2, 3], "actual"),
        ([peak(9, 5), peak(4, 25), peak(99, 31)], [9], "missing"),
        ([peak(90, 5, at=-1), peak(12, 25, at=24)], [12], "missing"),
    ],
)
def test_the_read_is_the_newest_valid_value_and_the_highest_peak(readings, billed, quality):
    read = billing_read(readings, ENERGY, DEMAND)

    assert ([each.value for each in read.readings], read.quality) == (billed, quality)


def test_a_bad_value_is_shown_as_withheld_only_until_a_good_one_follows():
    bad = kwh(9, 15, "jump")

    assert billing_read([kwh(1, 14), bad], ENERGY, DEMAND).withheld == (bad,)
    assert billing_read([bad, kwh(1, 16)], ENERGY, DEMAND).withheld == ()


@pytest.mark.parametrize(
    ("registers", "totals"),
    [
        ([tier(1, 10), tier(2, 5)], [15]),
        ([tier(1, 10), tier(2, 0), kwh(99, 15, quantity="net_kwh")], [10, 99]),
        ([tier(1, 10)], [10]),
        ([tier(1, 10), tier(2, 5), kwh(15, 14)], [15, "sum_of_tiers"]),
        ([tier(1, 10), tier(2, 5), kwh(14, 15)], [14]),
        ([tier(1, 10), tier(2, 5), kwh(14, 16)], [14]),
        ([tier(1, 10), tier(2, 5), kwh(16, 14)], [16]),
        ([tier(1, 10), tier(2, 5, minute=14)], []),
        ([tier(1, 10), tier(2, 5, unit="MWh")], []),
        ([tier_peak(1, 4), tier_peak(2, 7)], [7]),
        ([tier_peak(1, 4), tier_peak(2, 7), peak(6, 14)], [6]),
    ],
)
def test_tiers_give_a_total_only_where_they_are_one_whole_and_newer_read(registers, totals):
    found = [each for each in with_totals(registers) if not each.tier]

    said = [each.value for each in found] + [flag for each in found for flag in each.flags]
    assert said[: max(len(totals), len(found))] == totals
