"""Sending what is ready in a lane.

A lane has one sender at a time. So however long its backlog, a destination that hangs holds one
function, and one that has just come back is not flooded.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta

from metergate.adapters import clock
from metergate.adapters.http import UnreachableError
from metergate.adapters.log import logger
from metergate.adapters.notifications import (
    LEASES,
    NOTIFICATIONS,
    TICKETS,
    Lease,
    due_retries,
    lease_key,
    new_tickets,
    notification_key,
    save,
)
from metergate.adapters.store import Key, Transaction, atomically, atomically_each
from metergate.domain.destinations import Acknowledgement
from metergate.domain.errors import PermanentError, RetryableError
from metergate.domain.notifications import (
    DeliveryChannel,
    DeliveryStatus,
    Notification,
    OutboxEntry,
    ready_batches,
)
from metergate.domain.settings import Settings
from metergate.domain.times import LATEST
from metergate.services import outbound, settings
from metergate.services.delivery import versions
from metergate.services.delivery.types import TYPES, is_off

TURN_SECONDS = 10
"""After this long a sender starts no further call, and its lane queues up again."""

_LEASE_MARGIN_SECONDS = 20
_PAGE = 100

Batch = Sequence[OutboxEntry]


def serve(lane: DeliveryChannel) -> None:
    rules = settings.fresh(lane.tenant)
    with _leased(lane, rules) as held:
        if not held:
            return
        deadline = time.monotonic() + TURN_SECONDS
        while time.monotonic() < deadline and (batches := _ready(lane, rules)):
            _send_all(lane, rules, batches, deadline)
            rules = settings.fresh(lane.tenant)
    # Messages that came during the lease were dropped, so look once more after giving it up.
    if batches := _ready(lane, rules):
        atomically(lambda transaction: _announce(transaction, batches[0][0]))


@contextmanager
def _leased(lane: DeliveryChannel, rules: Settings) -> Iterator[bool]:
    call_seconds = rules[TYPES[lane.type].destination.timeout] / 1000
    term = timedelta(seconds=TURN_SECONDS + call_seconds + _LEASE_MARGIN_SECONDS)
    lease = Lease(lane, clock.now() + term)

    def take(transaction: Transaction) -> bool:
        other = transaction.get(LEASES, lease_key(lane))
        if other and other.until > clock.now():
            return False
        transaction.put(LEASES, lease)
        return True

    def give_up(transaction: Transaction) -> None:
        if transaction.get(LEASES, lease_key(lane)) == lease:
            transaction.delete(LEASES, lease_key(lane))

    held = atomically(take)
    try:
        yield held
    finally:
        if held:
            atomically(give_up)


def _announce(transaction: Transaction, ticket: OutboxEntry) -> None:
    """Writing a ticket again puts it on the stream, which wakes its lane."""
    if transaction.get(TICKETS, TICKETS.key(ticket)):
        transaction.put(TICKETS, ticket)


def _ready(lane: DeliveryChannel, rules: Settings) -> list[Batch]:
    """New notifications go first, since someone may be waiting for them."""
    size, now = TYPES[lane.type].batch_size(rules), clock.now()
    limit = max(size, _PAGE)
    if is_off(lane, rules):  # those already withheld, and the retries, wait as they are
        return [new] if (new := new_tickets(lane, limit)) else []
    return [
        batch
        for tickets in (new_tickets(lane, limit), due_retries(lane, now, limit))
        for batch in ready_batches(tickets, size, now, more=len(tickets) == limit)
    ]


def _send_all(
    lane: DeliveryChannel, rules: Settings, batches: Sequence[Batch], deadline: float
) -> None:
    """A failure of our own storage is no try: it is raised, and the lane's message comes again."""
    if reason := is_off(lane, rules):
        _settle(batches[0], lambda notification: notification.withheld(reason, clock.now()))
        return
    for at, batch in enumerate(batches):
        if time.monotonic() >= deadline:
            return
        if not (notifications := _current(batch)):
            continue
        sent = [each.ticket for each in notifications if each.ticket]
        kind, chosen = TYPES[lane.type], versions.in_force(lane, rules, notifications)
        try:
            request = kind.request(notifications, chosen)
            answer = outbound.call(rules, kind.destination, request, response_url=lane.response_url)
        except (UnreachableError, PermanentError) as error:
            # Nothing was sent, so the failure is as true of the batches behind this one.
            behind = [ticket for each in batches[at + 1 :] for ticket in each]
            _fail(lane, rules, sent + behind, str(error))
            return
        except RetryableError as error:
            _fail(lane, rules, sent, str(error))
        except Exception:  # a batch that we cannot write must not block its lane
            logger.exception("batch not sent", tenant=lane.tenant, type=lane.type)
            _fail(lane, rules, sent, "Internal error. The delivery function's log has the cause")
        else:
            versions.note_reply(lane, rules, request.version, answer.receipt.fault)
            if answer.receipt.fault:
                _faulted(lane, rules, sent, f"SOAP fault: {answer.receipt.fault}")
            else:
                _succeed(lane, sent, notifications, answer.receipt)


