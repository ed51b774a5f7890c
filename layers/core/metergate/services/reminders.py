"""Coming back to an inquiry or a remote ping when it is due.

As in the delivery pipeline, only the table's stream and a schedule send to the queue. So a lost
message costs only time, and Lambda's recursion guard has nothing to stop.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import islice

from metergate.adapters import clock
from metergate.adapters.inquiries import REMINDERS, Reminder, overdue
from metergate.domain.inquiries import OnDemandRequest
from metergate.domain.remote_pings import RemotePing
from metergate.services import remote_pings
from metergate.services.delivery.waking import delay_until
from metergate.services.inquiries import ending

_INQUIRIES_EACH = 100
_MAX_SWEPT = 10_000


def schedule(written: Iterable[OnDemandRequest | RemotePing]) -> None:
    """What SQS cannot delay so long is left to `sweep`."""
    now = clock.now()
    inquiries = defaultdict(list)
    for each in written:
        if each.due_at is None or (delay := delay_until(each.due_at, now)) is None:
            continue
        if isinstance(each, OnDemandRequest):
            inquiries[each.tenant, delay].append(each.id)
        else:  # alone, because its head-end may hang
            REMINDERS.send_all([Reminder(each.tenant, remote_ping=each.id)], delay)
    for (tenant, delay), ids in inquiries.items():
        parts = (ids[at : at + _INQUIRIES_EACH] for at in range(0, len(ids), _INQUIRIES_EACH))
        REMINDERS.send_all((Reminder(tenant, tuple(part)) for part in parts), delay)


def sweep(tenant: str) -> None:
    schedule(islice(overdue(tenant, clock.now()), _MAX_SWEPT))


def attend(reminder: Reminder) -> None:
    ending.expire(reminder.tenant, reminder.inquiries)
    if reminder.remote_ping:
        remote_pings.attend(reminder.tenant, reminder.remote_ping)
