"""Packed readings and their gaps in storage. No index is written for a reading."""

import hashlib
from collections.abc import Iterator
from datetime import datetime

from metergate.adapters.store import END, Key, Kind, Table, joined, shard, shards
from metergate.domain.devices import is_meter
from metergate.domain.esm.blocks import Block, day_of
from metergate.domain.gaps import Gap, Rank
from metergate.domain.readings import ReadingSet, Series
from metergate.domain.times import EARLIEST


def blocks_partition(tenant: str, folder: str, series: Series) -> str:
    return joined(tenant, "blocks", folder, series)


def sets_partition(tenant: str, folder: str, series: Series) -> str:
    return joined(tenant, "sets", folder, series)


def gaps_partition(tenant: str, meter_no: str) -> str:
    return joined(tenant, "gap", meter_no)


def block_key(
    tenant: str, meter_no: str, series: Series, data_set: int, first: datetime, changed_at: datetime
) -> Key:
    return Key(blocks_partition(tenant, meter_no, series), joined(first, str(data_set), changed_at))


BLOCKS = Kind(
    "block",
    Block,
    Table.READINGS,
    key=lambda b: block_key(
        b.tenant, b.meter_no, b.series, b.data_set, b.window.first, b.changed_at
    ),
    expires=lambda block: block.expires_at,
    compressed=True,
)


def blocks_between(
    tenant: str,
    meter_no: str,
    series: Series,
    start: datetime,
    end: datetime,
    *,
    descending: bool = False,
    page_size: int | None = None,
) -> Iterator[Block]:
    """The blocks that reach into the range, by their first sample point."""
    blocks = BLOCKS.query(
        blocks_partition(tenant, meter_no, series),
        start=joined(day_of(start)),
        end=joined(end) + END,
        descending=descending,
        page_size=page_size or (4 if descending else 40),
    )
    return (block for block in blocks if block.window.last >= start)


def _set_key(each: ReadingSet) -> Key:
    # With the content in the key, a repeat overwrites itself and a contradiction is kept beside it.
    content = repr([(reading.quantity, reading.value) for reading in each.readings])
    first = each.readings[0]
    return Key(
        sets_partition(each.tenant, each.meter_no, first.series),
        joined(first.time, hashlib.sha256(content.encode()).hexdigest()[:16]),
    )


READING_SETS = Kind(
    "reading-set",
    ReadingSet,
    Table.READINGS,
    key=_set_key,
    expires=lambda each: each.expires_at,
    compressed=True,
)


def sets_between(
    tenant: str,
    meter_no: str,
    series: Series,
    start: datetime,
    end: datetime,
    *,
    descending: bool = False,
    page_size: int | None = None,
) -> Iterator[ReadingSet]:
    return READING_SETS.query(
        sets_partition(tenant, meter_no, series),
        start=joined(start),
        end=joined(end) + END,
        descending=descending,
        page_size=page_size or (2 if descending else 200),
    )


def rank_position(rank: Rank) -> str:
    return joined(f"{rank.priority:02}", rank.until)


def gap_position(gap: Gap) -> str:
    """Open gaps sort by rank, and those given up by their end."""
    first = rank_position(gap.rank) if gap.open else joined(gap.span.until)
    return f"{first}#{joined(gap.meter_no, gap.id)}"


def _gap_key(gap: Gap) -> Key:
    request = [gap.request] if gap.request else []
    sort = joined(gap.span.until, str(gap.data_set), *request)
    return Key(gaps_partition(gap.tenant, gap.meter_no), sort)


def _listed_gap(gap: Gap) -> Key | None:
    partition = shard(gap.tenant, "gaps" if gap.open else "gaps given up", of=gap.meter_no)
    return Key(partition, gap_position(gap)) if is_meter(gap.meter_no) else None


GAPS = Kind(
    "gap",
    Gap,
    Table.WORK,
    key=_gap_key,
    index1=_listed_gap,
    expires=lambda gap: gap.expires_at,
)


def gaps_of(tenant: str, meter_no: str, since: datetime = EARLIEST) -> Iterator[Gap]:
    """A meter's gaps that end at `since` or later, oldest first. This never lags."""
    return GAPS.query(gaps_partition(tenant, meter_no), start=joined(since))


def open_gaps(tenant: str, after: str | None = None) -> Iterator[Gap]:
    """A tenant's backfill operations, the highest rank first."""
    return GAPS.query(*shards(tenant, "gaps"), index=1, after=after, descending=True)


def given_up_gaps(tenant: str, after: str | None = None) -> Iterator[Gap]:
    """The newest first."""
    return GAPS.query(*shards(tenant, "gaps given up"), index=1, after=after, descending=True)
