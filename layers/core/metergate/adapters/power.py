"""Power states in storage: by meter, and in the first index those without power, by cause."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from metergate.adapters.meters import meter_key
from metergate.adapters.store import Key, Kind, Table, joined, shard, shards
from metergate.domain.frozen import frozen
from metergate.domain.power import Cause, PowerState


def power_key(tenant: str, meter_no: str) -> Key:
    return Key(joined(tenant, "power", meter_key(tenant, meter_no).sort))


def outage_position(state: PowerState) -> str:
    """Empty for a meter with power."""
    outage = state.open_outage
    return joined(outage.started_at, state.meter_no) if outage else ""


def _outage_key(state: PowerState) -> Key | None:
    if (outage := state.open_outage) is None:
        return None
    partition = shard(state.tenant, "outages", outage.cause, of=state.meter_no)
    return Key(partition, outage_position(state))


POWER_STATES = Kind(
    "power state",
    PowerState,
    Table.FLEET,
    key=lambda state: power_key(state.tenant, state.meter_no),
    index1=_outage_key,
    compressed=True,
)


def without_power(
    tenant: str, causes: Iterable[Cause], after: str | None = None
) -> Iterator[PowerState]:
    """The newest outage first, as of a moment ago."""
    partitions = [name for cause in causes for name in shards(tenant, "outages", cause)]
    return POWER_STATES.query(
        *partitions, index=1, after=after, descending=True, skip_unreadable=True
    )


@frozen
class OutageSweep:
    """Where a tenant's sweep of its open outages goes on, and when."""

    tenant: str
    due_at: datetime
    after: str | None = None


def outage_sweep_key(tenant: str) -> Key:
    return Key(joined(tenant, "outage-sweep"))


OUTAGE_SWEEPS = Kind(
    "outage-sweep", OutageSweep, Table.WORK, key=lambda s: outage_sweep_key(s.tenant)
)
