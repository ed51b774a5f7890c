"""A radio's readings: those packed in blocks, and those taken together as sets."""

import heapq
from collections.abc import Iterator
from datetime import datetime
from functools import cache
from itertools import chain, groupby
from operator import attrgetter
from zoneinfo import ZoneInfo

from metergate.adapters.load_profile import blocks_between, sets_between
from metergate.adapters.radios import VERSIONS, version_key
from metergate.domain.devices import Assignment
from metergate.domain.esm.blocks import day_of
from metergate.domain.gaps import Gap, missing_points, missing_series
from metergate.domain.meters import Meter
from metergate.domain.readings import Reading, Series, newest
from metergate.domain.times import EARLIEST
from metergate.services import settings

_IN_BLOCKS = {Series.INTERVAL, Series.REGISTER}
_IN_SETS = {Series.REGISTER, Series.SNAPSHOT}

_position = attrgetter("position")


def between(
    tenant: str, source: Assignment, series: Series, start: datetime, end: datetime
) -> Iterator[Reading]:
    whose, stores = (tenant, source.folder, series), []
    if series in _IN_BLOCKS:
        stores.append(_unpacked(*whose, *source.intervals(start, end)))
    if series in _IN_SETS:
        stores.append(_taken_together(*whose, *source.instants(start, end)))
    return source.flagged(heapq.merge(*stores, key=_position))


def latest(tenant: str, source: Assignment, series: Series, until: datetime) -> list[Reading]:
    whose, found = (tenant, source.folder, series), []
    if series in _IN_SETS:
        sets = sets_between(*whose, *source.instants(EARLIEST, until), descending=True)
        found += newest(reading for each in sets for reading in each.readings)
    if series in _IN_BLOCKS:
        found += _newest_in_blocks(*whose, *source.intervals(EARLIEST, until))
    return found


def missing(
    meter: Meter, gaps: list[Gap], wanted: set[Series], start: datetime, end: datetime
) -> Iterator[Reading]:
    version_at = cache(VERSIONS.get)
    points = []
    for gap in gaps:
        version = version_at(version_key(gap.tenant, gap.transponder, gap.data_set, gap.changed_at))
        if version and missing_series(version.metadata) in wanted:
            zone = ZoneInfo(meter.zone_name(settings.of(meter.tenant)))
            points.append(missing_points(gap, version.metadata, zone, start, end))
    yield from heapq.merge(*points, key=_position)


def _newest_in_blocks(
    tenant: str, folder: str, series: Series, start: datetime, end: datetime
) -> list[Reading]:
    """The last readings of each block of the newest day that has any."""
    blocks = blocks_between(tenant, folder, series, start, end, descending=True)
    for _, day in groupby(blocks, lambda block: day_of(block.window.first)):
        if found := [r for b in day for r in newest(b.readings(start, end, descending=True))]:
            return found
    return []


def _unpacked(
    tenant: str, folder: str, series: Series, start: datetime, end: datetime
) -> Iterator[Reading]:
    blocks = blocks_between(tenant, folder, series, start, end)
    for _, day in groupby(blocks, lambda block: day_of(block.window.first)):
        yield from heapq.merge(*(block.readings(start, end) for block in day), key=_position)


def _taken_together(
    tenant: str, folder: str, series: Series, start: datetime, end: datetime
) -> Iterator[Reading]:
    sets = sets_between(tenant, folder, series, start, end)
    for _, same_time in groupby(sets, lambda each: each.readings[0].time):
        yield from sorted(chain.from_iterable(each.readings for each in same_time), key=_position)
