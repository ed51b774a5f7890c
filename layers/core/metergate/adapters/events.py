"""Meter events in storage: by meter, by time across a tenant, and the alarms by kind."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Literal

from metergate.adapters.store import END, Key, Kind, Table, joined, shard, shards
from metergate.domain.devices import is_meter
from metergate.domain.events import ALARM_KINDS, AlarmKind, MeterEvent


def event_position(event: MeterEvent) -> str:
    return joined(event.time, event.meter_no, event.code, event.argument or "")


def _across_key(event: MeterEvent) -> Key | None:
    partition = shard(event.tenant, "events", of=event.meter_no)
    return Key(partition, event_position(event)) if is_meter(event.meter_no) else None


def _alarms(tenant: str, kind: AlarmKind, acknowledged: bool) -> str:
    return joined(tenant, "alarms", kind, "acknowledged" if acknowledged else "open")


def _alarm_key(event: MeterEvent) -> Key | None:
    if not (event.code in ALARM_KINDS and is_meter(event.meter_no)):
        return None
    partition = _alarms(event.tenant, ALARM_KINDS[event.code], event.acknowledged is not None)
    return Key(partition, event_position(event))


# All of an event is in its key, so writing it twice stores it once.
EVENTS = Kind(
    "event",
    MeterEvent,
    Table.FLEET,
    key=lambda e: Key(
        joined(e.tenant, "events", e.meter_no), joined(e.time, e.code, e.argument or "")
    ),
    index1=_across_key,
    index2=_alarm_key,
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


def newest_events(
    tenant: str, start: datetime, end: datetime, after: str | None
) -> Iterator[MeterEvent]:
    return _newest(shards(tenant, "events"), 1, start, end, after)


def newest_alarms(
    tenant: str,
    kinds: Iterable[AlarmKind],
    acknowledged: bool | None,
    start: datetime,
    end: datetime,
    after: str | None,
) -> Iterator[MeterEvent]:
    states = (False, True) if acknowledged is None else (acknowledged,)
    partitions = [_alarms(tenant, kind, state) for kind in kinds for state in states]
    return _newest(partitions, 2, start, end, after)


def newest_events_of(
    tenant: str, meter_no: str, start: datetime, end: datetime, after: str | None
) -> Iterator[MeterEvent]:
    own = after and after.replace(f"#{joined(meter_no)}#", "#", 1)
    return _newest([joined(tenant, "events", meter_no)], None, start, end, own)


def _newest(
    partitions: list[str],
    index: Literal[1, 2] | None,
    start: datetime,
    end: datetime,
    after: str | None,
) -> Iterator[MeterEvent]:
    first, last = joined(start), joined(end) + END
    return EVENTS.query(
        *partitions, index=index, start=first, end=last, after=after, descending=True, page_size=200
    )
