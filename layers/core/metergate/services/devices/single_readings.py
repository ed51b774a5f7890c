"""`Driver.readings` and `Driver.latest` for a device that stores its readings one to an item."""

from collections.abc import Iterator
from datetime import datetime

from metergate.adapters.readings import readings_between
from metergate.domain.devices import Assignment
from metergate.domain.readings import Reading, Series, newest
from metergate.domain.times import EARLIEST


def between(
    tenant: str, source: Assignment, series: Series, start: datetime, end: datetime
) -> Iterator[Reading]:
    cut = source.intervals if series is Series.INTERVAL else source.instants
    return source.flagged(readings_between(tenant, source.folder, series, *cut(start, end)))


def latest(tenant: str, source: Assignment, series: Series, until: datetime) -> list[Reading]:
    cut = source.intervals if series is Series.INTERVAL else source.instants
    whose = (tenant, source.folder, series)
    return newest(readings_between(*whose, *cut(EARLIEST, until), descending=True, page_size=8))
