"""`Driver.readings` and `Driver.latest` for a device that stores its readings one to an item."""

from collections.abc import Iterator
from datetime import datetime

from metergate.adapters.readings import stored_between
from metergate.domain.devices import Assignment
from metergate.domain.readings import Reading, Series, first_instants, sent_by
from metergate.domain.times import EARLIEST

_ITEMS_AT_AN_INSTANT = 3


def between(
    tenant: str,
    source: Assignment,
    series: Series,
    start: datetime,
    end: datetime,
    count: int | None = None,
) -> Iterator[Reading]:
    return _read(tenant, source, series, (start, end), count, descending=False)


def latest(
    tenant: str, source: Assignment, series: Series, until: datetime, count: int = 1
) -> list[Reading]:
    return list(_read(tenant, source, series, (EARLIEST, until), count, descending=True))


def _read(
    tenant: str,
    source: Assignment,
    series: Series,
    within: tuple[datetime, datetime],
    count: int | None,
    *,
    descending: bool,
) -> Iterator[Reading]:
    cut = source.intervals if series is Series.INTERVAL else source.instants
    size = min((count + 1) * _ITEMS_AT_AN_INSTANT, 1000) if count else 1000
    whose, device = (tenant, source.folder, series), str(source.device)
    stored = stored_between(*whose, *cut(*within), descending=descending, page_size=size)
    found = (sent_by(each.reading, device) for each in stored)
    return source.flagged(first_instants(found, count))
