"""The billing read: which of a meter's resolved registers a bill is made from."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta, tzinfo
from decimal import Decimal
from enum import StrEnum

from metergate.domain.exports import Period, period_of
from metergate.domain.frozen import frozen
from metergate.domain.numbers import plain
from metergate.domain.readings import DELIVERED_KWH, ENTERED, NET_KWH, TOTAL_KWH, Reading
from metergate.domain.registers import is_cumulative
from metergate.domain.times import EARLIEST, LATEST

SUM_OF_TIERS = "sum_of_tiers"
"""A flag: the meter sent no total, so this is its tiers' sum, or the highest of their peaks."""

FORWARD_ENERGY = (DELIVERED_KWH, TOTAL_KWH, NET_KWH)
"""What is billed as consumption: the first of these that the meter has."""


class ReadQuality(StrEnum):
    ACTUAL = "actual"
    ENTERED = "entered"
    EDITED = "edited"
    DISPUTED = "disputed"
    """There is no read, because the meter sent rival values."""
    INVALID = "invalid"
    """There is no read, because what the meter sent failed a check or was voided."""
    MISSING = "missing"


@frozen
class BillingWindow:
    """A billing date, and how many days around it a reading may be from."""

    day: date
    energy_back: int = 0
    demand_back: int = 0
    demand_forward: int = 0

    def energy(self, zone: tzinfo) -> Period:
        return self._days(self.energy_back, 0, zone)

    def demand(self, zone: tzinfo) -> Period:
        return self._days(self.demand_back, self.demand_forward, zone)

    def _days(self, back: int, forward: int, zone: tzinfo) -> Period:
        first = period_of(self.day - timedelta(days=back), zone).first
        return Period(
            max(first, EARLIEST), period_of(self.day + timedelta(days=forward), zone).last
        )


@frozen
class BillingRead:
    registers: tuple[Reading, ...] = ()
    """The newest billable value of each, with its own time, the newest first. No peaks."""
    peaks: tuple[Reading, ...] = ()
    """The highest of each kind and tier that occurred in the window."""
    withheld: tuple[Reading, ...] = ()
    """For each register whose newest value in the window cannot be billed, that value."""

    @property
    def readings(self) -> list[Reading]:
        return [*self.registers, *self.peaks]

    @property
    def quality(self) -> ReadQuality:
        """The worst of its registers'."""
        billed = {each.quantity for each in self.readings}
        if lacking := [each for each in self.withheld if each.quantity not in billed]:
            return ReadQuality.DISPUTED if any(r.disputed for r in lacking) else ReadQuality.INVALID
        if not self.registers:
            return ReadQuality.MISSING
        if any(each.edited for each in self.readings):
            return ReadQuality.EDITED
        is_entered = any(ENTERED in each.flags for each in self.registers)
        return ReadQuality.ENTERED if is_entered else ReadQuality.ACTUAL


def billing_read(oldest_first: Iterable[Reading], energy: Period, demand: Period) -> BillingRead:
    """A peak is the highest, not the newest: its register may have been cleared in the meantime."""
    newest: dict[str, list[Reading]] = {}
    peaks: dict[str, Reading] = {}
    withheld: dict[str, Reading] = {}
    for each in oldest_first:
        window = demand if each.is_peak else energy
        times = (each.time, each.peak_at or each.time)
        if each.status < 0 or not all(window.first <= time <= window.last for time in times):
            continue
        if not each.billable:
            withheld[each.quantity] = each
            continue
        withheld.pop(each.quantity, None)
        if each.is_peak:
            peaks[each.quantity] = max(peaks.get(each.quantity, each), each, key=_value)
        else:
            other_units = (r for r in newest.get(each.quantity, ()) if r.time == each.time)
            newest[each.quantity] = [*other_units, each]
    return BillingRead(
        tuple(with_totals([each for values in newest.values() for each in values])),
        tuple(with_totals(list(peaks.values()))),
        tuple(withheld.values()),
    )


def with_totals(registers: Sequence[Reading]) -> list[Reading]:
    """With a total for each register that has only tiers, or newer ones. The newest first."""
    totals = {each.quantity: each for each in _totals(registers)}
    kept = [each for each in registers if each.quantity not in totals]
    return sorted([*kept, *totals.values()], key=lambda each: (LATEST - each.time, each.quantity))


def _totals(registers: Sequence[Reading]) -> Iterator[Reading]:
    for name in {each.register for each in registers if each.tier}:
        tiers = [each for each in registers if each.register == name and each.tier]
        sent = [each for each in registers if each.quantity == name]
        first = max(tiers, key=_value)
        total = replace(first, quantity=name, tier=None, flags=(SUM_OF_TIERS,), rivals=())
        if first.is_peak and not sent:
            yield total
        elif is_cumulative(first) and _are_one_read(tiers, sent):
            yield replace(total, value=Decimal(plain(sum(map(_value, tiers), Decimal(0)))))


def _are_one_read(tiers: Sequence[Reading], totals: Sequence[Reading]) -> bool:
    """A sum that is below a total of earlier lacks a tier."""
    is_newer = all(
        each.time < tiers[0].time and _value(each) <= sum(map(_value, tiers)) for each in totals
    )
    return is_newer and len({(each.time, each.unit) for each in tiers}) == 1


def _value(reading: Reading) -> Decimal:
    return reading.value or Decimal(0)
