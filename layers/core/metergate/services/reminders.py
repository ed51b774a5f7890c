"""Coming back to an inquiry, a switch command or a remote ping when it is due.

As in the delivery pipeline, only the table's stream and a schedule send to the queue. So a lost
message costs only time, and Lambda's recursion guard has nothing to stop.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import islice

from metergate.adapters import clock
from metergate.adapters.inquiries import REMINDERS, Reminder, overdue
from metergate.adapters.switching import overdue_switch_commands
from metergate.domain.inquiries import OnDemandRequest
from metergate.domain.remote_pings import RemotePing
from metergate.domain.switching import SwitchCommand
from metergate.services import remote_pings
from metergate.services.delivery.waking import delay_until
from metergate.services.inquiries import ending
from metergate.services.switching import results

_INQUIRIES_EACH = 100
_MAX_SWEPT = 10_000


def schedule(written: Iterable[OnDemandRequest | RemotePing | SwitchCommand]) -> None:
    """What SQS cannot delay so long is left to `sweep`."""
    now = clock.now()
    inquiries = defaultdict(list)
    for each in written:
        if each.due_at is None or (delay := delay_until(each.due_at, now)) is None:
            continue
        if isinstance(each, RemotePing):  # alone, because its head-end may hang
            REMINDERS.send_all([Reminder(each.tenant, remote_ping=each.id)], delay)
        else:
            inquiries[each.tenant, delay, isinstance(each, SwitchCommand)].append(each.id)
    for (tenant, delay, is_switch), ids in inquiries.items():
        for at in range(0, len(ids), _INQUIRIES_EACH):
            part = tuple(ids[at : at + _INQUIRIES_EACH])
            due = Reminder(tenant, switch_commands=part) if is_switch else Reminder(tenant, part)
            REMINDERS.send_all([due], delay)


def sweep(tenant: str) -> None:
    schedule(islice(overdue(tenant, clock.now()), _MAX_SWEPT))
    schedule(islice(overdue_switch_commands(tenant, clock.now()), _MAX_SWEPT))


def attend(reminder: Reminder) -> None:
    ending.expire(reminder.tenant, reminder.inquiries)
    results.expire(reminder.tenant, reminder.switch_commands)
    if reminder.remote_ping:
        remote_pings.attend(reminder.tenant, reminder.remote_ping)
