"""Notifications in storage, the outbox of their tickets, and the queues that wake its lanes."""

import hashlib
from collections.abc import Iterator
from datetime import datetime
from itertools import islice

from metergate.adapters.queues import Queue
from metergate.adapters.store import END, Key, Kind, Table, Transaction, joined, shard, shards
from metergate.adapters.store.keys import SHARDS
from metergate.domain.frozen import frozen
from metergate.domain.notifications import (
    DeliveryChannel,
    DeliveryStatus,
    Notification,
    OutboxEntry,
    PeerVersion,
)


@frozen
class Lease:
    """Held by the one function that is sending a lane's notifications."""

    lane: DeliveryChannel
    until: datetime


def _lane_name(lane: DeliveryChannel) -> str:
    identity = f"{lane.tenant} {lane.type} {lane.response_url or ''}"
    identity += f" {lane.version}" if lane.version else ""
    return hashlib.sha256(identity.encode()).hexdigest()[:24]


def notification_key(tenant: str, notification_id: str) -> Key:
    return Key(joined(tenant, "notification", notification_id[:64]))


def lease_key(lane: DeliveryChannel) -> Key:
    return Key(joined(lane.tenant, "lease", _lane_name(lane)))


def version_key(lane: DeliveryChannel) -> Key:
    return Key(joined(lane.tenant, "peer-version", _lane_name(lane)))


def position(notification: Notification) -> str:
    return joined(notification.raised_at, notification.id)


def _ticket_key(ticket: OutboxEntry) -> Key:
    # New tickets come in storms. Retries are written at the pace of a lane's one sender.
    tenant, new = ticket.lane.tenant, ticket.fate is DeliveryStatus.PENDING
    return Key(
        shard(tenant, "outbox", of=ticket.id) if new else joined(tenant, "retries"),
        joined(_lane_name(ticket.lane), ticket.due_at, ticket.id),
    )


NOTIFICATIONS = Kind(
    "notification",
    Notification,
    Table.WORK,
    key=lambda n: notification_key(n.lane.tenant, n.id),
    index1=lambda n: Key(shard(n.lane.tenant, "notifications", n.fate, of=n.id), position(n)),
    index2=lambda n: Key(joined(n.lane.tenant, "notifications-of", n.meter_no), position(n)),
    expires=lambda n: n.kept_until,
)
# Items of their own, because an index could still be behind when the stream announces them.
TICKETS = Kind("ticket", OutboxEntry, Table.WORK, key=_ticket_key, expires=lambda t: t.lapses_at)
LEASES = Kind("lease", Lease, Table.WORK, key=lambda lease: lease_key(lease.lane))
PEER_VERSIONS = Kind("peer-version", PeerVersion, Table.WORK, key=lambda v: version_key(v.lane))

DELIVERY_QUEUE = Queue("DELIVERY_QUEUE", DeliveryChannel, group=_lane_name)
DEAD_LETTER_QUEUE = Queue("DELIVERY_DEAD_LETTER_QUEUE", DeliveryChannel, group=_lane_name)


def save(transaction: Transaction, before: Notification | None, after: Notification) -> None:
    """The one way to write a notification: with its ticket. It takes up to three writes."""
    if before and before.ticket:
        transaction.delete(TICKETS, _ticket_key(before.ticket))
    if after.ticket:
        transaction.put(TICKETS, after.ticket)
    transaction.put(NOTIFICATIONS, after)


def new_tickets(lane: DeliveryChannel, limit: int) -> list[OutboxEntry]:
    """The oldest that were never tried, due or not."""
    name, page_size = _lane_name(lane), limit * 3 // (2 * SHARDS) + 8
    partitions = shards(lane.tenant, "outbox")
    found = TICKETS.query(
        *partitions, start=name, end=name + END, page_size=page_size, skip_unreadable=True
    )
    return list(islice(found, limit))


def due_retries(lane: DeliveryChannel, now: datetime, limit: int) -> list[OutboxEntry]:
    name, partition = _lane_name(lane), joined(lane.tenant, "retries")
    found = TICKETS.query(
        partition, start=name, end=joined(name, now) + END, page_size=limit, skip_unreadable=True
    )
    return list(islice(found, limit))


def first_tickets(tenant: str) -> Iterator[OutboxEntry]:
    """Each lane's earliest new ticket and retry, at a cost that does not grow with the backlog."""
    for partitions in (shards(tenant, "outbox"), [joined(tenant, "retries")]):
        start = ""
        while ticket := next(
            TICKETS.query(*partitions, start=start, page_size=1, skip_unreadable=True), None
        ):
            yield ticket
            start = _lane_name(ticket.lane) + "~"


def newest_notifications(
    tenant: str, fate: DeliveryStatus | None, meter_no: str | None = None, after: str | None = None
) -> Iterator[Notification]:
    if meter_no:
        partition = joined(tenant, "notifications-of", meter_no)
        found = NOTIFICATIONS.query(partition, index=2, after=after, descending=True)
        return (each for each in found if fate in (None, each.fate))
    fates = [fate] if fate else list(DeliveryStatus)
    partitions = [name for each in fates for name in shards(tenant, "notifications", each)]
    return NOTIFICATIONS.query(*partitions, index=1, after=after, descending=True, page_size=40)
