"""Readings that arrive one at a time, stored one to an item, or else in a pack of demand."""

import heapq
import zlib
from collections.abc import Iterator
from datetime import datetime

from metergate.adapters.demand import DemandPack, add_to_pack, packs_between
from metergate.adapters.store import END, Key, Kind, Table, joined, put_all
from metergate.domain.frozen import frozen
from metergate.domain.numbers import plain
from metergate.domain.readings import Reading, Series
from metergate.domain.registers import LOOKBACK, flagged_oldest_first
from metergate.domain.times import EARLIEST


@frozen
class StoredReading:
    tenant: str
    meter_no: str
    reading: Reading
    received_at: datetime
    expires_at: datetime | None = None


def readings_partition(tenant: str, meter_no: str, series: Series) -> str:
    return joined(tenant, "readings", meter_no, series)


def sort_key(reading: Reading) -> str:
    # With the content in the key, a repeat overwrites itself and a contradiction is kept beside
    # the original. So writes need no condition, and their order does not matter.
    value = "" if reading.value is None else plain(reading.value)
    details = (reading.unit, reading.seconds, reading.tier, reading.label, *reading.flags)
    digest = zlib.crc32("\n".join(map(str, details)).encode())
    return joined(reading.time, reading.quantity, value, f"{digest:08x}")


def _key(stored: StoredReading) -> Key:
    partition = readings_partition(stored.tenant, stored.meter_no, stored.reading.series)
    return Key(partition, sort_key(stored.reading))


READINGS = Kind(
    "reading",
    StoredReading,
    Table.READINGS,
    key=_key,
    expires=lambda s: s.expires_at,
    compressed=True,
)


def put_one(stored: StoredReading) -> None:
    whose, times = (stored.tenant, stored.meter_no), (stored.received_at, stored.expires_at)
    if not add_to_pack(*whose, stored.reading, *times):
        put_all(READINGS, [stored])


def stored_between(
    tenant: str,
    folder: str,
    series: Series,
    start: datetime,
    end: datetime,
    *,
    descending: bool = False,
    page_size: int = 1000,
) -> Iterator[StoredReading]:
    single = READINGS.query(
        readings_partition(tenant, folder, series),
        start=joined(start),
        end=joined(end) + END,
        descending=descending,
        page_size=page_size,
    )
    if series is not Series.DEMAND:
        return single
    packs = packs_between(tenant, folder, start, end, descending=descending, expected=page_size)
    packed = (
        each
        for pack in packs
        for each in _unpacked(pack)[:: -1 if descending else 1]
        if start <= each.reading.time <= end
    )
    return iter(heapq.merge(single, packed, key=lambda e: e.reading.position, reverse=descending))


def _unpacked(pack: DemandPack) -> list[StoredReading]:
    whose, times = (pack.tenant, pack.meter_no), (pack.received_at, pack.expires_at)
    return [StoredReading(*whose, reading, *times) for reading in pack.readings()]


def readings_between(
    tenant: str,
    meter_no: str,
    series: Series,
    start: datetime,
    end: datetime,
    *,
    descending: bool = False,
    page_size: int = 1000,
) -> Iterator[Reading]:
    """One folder of this store, with its registers flagged. `services.readings` has a meter's."""
    whose = (tenant, meter_no, series)
    within = stored_between(*whose, start, end, page_size=page_size)
    found: Iterator[Reading] = (each.reading for each in within)
    if series is Series.REGISTER:
        earlier = stored_between(*whose, EARLIEST, start, descending=True, page_size=LOOKBACK)
        found = flagged_oldest_first(found, (e.reading for e in earlier if e.reading.time < start))
    return reversed(list(found)) if descending else found
