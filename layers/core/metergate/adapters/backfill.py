"""Backfill's line of meters, and each tenant's run, in storage."""

from collections.abc import Iterator
from datetime import datetime

from metergate.adapters.load_profile import rank_position
from metergate.adapters.store import END, Key, Kind, Table, joined, shard, shards
from metergate.adapters.store.keys import SHARDS
from metergate.domain.backfill import BackfillQueueEntry, BackfillRun


def turn_key(tenant: str, meter_no: str) -> Key:
    return Key(joined(tenant, "backfill turn", meter_no))


def run_key(tenant: str) -> Key:
    return Key(joined(tenant, "backfill run"))


def _by_rank(turn: BackfillQueueEntry) -> Key | None:
    partition = shard(turn.tenant, "turns by rank", of=turn.meter_no)
    return Key(partition, rank_position(turn.rank)) if turn.ready else None


def _by_time(turn: BackfillQueueEntry) -> Key:
    state = "ready" if turn.ready else "resting"
    return Key(shard(turn.tenant, "turns", state, of=turn.meter_no), joined(turn.due_at))


TURNS = Kind(
    "backfill turn",
    BackfillQueueEntry,
    Table.WORK,
    key=lambda turn: turn_key(turn.tenant, turn.meter_no),
    index1=_by_rank,
    index2=_by_time,
    compressed=True,
)
RUNS = Kind("backfill run", BackfillRun, Table.WORK, key=lambda run: run_key(run.tenant))


def best_ready(tenant: str, expected: int) -> Iterator[BackfillQueueEntry]:
    """The highest rank first. `expected` is about how many the caller will take."""
    partitions = shards(tenant, "turns by rank")
    return TURNS.query(*partitions, index=1, descending=True, page_size=_share(expected))


def due_by(
    tenant: str, time: datetime, expected: int, *, ready: bool
) -> Iterator[BackfillQueueEntry]:
    """Those that are ready, or else those that rest, the longest due first."""
    partitions = shards(tenant, "turns", "ready" if ready else "resting")
    return TURNS.query(*partitions, index=2, end=joined(time) + END, page_size=_share(expected))


def _share(expected: int) -> int:
    return expected * 3 // (2 * SHARDS) + 2
