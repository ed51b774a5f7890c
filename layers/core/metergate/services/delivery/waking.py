"""Waking a lane when one of its tickets falls due.

Only the table's stream and a schedule send to the queues, and their consumer never does. So no
chain of messages grows, and Lambda's recursion guard has nothing to stop.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime

from metergate.adapters import clock
from metergate.adapters.notifications import DEAD_LETTER_QUEUE, DELIVERY_QUEUE, first_tickets
from metergate.domain.notifications import DeliveryStatus, OutboxEntry
from metergate.services import settings
from metergate.services.delivery.types import is_off

_MAX_DELAY_SECONDS = 900


def wake(tickets: Iterable[OutboxEntry]) -> None:
    """One message for each lane and second. What SQS cannot delay so long is left to `sweep`."""
    now = clock.now()
    lanes = defaultdict(set)
    for ticket in tickets:
        queue = DEAD_LETTER_QUEUE if ticket.fate is DeliveryStatus.DEAD_LETTERED else DELIVERY_QUEUE
        if (delay := delay_until(ticket.due_at, now)) is not None:
            lanes[queue, delay].add(ticket.lane)
        if ticket.fate is DeliveryStatus.PENDING:  # it may have filled a batch
            lanes[queue, 0].add(ticket.lane)
    for (queue, delay), due in lanes.items():
        queue.send_all(due, delay)


def delay_until(time: datetime, now: datetime) -> int | None:
    """In SQS's whole seconds. None is longer than it can delay a message."""
    delay = max(0, math.ceil((time - now).total_seconds()))
    return delay if delay <= _MAX_DELAY_SECONDS else None


def sweep(tenant: str) -> None:
    """Wake each lane that is overdue, whatever became of its message or its sender."""
    overdue = (ticket for ticket in first_tickets(tenant) if ticket.due_at <= clock.now())
    wake(
        ticket
        for ticket in overdue
        if ticket.fate is DeliveryStatus.PENDING or not is_off(ticket.lane, settings.fresh(tenant))
    )
