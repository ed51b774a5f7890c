from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from metergate.domain.errors import InvalidError
from metergate.domain.times import LATEST, checked_zone, parse_period, zone_warning

CHICAGO = ZoneInfo("America/Chicago")


def utc(*parts):
    return datetime(*parts, tzinfo=UTC)


@pytest.mark.parametrize(
    ("end", "last"),
    [
        ("2026-03-08", utc(2026, 3, 9, 5)),  # a day of 23 hours
        (" 20260308 ", utc(2026, 3, 9, 5)),
        ("2026-03-08T12:00", utc(2026, 3, 8, 12)),
        ("9999-12-31", LATEST),
    ],
)
def test_a_date_in_to_includes_that_local_day_and_a_time_is_an_instant(end, last):
    assert parse_period("2026-03-08", end, CHICAGO) == (utc(2026, 3, 8, 6), last)


def test_a_period_that_ends_the_day_before_it_starts_is_refused():
    with pytest.raises(InvalidError, match="later than to"):
        parse_period("2026-03-08", "2026-03-07", CHICAGO)


def test_a_zone_that_is_not_what_it_seems_names_the_one_that_is_meant():
    assert "America/New_York" in zone_warning("est")
    assert zone_warning("America/Phoenix") is None
    with pytest.raises(InvalidError, match="America/Los_Angeles"):
        checked_zone("Pacific Standard Time")
