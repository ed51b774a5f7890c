"""Usage monitoring: what a meter has measured since its premises were vacated."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from itertools import pairwise

from metergate.domain import readings, registers
from metergate.domain.billing import with_totals
from metergate.domain.frozen import frozen
from metergate.domain.readings import RESET, Origin, Reading, Series

_CONSUMPTION = (
    readings.DELIVERED_KWH,
    readings.TOTAL_KWH,
    readings.NET_KWH,
    readings.GAS_VOLUME,
    readings.WATER_VOLUME,
    "heat_energy",
)


@frozen
class Level:
    """What a meter's consumption register showed."""

    register: str
    time: datetime
    value: Decimal
    unit: str
    was_reset: bool = False
    resolution: Decimal | None = None

    @property
    def reading(self) -> Reading:
        flags = (RESET,) if self.was_reset else ()
        return Reading(
            Series.REGISTER,
            self.register,
            self.time,
            self.value,
            self.unit,
            flags=flags,
            origin=Origin(resolution=self.resolution),
        )


@frozen
class Usage:
    amount: Decimal
    unit: str
    since: datetime
    until: datetime


def level(sample: Sequence[Reading]) -> Level | None:
    """The newest in the sample. A meter that shows only tiers has their sum."""
    if not all(each.billable for each in sample if each.tier and not each.is_peak):
        sample = [each for each in sample if not each.tier]
    totals = with_totals([each for each in sample if each.billable])
    for register in _CONSUMPTION:
        if total := next((each for each in totals if each.quantity == register), None):
            was_reset = any(RESET in each.flags for each in sample if each.register == register)
            return Level(
                register, total.time, _sum([total]), total.unit, was_reset, total.resolution
            )
    return None


def advance(first: Level, last: Level, dials: int | None) -> Usage | None:
    if first.register != last.register or last.time <= first.time:
        return None
    amount = registers.advance(first.reading, last.reading, dials)
    return None if amount is None else Usage(amount, last.unit, first.time, last.time)


def through(levels: Sequence[Level], dials: int | None) -> Usage | None:
    """The sum of the steps that are known, which those across a reset are not."""
    steps = [step for pair in pairwise(levels) if (step := advance(*pair, dials))]
    steps = [each for each in steps if each.unit == steps[-1].unit]
    if not steps:
        return None
    amount = sum((each.amount for each in steps), Decimal(0))
    return Usage(amount, steps[-1].unit, steps[0].since, steps[-1].until)


def interval_usage(intervals: Iterable[Reading], since: datetime) -> Usage | None:
    """The sum of the intervals that lie wholly after `since`."""
    by_register: dict[str, list[Reading]] = {}
    for each in intervals:
        if each.usable and each.start >= since and each.register in _CONSUMPTION:
            by_register.setdefault(each.register, []).append(each)
    for register in _CONSUMPTION:
        if found := by_register.get(register):
            counted = [each for each in found if each.unit == found[-1].unit]
            return Usage(_sum(counted), counted[0].unit, counted[0].start, counted[-1].time)
    return None


def _sum(counted: Iterable[Reading]) -> Decimal:
    return sum((each.value for each in counted if each.value), Decimal(0))
