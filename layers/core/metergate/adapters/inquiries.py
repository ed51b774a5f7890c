"""Inquiries and remote pings in storage, and the queue that brings each up when it is due."""

from collections.abc import Iterator
from datetime import datetime

from metergate.adapters.queues import Queue
from metergate.adapters.store import END, Key, Kind, Table, joined, shard, shards
from metergate.domain.frozen import frozen
from metergate.domain.inquiries import RETENTION, OnDemandRequest, Purpose
from metergate.domain.remote_pings import RemotePing


@frozen
class Reminder:
    tenant: str
    inquiries: tuple[str, ...] = ()
    remote_ping: str | None = None
    switch_commands: tuple[str, ...] = ()


def inquiry_key(tenant: str, identity: str) -> Key:
    return Key(joined(tenant, "inquiry", identity[:64]))


def remote_ping_key(tenant: str, identity: str) -> Key:
    return Key(joined(tenant, "remote-ping", identity.strip().lower()[:64]))


def position(asked: OnDemandRequest | RemotePing) -> str:
    return joined(asked.asked_at, asked.id)


def _due_key(name: str, asked: OnDemandRequest | RemotePing) -> Key | None:
    if asked.due_at is None:
        return None
    return Key(shard(asked.tenant, name, of=asked.id), joined(asked.due_at, asked.id))


INQUIRIES = Kind(
    "inquiry",
    OnDemandRequest,
    Table.WORK,
    key=lambda i: inquiry_key(i.tenant, i.id),
    index1=lambda i: _due_key("inquiries-due", i),
    index2=lambda i: Key(
        joined(i.tenant, "inquiries", i.question.purpose, i.meter.meter_no), position(i)
    ),
    expires=lambda i: i.expires_at + RETENTION,
)
REMOTE_PINGS = Kind(
    "remote-ping",
    RemotePing,
    Table.WORK,
    key=lambda p: remote_ping_key(p.tenant, p.id),
    index1=lambda p: _due_key("remote-pings-due", p),
    index2=lambda p: Key(joined(p.tenant, "remote-pings"), position(p)),
    expires=lambda p: p.expires_at + RETENTION,
)
REMINDERS = Queue("REMINDER_QUEUE", Reminder, group=lambda reminder: reminder.tenant)


def overdue(tenant: str, now: datetime) -> Iterator[OnDemandRequest | RemotePing]:
    end = joined(now) + END
    yield from REMOTE_PINGS.query(
        *shards(tenant, "remote-pings-due"), index=1, end=end, skip_unreadable=True
    )
    yield from INQUIRIES.query(
        *shards(tenant, "inquiries-due"), index=1, end=end, skip_unreadable=True
    )


def newest_inquiries(
    tenant: str, purpose: Purpose, meter_no: str, after: str | None = None
) -> Iterator[OnDemandRequest]:
    partition = joined(tenant, "inquiries", purpose, meter_no)
    return INQUIRIES.query(partition, index=2, after=after, descending=True)


def newest_remote_pings(tenant: str, after: str | None = None) -> Iterator[RemotePing]:
    return REMOTE_PINGS.query(joined(tenant, "remote-pings"), index=2, after=after, descending=True)
