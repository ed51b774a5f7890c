"""Backfill's line of meters, and each tenant's run, in storage."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from metergate.adapters.load_profile import rank_position
from metergate.adapters.store import END, Key, Kind, Table, joined, shard, shards
from metergate.adapters.store.keys import SHARDS, shard_number
from metergate.domain.backfill import WHOLE_QUEUE, BackfillQueueEntry, BackfillRun, QueueShard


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


def best_ready(
    tenant: str, expected: int, part: QueueShard = WHOLE_QUEUE
) -> Iterator[BackfillQueueEntry]:
    """The highest rank first. `expected` is about how many the caller will take."""
    return _line(shards(tenant, "turns by rank"), part, expected, index=1, descending=True)


def due_by(
    tenant: str, time: datetime, expected: int, *, ready: bool, part: QueueShard = WHOLE_QUEUE
) -> Iterator[BackfillQueueEntry]:
    """Those that are ready, or else those that rest, the longest due first."""
    partitions = shards(tenant, "turns", "ready" if ready else "resting")
    return _line(partitions, part, expected, index=2, end=joined(time) + END)


def _line(
    partitions: list[str], part: QueueShard, expected: int, **query: Any
) -> Iterator[BackfillQueueEntry]:
    if part != WHOLE_QUEUE:
        partitions = [partitions[part.number % SHARDS]]
    page_size = expected * part.count * 3 // (2 * SHARDS) + 2
    found = TURNS.query(*partitions, page_size=page_size, skip_unreadable=True, **query)
    return (turn for turn in found if shard_number(turn.meter_no, part.count) == part.number)
