"""Choosing the readings that a CIS bills from."""

from collections.abc import Iterator
from datetime import datetime
from itertools import groupby

from metergate.domain.meters import Meter
from metergate.domain.readings import PEAK_DEMAND_KW, Reading, Series
from metergate.domain.times import LATEST
from metergate.services import readings
from metergate.services.devices import driver_of


def latest(meter: Meter, *, tiers: bool) -> list[Reading]:
    """The newest registers, and behind an EAGLE the newest momentary demand.

    Where `tiers` are billed, they are those of the newest read that has tiers, so that they add up.
    """
    found = registers(meter, LATEST)
    tiered_at = max((each.time for each in found if each.tier), default=None)
    if tiers and tiered_at and tiered_at < found[0].time:
        found = registers(meter, tiered_at)
    has_demand = any(Series.DEMAND in driver_of(device).series for device in meter.devices)
    return found + readings.latest(meter, Series.DEMAND) if has_demand else found


def registers(meter: Meter, until: datetime) -> list[Reading]:
    return [r for r in readings.latest(meter, Series.REGISTER, until) if r.value is not None]


def sample_points(meter: Meter, start: datetime, end: datetime) -> Iterator[list[Reading]]:
    """Register and interval readings, an instant at a time."""
    found = readings.between(meter, start, end, (Series.REGISTER, Series.INTERVAL))
    return (list(group) for _, group in groupby(found, key=lambda reading: reading.time))


def highest_peak(meter: Meter, start: datetime, end: datetime) -> Reading | None:
    """The highest, not the newest: the demand register may have been reset in the meantime."""
    found = readings.between(meter, start, end, (Series.REGISTER,))
    peaks = (r for r in found if r.quantity == PEAK_DEMAND_KW and r.value is not None)
    return max(peaks, key=lambda reading: reading.value or 0, default=None)
