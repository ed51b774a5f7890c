"""A meter's readings, from every source as one ordered series."""

import heapq
from collections.abc import Iterable, Iterator
from datetime import datetime
from operator import attrgetter

from metergate.adapters.load_profile import gaps_of
from metergate.domain.meters import Meter
from metergate.domain.readings import Reading, Series, newest, settled
from metergate.domain.times import EARLIEST, LATEST
from metergate.services.devices import driver_of

_OWED = {Series.INTERVAL, Series.REGISTER}

_position = attrgetter("position")


def between(
    meter: Meter, start: datetime, end: datetime, series: Iterable[Series] = Series
) -> Iterator[Reading]:
    """The readings stamped from `start` to `end`, both included, in order of position.

    A missing sample point is among them, with no value.
    """
    wanted = set(series)
    sources = [
        driver_of(source.device).readings(meter.tenant, source, each, start, end)
        for source in meter.sources
        for each in wanted
    ]
    sources += [iter(_entered(meter, start, end))] if Series.REGISTER in wanted else []
    sources += [_missing(meter, wanted, start, end)] if wanted & _OWED else []
    return settled(heapq.merge(*sources, key=_position))


def latest(meter: Meter, series: Series, until: datetime = LATEST) -> list[Reading]:
    """The readings that share the newest time in the series, whenever they arrived.

    End readings have no TOU tiers or peak demand. So after the newest registers come any others
    that the last full read had, each with its own, earlier time.
    """
    found = [
        reading
        for source in meter.sources
        for reading in driver_of(source.device).latest(meter.tenant, source, series, until)
    ]
    found += _entered(meter, EARLIEST, until) if series is Series.REGISTER else []
    by_quantity = {each.quantity: each for each in settled(sorted(found, key=_position))}
    ordered = sorted(by_quantity.values(), key=lambda each: (LATEST - each.time, each.quantity))
    return ordered if series is Series.REGISTER else newest(ordered)


def _entered(meter: Meter, start: datetime, end: datetime) -> list[Reading]:
    """The opening and closing reads of its installations."""
    found = (read for each in meter.installations for read in each.entered)
    return sorted((read for read in found if start <= read.time <= end), key=_position)


def _missing(
    meter: Meter, wanted: set[Series], start: datetime, end: datetime
) -> Iterator[Reading]:
    profiled = [s for s in meter.device_history if Series.INTERVAL in driver_of(s.device).series]
    found = gaps_of(meter.tenant, meter.meter_no, start) if profiled else ()
    shown = [gap for gap in found if gap.shown and gap.span.after < end]
    points = [
        driver_of(source.device).missing(
            meter,
            [gap for gap in shown if gap.device == source.device],
            wanted,
            *source.intervals(start, end),
        )
        for source in profiled
    ]
    yield from heapq.merge(*points, key=_position)