def _current(batch: Batch) -> list[Notification]:
    """The notifications that the tickets stand for. Only these are sent, and settled as sent.

    Two reads are no snapshot: a ticket may show before the notification of its own transaction.
    """
    now, reading = clock.now(), Transaction()
    reading.prefetch((NOTIFICATIONS, _key(ticket)) for ticket in batch)
    current, others = [], []
    for ticket in batch:
        found = _readable(reading, ticket)
        if found and found.ticket == ticket and not _has_lapsed(found, now):
            current.append(found)
        else:
            others.append(ticket)
    _settle(others, lambda n: replace(n, due_at=None) if _has_lapsed(n, now) else n)
    return current


def _has_lapsed(notification: Notification, now: datetime) -> bool:
    return now >= ((notification.ticket and notification.ticket.lapses_at) or LATEST)


def _readable(transaction: Transaction, ticket: OutboxEntry) -> Notification | None:
    """One that cannot be opened loses its ticket rather than block its lane. It stays stored."""
    try:
        return transaction.guard(NOTIFICATIONS, _key(ticket))
    except Exception:  # it was prefetched, so this is no failure of the database
        logger.exception("notification unreadable", tenant=ticket.lane.tenant, id=ticket.id)
        return None


def _faulted(lane: DeliveryChannel, rules: Settings, tickets: Batch, reason: str) -> None:
    if TYPES[lane.type].retries_faults:
        _fail(lane, rules, tickets, reason)
        return
    count = len(_settle(tickets, lambda notification: notification.refused(reason, clock.now())))
    logger.warning(  # an alarm counts these lines
        "notifications refused", tenant=lane.tenant, type=lane.type, count=count, reason=reason
    )


def _succeed(
    lane: DeliveryChannel, tickets: Batch, batch: Sequence[Notification], receipt: Acknowledgement
) -> None:
    now = clock.now()
    names = {name for each in batch for name in (each.id, each.meter_no)}
    _settle(tickets, lambda n: n.delivered(receipt.remark({n.id, n.meter_no}, names), now))
    logger.info("batch delivered", tenant=lane.tenant, type=lane.type, count=len(batch))


def _fail(lane: DeliveryChannel, rules: Settings, tickets: Batch, reason: str) -> None:
    now, policy = clock.now(), TYPES[lane.type].policy
    fates = _settle(tickets, lambda notification: notification.failed(reason, now, policy, rules))
    logger.warning(
        "batch failed", tenant=lane.tenant, type=lane.type, count=len(tickets), reason=reason
    )
    if parked := fates.count(DeliveryStatus.PARKED):  # an alarm counts these lines
        logger.warning("notifications parked", tenant=lane.tenant, type=lane.type, count=parked)


def _settle(
    tickets: Batch, outcome: Callable[[Notification], Notification]
) -> list[DeliveryStatus]:
    def work(transaction: Transaction, ticket: OutboxEntry) -> DeliveryStatus | None:
        before = _readable(transaction, ticket)
        if before and before.ticket == ticket:
            save(transaction, before, after := outcome(before))
            return after.fate
        # It was replayed meanwhile, or settled by a sender that outlived its lease. The guard on
        # the notification makes sure of that, where a read alone could be behind.
        transaction.delete(TICKETS, TICKETS.key(ticket))
        return None

    outcomes = atomically_each(
        tickets, work, prefetch=lambda t: [(NOTIFICATIONS, _key(t))], writes_each=3
    )
    return [each for each in outcomes if isinstance(each, DeliveryStatus)]


def _key(ticket: OutboxEntry) -> Key:
    return notification_key(ticket.lane.tenant, ticket.id)
