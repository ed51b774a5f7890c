"""Keeping the search index in step with the records, in the same commits."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from metergate.adapters.events import EVENTS, event_position, newest_events
from metergate.adapters.locations import CUSTOMERS, LOCATIONS, customer_key, location_key
from metergate.adapters.meters import meters_in_order
from metergate.adapters.search import (
    CUSTOMER_LOCATIONS,
    INDEX_PROGRESS,
    SEARCH_ENTRIES,
    CustomerLocations,
    IndexProgress,
    locations_key,
    progress_key,
)
from metergate.adapters.store import Key, Kind, Transaction, atomically, atomically_each
from metergate.domain.customers import Customer
from metergate.domain.events import ALARM_KINDS, MeterEvent
from metergate.domain.locations import ServiceLocation
from metergate.domain.meters import Meter
from metergate.domain.search import entries_of
from metergate.domain.times import EARLIEST, LATEST
from metergate.services.cache import BriefCache

Record = Meter | ServiceLocation | Customer

REQUEST_SECONDS = 8
SWEEP_SECONDS = 25
MAX_LOCATIONS = 2000
"""That one customer's name finds. Some billing systems give every vacant home one customer."""

_BATCH = 200
_EVENTS = 5000
_has_older_records = BriefCache[bool]()


def begin(transaction: Transaction, tenant: str) -> None:
    """For a new tenant, which has nothing to catch up on."""
    transaction.put(INDEX_PROGRESS, IndexProgress(tenant, done=True, has_older_records=False))


def update(transaction: Transaction, before: Record | None, after: Record | None) -> None:
    """Call this with every write of a record. None is "does not exist"."""
    old, new = entries_of(before), entries_of(after)
    for entry in old - new:
        transaction.delete(SEARCH_ENTRIES, SEARCH_ENTRIES.key(entry))
    for entry in new - old:
        transaction.put(SEARCH_ENTRIES, entry)
    if isinstance(after, ServiceLocation):
        _follow(transaction, before if isinstance(before, ServiceLocation) else None, after)


def _follow(
    transaction: Transaction, before: ServiceLocation | None, after: ServiceLocation
) -> None:
    """Catching up reaches only what has a meter, so an older record may be met here first."""
    former = before.customer_id if before else None
    if former != after.customer_id:
        _link(transaction, after, former, is_theirs=False)
        _link(transaction, after, after.customer_id, is_theirs=True)
    was_vacant = before and not before.meter_nos and after.meter_nos and entries_of(before)
    has_new_customer = after.customer_id not in (None, former) and after.meter_nos
    if (was_vacant or has_new_customer) and _is_older(after.tenant):
        _index_place(transaction, after)


def _is_older(tenant: str) -> bool:
    return _has_older_records.get(tenant, lambda: _progress(tenant).has_older_records)


def _link(
    transaction: Transaction, location: ServiceLocation, customer_id: str | None, *, is_theirs: bool
) -> None:
    if customer_id is None:
        return
    key = locations_key(location.tenant, customer_id)
    known = transaction.get(CUSTOMER_LOCATIONS, key)
    before = set(known.location_ids if known else ())
    ids = before | {location.id} if is_theirs else before - {location.id}
    if ids != before and len(ids) <= MAX_LOCATIONS:
        links = CustomerLocations(location.tenant, customer_id, tuple(sorted(ids)))
        transaction.put(CUSTOMER_LOCATIONS, links)


def _index_place(transaction: Transaction, location: ServiceLocation) -> None:
    customer = None
    if location.customer_id:
        _link(transaction, location, location.customer_id, is_theirs=True)
        customer = transaction.get(CUSTOMERS, customer_key(location.tenant, location.customer_id))
    for entry in entries_of(location) | entries_of(customer):
        transaction.put(SEARCH_ENTRIES, entry)


def needed_for(tenant: str, customer_id: str | None) -> Iterator[tuple[Kind[Any], Key]]:
    """What indexing a location of this customer will read, for a transaction to prefetch."""
    if customer_id:
        yield CUSTOMER_LOCATIONS, locations_key(tenant, customer_id)
        yield CUSTOMERS, customer_key(tenant, customer_id)


def catch_up(tenant: str, seconds: float = SWEEP_SECONDS) -> bool:
    """Index the records that were stored before there was an index. True once all of them are."""
    deadline = time.monotonic() + seconds
    while not (progress := _progress(tenant)).done:
        if time.monotonic() > deadline:
            return False
        after = _index_alarms(progress) if progress.meters_done else _index_meters(progress)
        atomically(partial(_advance, before=progress, after=after))
    return True


def _progress(tenant: str) -> IndexProgress:
    return INDEX_PROGRESS.get(progress_key(tenant)) or IndexProgress(tenant)


def _advance(transaction: Transaction, before: IndexProgress, after: IndexProgress) -> None:
    if (transaction.get(INDEX_PROGRESS, progress_key(before.tenant)) or before) == before:
        transaction.put(INDEX_PROGRESS, after)


def _index_meters(progress: IndexProgress) -> IndexProgress:
    tenant = progress.tenant
    batch = list(islice(meters_in_order(tenant, after=progress.after, expected=_BATCH), _BATCH))

    def places(meter: Meter) -> list[tuple[Kind[Any], Key]]:
        at = meter.service_location
        return [(LOCATIONS, location_key(tenant, at))] if at else []

    def work(transaction: Transaction, meter: Meter) -> None:
        update(transaction, None, meter)
        for place in places(meter):
            if location := transaction.get(*place):
                _index_place(transaction, location)

    atomically_each(batch, work, prefetch=places, writes_each=2)
    after = batch[-1].meter_no if batch else None
    return replace(progress, after=after, meters_done=len(batch) < _BATCH)


def _index_alarms(progress: IndexProgress) -> IndexProgress:
    """An alarm gets its index keys by being written again."""
    events = newest_events(progress.tenant, EARLIEST, LATEST, progress.after_event)
    batch = list(islice(events, _EVENTS))

    def work(transaction: Transaction, seen: MeterEvent) -> None:
        if event := transaction.get(EVENTS, EVENTS.key(seen)):
            transaction.put(EVENTS, event)

    alarms = [each for each in batch if each.code in ALARM_KINDS]
    atomically_each(alarms, work, prefetch=lambda e: [(EVENTS, EVENTS.key(e))], writes_each=1)
    after = event_position(batch[-1]) if batch else None
    return replace(progress, after_event=after, done=len(batch) < _EVENTS)
