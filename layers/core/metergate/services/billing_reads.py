"""The readings that a CIS bills from, for any version of MultiSpeak and for the JSON API."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import chain, groupby

from metergate.domain.billing import (
    FORWARD_ENERGY,
    BillingRead,
    BillingWindow,
    billing_read,
    with_totals,
)
from metergate.domain.exports import TICK, Period
from metergate.domain.meters import Meter
from metergate.domain.readings import PEAK_DEMAND_KW, Reading, Series
from metergate.domain.times import EARLIEST, LATEST
from metergate.services import readings, settings
from metergate.services.devices import driver_of

Stay = tuple[datetime, datetime]
"""The first and the last instant of a meter's time at one location."""

_SEARCHED_WHOLE = timedelta(days=3)
"""Of a longer energy window, only the end is read: an EAGLE sends hundreds of readings a day."""


def on_date(meter: Meter, window: BillingWindow, stay: Stay = (EARLIEST, LATEST)) -> BillingRead:
    """The meter's billing read, by its own time zone."""
    energy, demand = _periods(meter, window, stay)
    start = min(demand.first, max(energy.first, energy.last - _SEARCHED_WHOLE))
    end = max(energy.last, demand.last)
    earlier = readings.latest(meter, Series.REGISTER, start - TICK) if energy.first < start else []
    within = readings.between(meter, start, end, [Series.REGISTER]) if start <= end else ()
    return billing_read(chain(reversed(earlier), within), energy, demand)


def of_stays(meter: Meter, window: BillingWindow, stays: Sequence[Stay]) -> list[BillingRead]:
    """One for each stay that the window touches, so a removed meter gives its last read."""
    rules, found = settings.of(meter.tenant), []
    for since, until in stays:
        energy, demand = _periods(meter, window, (since, until))
        is_there = until == LATEST and meter.is_amr(rules) and since <= demand.last
        if is_there or (until < LATEST and energy.first <= energy.last):
            found.append(on_date(meter, window, (since, until)))
    return found


def latest(meter: Meter, *, tiers: bool = True) -> list[Reading]:
    """The newest billable value of each register, and behind an EAGLE the newest demand.

    Each has its own time. Without `tiers`, there are only the totals.
    """
    found = [each for each in registers(meter, LATEST) if tiers or each.tier is None]
    has_demand = any(Series.DEMAND in driver_of(device).series for device in meter.devices)
    return found + readings.latest(meter, Series.DEMAND) if has_demand else found


def registers(meter: Meter, until: datetime) -> list[Reading]:
    return _totalled(readings.latest(meter, Series.REGISTER, until))


def sample_points(meter: Meter, start: datetime, end: datetime) -> Iterator[list[Reading]]:
    """Register and interval readings, an instant at a time.

    One that does not count keeps its flags and loses its value, as a CIS may look at no flag.
    """
    found = readings.between(meter, start, end, (Series.REGISTER, Series.INTERVAL))
    for _, group in groupby(found, key=lambda reading: reading.time):
        sample = [each if _counts(each) else replace(each, value=None) for each in group]
        is_whole = all(each.value is not None for each in sample if each.tier)
        yield _totalled(sample) if is_whole else sample


def highest_peak(meter: Meter, start: datetime, end: datetime) -> Reading | None:
    found, period = readings.between(meter, start, end, [Series.REGISTER]), Period(start, end)
    peaks = billing_read(found, period, period).peaks
    return next((each for each in peaks if each.quantity == PEAK_DEMAND_KW), None)


def _totalled(found: list[Reading]) -> list[Reading]:
    """A read is passed on as it was sent, unless it has its energy only by tier."""
    energy = [r for r in found if r.series is Series.REGISTER and r.register in FORWARD_ENERGY]
    newest = [each for each in energy if each.time == energy[0].time]
    return with_totals(found) if newest and all(each.tier for each in newest) else found


def _counts(reading: Reading) -> bool:
    return reading.usable if reading.series is Series.INTERVAL else reading.billable


def _periods(meter: Meter, window: BillingWindow, stay: Stay) -> list[Period]:
    zone = settings.zone_of(meter.tenant, meter.time_zone)
    return [
        Period(max(each.first, stay[0]), min(each.last, stay[1]))
        for each in (window.energy(zone), window.demand(zone))
    ]
