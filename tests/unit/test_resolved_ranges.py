"""A register's verdict is the same in whatever range it is read."""

import random
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from types import SimpleNamespace

import pytest

from metergate.domain.meters import Meter
from metergate.domain.readings import Reading, Series, first_instants
from metergate.domain.settings import Settings
from metergate.domain.times import EARLIEST, LATEST
from metergate.services import readings, settings

START = datetime(2026, 2, 27, tzinfo=UTC)
METER = Meter("ACME", "M1", dials=5)
REGISTERS = [Series.REGISTER]


def faces(dice, step):
    """A register that rolls over, is reset, and has spikes and runs of failed reads."""
    level, failing, wrong = Decimal(99_800), 0, 0
    for number in range(300):
        level = Decimal(5) if number == 200 else (level + dice.randrange(4)) % 10**5
        if not failing and number > 3 and dice.random() < 0.04:
            failing, wrong = dice.choice([(1, 4_294_967), (1, level + 900), (3, 0), (30, 0)])
        value, failing = (Decimal(wrong), failing - 1) if failing else (level, 0)
        yield Reading(Series.REGISTER, "delivered_kwh", START + number * step, value, "kWh")


@pytest.mark.parametrize("seed", range(6))
def test_a_page_a_day_and_the_latest_reading_agree_with_the_whole(seed, monkeypatch):
    dice = random.Random(seed)
    stored = list(faces(dice, timedelta(minutes=dice.choice([5, 60, 1440]))))

    def between(tenant, source, series, start, end, count=None):
        return first_instants((each for each in stored if start <= each.time <= end), count)

    def latest(tenant, source, series, until, count=1):
        return [each for each in stored if each.time <= until][-count:]

    driver = SimpleNamespace(series=frozenset(REGISTERS), readings=between, latest=latest)
    monkeypatch.setattr(readings, "driver_of", lambda device: driver)
    monkeypatch.setattr(settings, "of", Settings)
    whole = list(readings.between(METER, EARLIEST, LATEST, REGISTERS))

    assert any(not each.usable for each in whole)
    for at in dice.sample(range(len(whole)), 40):
        time, good = whole[at].time, [each for each in whole[: at + 1] if each.billable]
        assert list(readings.between(METER, time, time, REGISTERS)) == [whole[at]]
        assert readings.latest(METER, Series.REGISTER, time) == good[-1:]
