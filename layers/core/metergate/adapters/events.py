"""Meter events in storage: by meter, and in the first index by time across a tenant."""

from collections.abc import Iterator
from datetime import datetime

from metergate.adapters.store import END, Key, Kind, Table, joined, shard, shards
from metergate.domain.devices import is_meter
from metergate.domain.events import MeterEvent


def _across_key(event: MeterEvent) -> Key | None:
    partition = shard(event.tenant, "events", of=event.meter_no)
    position = joined(event.time, event.meter_no, event.code, event.argument or "")
    return Key(partition, position) if is_meter(event.meter_no) else None


# All of an event is in its key, so writing it twice stores it once.
EVENTS = Kind(
    "event",
    MeterEvent,
    Table.FLEET,
    key=lambda e: Key(
        joined(e.tenant, "events", e.meter_no), joined(e.time, e.code, e.argument or "")
    ),
    index1=_across_key,
)


def events_of(
    tenant: str, meter_no: str, start: datetime, end: datetime, *, descending: bool = False
) -> Iterator[MeterEvent]:
    partition = joined(tenant, "events", meter_no)
    return EVENTS.query(
        partition, start=joined(start), end=joined(end) + END, descending=descending
    )


def events_across(
    tenant: str, start: datetime, end: datetime, *, after: tuple[datetime, str] | None = None
) -> Iterator[MeterEvent]:
    """A tenant's events by time and then meter number. `after` resumes past such a pair."""
    return EVENTS.query(
        *shards(tenant, "events"),
        index=1,
        start=joined(start),
        end=joined(end) + END,
        after=joined(*after, END) if after else None,
    )
