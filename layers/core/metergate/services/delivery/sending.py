"""Sending what is ready in a lane.

A lane has one sender at a time. So however long its backlog, a destination that hangs holds one
function, and one that has just come back is not flooded.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta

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
from metergate.adapters.store import Key, Transaction, atomically, atomically_each, get_all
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
from metergate.services import outbound, settings
from metergate.services.delivery.types import TYPES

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
    return [
        batch
        for tickets in (new_tickets(lane, limit), due_retries(lane, now, limit))
        for batch in ready_batches(tickets, size, now, more=len(tickets) == limit)
    ]


def _send_all(
    lane: DeliveryChannel, rules: Settings, batches: Sequence[Batch], deadline: float
) -> None:
    """A failure of our own storage is no try: it is raised, and the lane's message comes again."""
    for at, batch in enumerate(batches):
        if time.monotonic() >= deadline:
            return
        notifications = get_all(NOTIFICATIONS, map(_key, batch))
        try:
            receipt = _send(lane, rules, notifications)
        except (UnreachableError, PermanentError) as error:
            # Nothing was sent, so the failure is as true of the batches behind this one.
            _fail(lane, rules, [ticket for each in batches[at:] for ticket in each], str(error))
            return
        except RetryableError as error:
            _fail(lane, rules, batch, str(error))
        except Exception:  # a batch that we cannot write must not block its lane
            logger.exception("batch not sent", tenant=lane.tenant, type=lane.type)
            _fail(lane, rules, batch, "Internal error. The delivery function's log has the cause")
        else:
            _succeed(lane, batch, notifications, receipt)


def _send(lane: DeliveryChannel, rules: Settings, batch: Sequence[Notification]) -> Acknowledgement:
    kind = TYPES[lane.type]
    request = kind.request(batch, rules)
    return outbound.call(rules, kind.destination, request, response_url=lane.response_url).receipt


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
        before = transaction.get(NOTIFICATIONS, _key(ticket))
        if before and before.ticket == ticket:
            save(transaction, before, after := outcome(before))
            return after.fate
        # It was replayed meanwhile, or settled by a sender that outlived its lease.
        transaction.delete(TICKETS, TICKETS.key(ticket))
        return None

    outcomes = atomically_each(
        tickets, work, prefetch=lambda t: [(NOTIFICATIONS, _key(t))], writes_each=3
    )
    return [each for each in outcomes if isinstance(each, DeliveryStatus)]


def _key(ticket: OutboxEntry) -> Key:
    return notification_key(ticket.lane.tenant, ticket.id)
