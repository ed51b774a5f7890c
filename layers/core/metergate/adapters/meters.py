"""Meters in storage."""

from collections.abc import Iterable, Iterator
from urllib.parse import unquote

from metergate.adapters.store import END, Key, Kind, Table, joined, shard, shards
from metergate.adapters.store.keys import SHARDS
from metergate.domain.frozen import frozen
from metergate.domain.meters import MAX_METER_NO_LENGTH, LogicalState, Meter


@frozen
class TransponderClaim:
    """Written together with its meter, so that no two meters can share a transponder."""

    tenant: str
    transponder: int
    meter_no: str
    """Empty for a radio that has a history and no meter."""


def meter_key(tenant: str, meter_no: str) -> Key:
    # An empty or overlong number must still make a legal key, which no meter has.
    meter_no = meter_no.strip()[: MAX_METER_NO_LENGTH + 1] or " "
    return Key(shard(tenant, "meters", of=meter_no), joined(meter_no))


def transponder_key(tenant: str, transponder: int) -> Key:
    return Key(joined(tenant, "transponder", str(transponder)))


def _inactive_key(meter: Meter) -> Key | None:
    if meter.logical_state is not LogicalState.INACTIVE:
        return None
    return Key(shard(meter.tenant, "inactive", of=meter.meter_no), joined(meter.meter_no))


METERS = Kind(
    "meter",
    Meter,
    Table.FLEET,
    key=lambda meter: meter_key(meter.tenant, meter.meter_no),
    index1=_inactive_key,
)
TRANSPONDERS = Kind(
    "transponder",
    TransponderClaim,
    Table.FLEET,
    key=lambda claim: transponder_key(claim.tenant, claim.transponder),
)


def meters_in_order(
    tenant: str, *, after: str | None = None, prefix: str = "", expected: int = 100
) -> Iterator[Meter]:
    """A tenant's meters by meter number. `expected` is about how many the caller will take.

    One whose record cannot be opened is passed over.
    """
    start = meter_key(tenant, prefix).sort if prefix else ""
    return METERS.query(
        *shards(tenant, "meters"),
        start=start,
        end=start + END,
        after=meter_key(tenant, after).sort if after else None,
        page_size=expected * 3 // (2 * SHARDS) + 8,
        skip_unreadable=True,
    )


def meter_nos_among(keys: Iterable[Key]) -> list[str]:
    """Of those keys that are meters'."""
    return sorted(unquote(key.sort) for key in keys if key.partition.split("#")[1:2] == ["meters"])


def inactive_meters(tenant: str, *, after: str | None = None) -> Iterator[Meter]:
    """The meters under usage monitoring, by meter number, as of a moment ago."""
    return METERS.query(
        *shards(tenant, "inactive"),
        index=1,
        after=meter_key(tenant, after).sort if after else None,
        page_size=25,
        skip_unreadable=True,
    )
