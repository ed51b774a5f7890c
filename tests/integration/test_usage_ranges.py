"""The service fetches enough that a day's usage is the same alone as in a long range."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from metergate.adapters.readings import READINGS, StoredReading
from metergate.adapters.store import put_all
from metergate.domain.meters import Meter
from metergate.domain.readings import Reading, Series
from metergate.domain.times import ALWAYS, Span
from metergate.services import usage
from tests.integration.test_energy_is_conserved import cloud  # noqa: F401

START = datetime(2025, 1, 1, tzinfo=UTC)
HOUR, DAY = timedelta(hours=1), timedelta(days=1)
METER = Meter("ACME", "W1", gateway="d8d5b9000001")
DAYS = 100


def used(hour):
    return Decimal(hour * hour % 17 + hour % 24)


def registers(hours):
    counted = [Decimal(0)]
    for hour in range(1, DAYS * 24 + 1):
        counted.append(counted[-1] + used(hour))
    return [
        Reading(Series.REGISTER, "water_volume", START + HOUR * h, counted[h], "gal") for h in hours
    ]


def intervals(hours):
    name = (Series.INTERVAL, "interval_water_volume")
    return [Reading(*name, START + HOUR * h, used(h), "gal", seconds=3600) for h in hours if h]


def hours_but(first_day, last_day):
    return [h for h in range(DAYS * 24 + 1) if not first_day * 24 < h < last_day * 24]


@pytest.mark.parametrize(
    ("stored", "day_50"),
    [
        (lambda: registers(hours_but(20, 95)), "estimated"),
        (lambda: registers(range(0, DAYS * 24 + 1, 600)), "estimated"),
        (lambda: intervals(hours_but(35, 60)), "estimated"),
        (lambda: intervals(hours_but(3, 97)), "missing"),
        (lambda: intervals(hours_but(49, 52)) + registers([0, 960, 2400]), "estimated"),
    ],
    ids=["silent", "seldom read", "no registers", "beyond reach", "both"],
)
def test_a_day_is_the_same_in_any_range(cloud, stored, day_50):  # noqa: F811
    cloud.now = START + DAY * DAYS
    put_all(READINGS, (StoredReading("ACME", "W1", each, each.time) for each in stored()))
    whole = list(usage.between(METER, ALWAYS))
    assert [each.end for each in whole] == [START + HOUR * (h + 1) for h in range(DAYS * 24)]
    assert whole[50 * 24].quality == day_50
    if day_50 != "missing" and any(each.series is Series.REGISTER for each in stored()):
        assert sum(each.value for each in whole) == sum(map(used, range(1, DAYS * 24 + 1)))
    for day in (21, 50, 96):
        alone = list(usage.between(METER, Span(START + DAY * day, START + DAY * (day + 1))))
        assert alone == whole[day * 24 : (day + 1) * 24]
