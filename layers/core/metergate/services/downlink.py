"""Sending requests to meters through their collectors, and following each to its fate."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache
from math import ceil

from metergate.adapters import clock
from metergate.adapters.downlink import COMMANDS, command_key, pending_for
from metergate.adapters.radios import RADIOS, radio_key
from metergate.adapters.store import Transaction, atomically_each
from metergate.domain.collectors import Collector
from metergate.domain.downlink import (
    DownlinkCommand,
    DownlinkStatus,
    SendOutcome,
    command_id,
    new_command_id,
)
from metergate.domain.errors import NotFoundError, PermanentError
from metergate.domain.esm.messages import Frame, RelayRequest, Request
from metergate.domain.settings.esm import IDLE_POLL, REDELIVERY
from metergate.domain.text import shown
from metergate.protocols.esm.frames import encode
from metergate.services import round_trips, settings

_MAX_EXPIRIES_PER_CALL = 1000
_ACTIVE_POLL_SECONDS = 5


def enqueue(
    transaction: Transaction,
    tenant: str,
    transponder: int,
    request: Request,
    *,
    priority: int,
    expires_at: datetime,
    identity: str | None = None,
) -> DownlinkCommand:
    """Queue a request as part of the caller's commit. An `identity` in use replaces its command.

    A radio that no collector has ever heard gets the fate NO_ROUTE at once.
    """
    earlier = transaction.get(COMMANDS, command_key(tenant, identity)) if identity else None
    now, identity = clock.now(), identity or new_command_id()
    radio = transaction.get(RADIOS, radio_key(tenant, transponder))
    command = DownlinkCommand(
        tenant,
        identity,
        transponder,
        collector=radio.collector if radio else None,
        request=type(request).__name__,
        frame=encode(Frame(transponder, now, request, int(identity, 16))),
        priority=priority,
        created_at=now,
        expires_at=expires_at,
        fate=DownlinkStatus.QUEUED if radio else DownlinkStatus.NO_ROUTE,
        first_collected_at=earlier.first_collected_at
        if earlier and not earlier.answered_at
        else None,
    )
    transaction.put(COMMANDS, command)
    return command


def get(tenant: str, identity: str) -> DownlinkCommand:
    command = COMMANDS.get(command_key(tenant, identity))
    if command is None:
        raise _not_found(identity)
    return command.at(clock.now())


def cancel(transaction: Transaction, tenant: str, identity: str) -> None:
    """Withdraw a command, unless it has a fate already."""
    if command := transaction.get(COMMANDS, command_key(tenant, identity)):
        _end(transaction, command, DownlinkStatus.CANCELLED)


def note_answer(
    transaction: Transaction, tenant: str, frame: Frame, heard_at: datetime | None = None
) -> None:
    command = transaction.get(COMMANDS, command_key(tenant, command_id(frame.request_id)))
    if command and command.transponder == frame.transponder:
        if heard_at:
            round_trips.note(transaction, command, heard_at)
        if command.answered_at is None:
            answered = command.ended(DownlinkStatus.ANSWERED)
            transaction.put(COMMANDS, replace(answered, answered_at=heard_at))


def collect(collector: Collector, limit: int) -> list[DownlinkCommand]:
    return offer(collector, limit)[0]


def offer(
    collector: Collector, limit: int, *, active: bool = False
) -> tuple[list[DownlinkCommand], int]:
    """Hand a collector its most pressing commands, and say in how many seconds to ask again.

    Each returns unless it is reported on. One command often leads to another, as in a backfill,
    so a collector that gets any, or is `active` already, should ask soon.
    """
    now = clock.now()
    redeliver_at = now + timedelta(seconds=settings.of(collector.tenant)[REDELIVERY])
    pause = settings.of(collector.tenant)[IDLE_POLL]
    listed, live = [], 0
    for command in pending_for(collector.tenant, collector.name):
        if command.due(now):
            listed.append(command)
            live += command.at(now).pending
            if live == limit or len(listed) == limit + _MAX_EXPIRIES_PER_CALL:
                break
        elif command.redeliver_at:  # the reply that carried it may have been lost
            pause = min(pause, ceil((command.redeliver_at - now).total_seconds()))

    rules = cache(lambda: settings.fresh(collector.tenant))

    def work(transaction: Transaction, seen: DownlinkCommand) -> DownlinkCommand | None:
        command = transaction.get(COMMANDS, COMMANDS.key(seen))  # the index may lag
        if command is None or command.collector != collector.name or not command.due(now):
            return None
        command = command.at(clock.now())
        is_switch = command.pending and command.request == RelayRequest.__name__
        if is_switch:
            from metergate.services.switching import safeguards  # rare, and slow to load

            if not safeguards.hand_out(transaction, rules(), command.id):
                command = command.at(clock.now()).ended(DownlinkStatus.CANCELLED)
        command = command.collected(redeliver_at, now) if command.pending else command
        transaction.put(COMMANDS, command)
        return command

    taken = atomically_each(
        listed, work, prefetch=lambda seen: [(COMMANDS, COMMANDS.key(seen))], writes_each=1
    )
    done = clock.now()  # one may have expired while the others were written
    handed = [e for e in taken if isinstance(e, DownlinkCommand) and e.at(done).pending]
    if len(handed) == limit:
        return handed, 0
    return handed, min(pause, _ACTIVE_POLL_SECONDS) if active or handed else pause


def report(collector: Collector, outcomes: Sequence[tuple[str, SendOutcome]]) -> list[str]:
    """Take a collector's word on what it did. Returns the ids that are none of its commands."""
    if not outcomes:
        return []
    # These load the delivery of notifications, which a plain upload need not wait for.
    from metergate.services.inquiries import ending
    from metergate.services.switching import results

    def work(transaction: Transaction, entry: tuple[str, SendOutcome]) -> None:
        identity, outcome = entry
        command = transaction.get(COMMANDS, command_key(collector.tenant, identity))
        if command is None or command.collector != collector.name:
            raise _not_found(identity)
        _end(transaction, command, DownlinkStatus(outcome))
        take = (
            results.take_unsent if command.request == RelayRequest.__name__ else ending.take_report
        )
        take(transaction, command.ended(DownlinkStatus(outcome)))

    taken = atomically_each(
        outcomes,
        work,
        prefetch=lambda entry: [(COMMANDS, command_key(collector.tenant, entry[0]))],
        writes_each=1
        if all(each is SendOutcome.SENT for _, each in outcomes)
        else 1 + ending.WRITES,
    )
    pairs = zip(outcomes, taken, strict=True)
    return [identity for (identity, _), result in pairs if isinstance(result, PermanentError)]


def _end(transaction: Transaction, command: DownlinkCommand, fate: DownlinkStatus) -> None:
    if (ended := command.ended(fate)) != command:
        transaction.put(COMMANDS, ended)


def _not_found(identity: str) -> NotFoundError:
    return NotFoundError(f"There is no command {shown(identity)}")
