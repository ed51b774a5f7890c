"""The pass that writes a later expiry on stored readings, after their retention was raised."""

import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import islice
from typing import Any

from metergate.adapters import clock
from metergate.adapters.demand import DEMAND_PACKS, packs_partition
from metergate.adapters.load_profile import (
    BLOCKS,
    GAPS,
    READING_SETS,
    blocks_partition,
    gaps_partition,
    sets_partition,
)
from metergate.adapters.meters import meters_in_order
from metergate.adapters.readings import READINGS, readings_partition
from metergate.adapters.retention import RETENTION_PASSES, every_pass, pass_key
from metergate.adapters.store import END, Key, Kind, Transaction, atomically, joined, put_all
from metergate.domain.frozen import frozen
from metergate.domain.gaps import Gap
from metergate.domain.meters import Meter
from metergate.domain.readings import Series
from metergate.domain.retention import SETTLING, RetentionPass, begun, extended, raised
from metergate.domain.settings import Setting, Settings
from metergate.domain.settings.eagle import DEMAND_RETENTION_DAYS
from metergate.domain.settings.esm import RETENTION_DAYS
from metergate.services import settings, tenants

_SWEEP_SECONDS = 45
_BATCH = 25


@frozen
class _Partition:
    name: str
    kind: Kind[Any]
    setting: Setting[int]


def sweep() -> None:
    """A tenant that has had no pass is compared with the defaults, as format 1 had none."""
    passes = {each.tenant: each for each in every_pass()}
    deadline = time.monotonic() + _SWEEP_SECONDS

    def go_on(tenant: str) -> None:
        stored = passes.get(tenant)
        former = stored.former_days if stored else raised(Settings(tenant), settings.of(tenant))
        if former and time.monotonic() < deadline:
            _advance(stored, stored or begun(tenant, former, None, clock.now()), deadline)

    tenants.sweep(go_on)


def _advance(stored: RetentionPass | None, job: RetentionPass, deadline: float) -> None:
    """Its progress counts only once nobody can be storing by the old setting."""
    is_settled, reached = clock.now() >= job.raised_at + SETTLING, job
    for reached in _steps(job, settings.fresh(job.tenant)):  # noqa: B007
        if time.monotonic() > deadline:
            break

    def work(transaction: Transaction) -> None:
        if transaction.get(RETENTION_PASSES, pass_key(job.tenant)) == stored:
            transaction.put(RETENTION_PASSES, reached if is_settled else job)

    atomically(work)


def _steps(job: RetentionPass, rules: Settings) -> Iterator[RetentionPass]:
    """The pass after each piece of its work."""
    while job.former_days:
        for meter in meters_in_order(job.tenant, after=job.after):
            wanted = [each for each in _partitions(meter) if each.setting.name in job.former_days]
            names = [each.name for each in wanted]
            for each in wanted[names.index(job.partition) if job.partition in names else 0 :]:
                after = job.position if job.partition == each.name else None
                end = joined(job.reach(each.setting.name)) + END
                items = each.kind.query(each.name, end=end, after=after, page_size=10 * _BATCH)
                while batch := list(islice(items, _BATCH)):
                    _extend(job, each, batch, rules[each.setting])
                    yield replace(job, partition=each.name, position=each.kind.key(batch[-1]).sort)
            job = replace(job, after=meter.meter_no, partition=None, position=None)
            yield job
        job = job.past_the_last_meter()
    yield job


def _partitions(meter: Meter) -> Iterator[_Partition]:
    yield _Partition(gaps_partition(meter.tenant, meter.meter_no), GAPS, RETENTION_DAYS)
    for folder in dict.fromkeys(each.folder for each in meter.sources):
        whose = (meter.tenant, folder)
        for series in (Series.INTERVAL, Series.REGISTER):
            yield _Partition(blocks_partition(*whose, series), BLOCKS, RETENTION_DAYS)
        for series in (Series.REGISTER, Series.SNAPSHOT):
            yield _Partition(sets_partition(*whose, series), READING_SETS, RETENTION_DAYS)
        yield _Partition(readings_partition(*whose, Series.DEMAND), READINGS, DEMAND_RETENTION_DAYS)
        yield _Partition(packs_partition(*whose), DEMAND_PACKS, DEMAND_RETENTION_DAYS)


def _extend(job: RetentionPass, partition: _Partition, items: list[Any], days: int) -> None:
    """Ingest changes blocks, gaps and packs in place, so those are written on a condition."""
    kind, keep = partition.kind, partial(_kept, job, partition.setting.name, days)
    due = [each for each in items if keep(each).expires_at != each.expires_at]
    if kind not in (BLOCKS, GAPS, DEMAND_PACKS):
        put_all(kind, [keep(each) for each in due])
        return
    keys: list[Key] = [kind.key(each) for each in due]

    def work(transaction: Transaction) -> None:
        transaction.prefetch((kind, key) for key in keys)
        for item in filter(None, (transaction.get(kind, key) for key in keys)):
            transaction.put(kind, keep(item))

    atomically(work)


def _kept(job: RetentionPass, name: str, days: int, item: Any) -> Any:
    """An arrival that had to be worked out is noted, so that a repeat comes to the same expiry."""
    expires_at: datetime | None = item.expires_at
    if expires_at is None:
        return item
    if isinstance(item, Gap):
        return replace(item, expires_at=extended(expires_at, item.found_at, days))
    received_at = item.received_at or job.arrival(name, expires_at)
    return replace(
        item, received_at=received_at, expires_at=extended(expires_at, received_at, days)
    )
