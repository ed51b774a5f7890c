"""Momentary demand, which comes every few seconds. Five minutes of it share an item.

An item of its own costs a reading 330 bytes to keep, and a place in a pack 21.
"""

from collections.abc import Iterator
from datetime import datetime, timedelta
from decimal import Decimal

from metergate.adapters.store import END, Key, Kind, Table, joined, merge
from metergate.domain.frozen import frozen
from metergate.domain.numbers import plain
from metergate.domain.readings import DEMAND_KW, Reading, Series
from metergate.domain.times import EARLIEST

_LENGTH = timedelta(minutes=5)
_SECOND = timedelta(seconds=1)
_USUAL_SAMPLES = 32
_FULL_AT = 600
"""Two values for each second. A gateway that sends more must not reach DynamoDB's 400 KB."""


@frozen
class DemandPack:
    tenant: str
    meter_no: str
    start: datetime
    samples: frozenset[str]
    """Each is the seconds since `start`, a space, and the kilowatts."""
    received_at: datetime
    """Of the one that came last."""
    expires_at: datetime | None = None

    def readings(self) -> list[Reading]:
        """Oldest first."""
        pairs = sorted((int(at), Decimal(kw)) for at, kw in map(str.split, self.samples))
        return [_demand(self.start + _SECOND * at, kilowatts) for at, kilowatts in pairs]


def packs_partition(tenant: str, folder: str) -> str:
    return joined(tenant, "packs", folder, Series.DEMAND)


DEMAND_PACKS = Kind(
    "demand",
    DemandPack,
    Table.READINGS,
    key=lambda pack: Key(packs_partition(pack.tenant, pack.meter_no), joined(pack.start)),
    expires=lambda pack: pack.expires_at,
    members="samples",
)


def add_to_pack(
    tenant: str, folder: str, reading: Reading, received_at: datetime, expires_at: datetime | None
) -> bool:
    """False if it is more than a pack can say, or its pack is full. Nothing is then stored."""
    time, value = reading.time, reading.value
    if value is None or time.microsecond or reading.origin or reading != _demand(time, value):
        return False
    start = _start_of(time)
    samples = frozenset({f"{(time - start) // _SECOND} {plain(value)}"})
    pack = DemandPack(tenant, folder, start, samples, received_at, expires_at)
    return merge(DEMAND_PACKS, pack, _FULL_AT)


def packs_between(
    tenant: str, folder: str, start: datetime, end: datetime, *, descending: bool, expected: int
) -> Iterator[DemandPack]:
    """Those that reach into the range. `expected` is about how many readings will be taken."""
    return DEMAND_PACKS.query(
        packs_partition(tenant, folder),
        start=joined(_start_of(start)),
        end=joined(end) + END,
        descending=descending,
        page_size=expected // _USUAL_SAMPLES + 2,
    )


def _start_of(time: datetime) -> datetime:
    return time - (time - EARLIEST) % _LENGTH


def _demand(time: datetime, kilowatts: Decimal) -> Reading:
    return Reading(Series.DEMAND, DEMAND_KW, time, kilowatts, "kW")
