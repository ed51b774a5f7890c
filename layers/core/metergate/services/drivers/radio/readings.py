"""A radio's readings: those packed in blocks, and those taken together as sets."""

import heapq
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cache
from itertools import chain, groupby
from operator import attrgetter
from zoneinfo import ZoneInfo

from metergate.adapters.load_profile import blocks_between, sets_between
from metergate.adapters.radios import VERSIONS, version_key
from metergate.domain.devices import Assignment
from metergate.domain.esm.blocks import Block, day_of
from metergate.domain.gaps import Gap, missing_points, missing_series
from metergate.domain.meters import Meter
from metergate.domain.readings import Reading, ReadingSet, Series, first_instants, sent_by
from metergate.domain.times import EARLIEST
from metergate.services import settings

_IN_BLOCKS = {Series.INTERVAL, Series.REGISTER}
_IN_SETS = {Series.REGISTER, Series.SNAPSHOT}
_MAX_PAGE = 200

_position = attrgetter("time", "quantity")


def between(
    tenant: str,
    source: Assignment,
    series: Series,
    start: datetime,
    end: datetime,
    count: int | None = None,
) -> Iterator[Reading]:
    stores = _stores(tenant, source, series, (start, end), count, descending=False)
    return source.flagged(heapq.merge(*stores, key=_position))


def latest(
    tenant: str, source: Assignment, series: Series, until: datetime, count: int = 1
) -> list[Reading]:
    stores = _stores(tenant, source, series, (EARLIEST, until), count, descending=True)
    return list(source.flagged(chain.from_iterable(stores)))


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


def _stores(
    tenant: str,
    source: Assignment,
    series: Series,
    within: tuple[datetime, datetime],
    count: int | None,
    *,
    descending: bool,
) -> Iterator[Iterator[Reading]]:
    whose, device = (tenant, source.folder, series), str(source.device)
    size = count and min(count + 2, _MAX_PAGE)
    if series in _IN_BLOCKS:
        start, end = source.intervals(*within)
        blocks = blocks_between(*whose, start, end, descending=descending, page_size=size)
        yield first_instants(_unpacked(blocks, start, end, device, descending), count)
    if series in _IN_SETS:
        start, end = source.instants(*within)
        sets = sets_between(*whose, start, end, descending=descending, page_size=size)
        yield first_instants(_taken_together(sets, device), count)


def _unpacked(
    blocks: Iterable[Block], start: datetime, end: datetime, device: str, descending: bool
) -> Iterator[Reading]:
    for _, day in groupby(blocks, lambda block: day_of(block.window.first)):
        each = (block.readings(start, end, descending=descending, device=device) for block in day)
        yield from heapq.merge(*each, key=_position, reverse=descending)


def _taken_together(sets: Iterable[ReadingSet], device: str) -> Iterator[Reading]:
    for _, same_time in groupby(sets, lambda each: each.readings[0].time):
        found = (sent_by(reading, device) for each in same_time for reading in each.readings)
        yield from sorted(found, key=_position)
