"""The metadata ping: asking a meter, again and again, for what its held frames lack.

A ping's record is its whole state. The workflow only calls `step` and waits, so that any
execution can carry on where another died.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from itertools import islice, takewhile
from typing import Any

from metergate.adapters import clock, workflows
from metergate.adapters.downlink import COMMANDS, command_key
from metergate.adapters.log import logger
from metergate.adapters.radios import (
    PINGS,
    RADIOS,
    held_for,
    ping_key,
    pings_in,
    pings_of,
    radio_key,
)
from metergate.adapters.store import Key, Transaction, atomically
from metergate.domain.access import Actor
from metergate.domain.downlink import DownlinkCommand, Priority, new_command_id
from metergate.domain.esm.messages import MetadataRequest, Request, SetupRequest
from metergate.domain.esm.radios import NO_DATA_SET, Held, Lack, MetadataPing, PingState, Radio
from metergate.domain.meters import Lifecycle
from metergate.domain.settings import esm as setting
from metergate.services import audit, downlink, round_trips, settings, tenants
from metergate.services.esm import radios

_COMMAND_LIFE = timedelta(hours=1)
_OVERDUE = timedelta(minutes=1)
_RESUME_AGAIN = timedelta(minutes=15)
_MAX_RESUMED = 500
_SECOND_LOOK = timedelta(seconds=2)


def want(transaction: Transaction, radio: Radio, data_set: int) -> MetadataPing | None:
    """Make sure that a ping covers a frame being held. Returns one that needs `launch`."""
    ping = transaction.get(PINGS, ping_key(radio.tenant, radio.transponder, data_set))
    if ping and ping.rests(clock.now()):
        return None
    if ping is None or ping.state is not PingState.WAITING:
        if not _allowed(transaction, radio.tenant, radio.transponder):
            return None
        now = clock.now()
        ping = MetadataPing(radio.tenant, radio.transponder, data_set, new_command_id(), now, now)
    transaction.put(PINGS, ping)  # even unchanged: whoever is closing it must look again
    return None if ping.attempts else ping


def launch(ping: MetadataPing, occasion: str = "first") -> None:
    state = {name: getattr(ping, name) for name in ("tenant", "transponder", "data_set", "id")}
    identity = f"{ping.tenant}-{ping.transponder}-{ping.data_set}-{ping.id}-{occasion}"
    workflows.start("METADATA_PING_MACHINE", identity, state)


def step(tenant: str, transponder: int, data_set: int, identity: str) -> dict[str, Any]:
    """Do what is due. Tells the workflow the ping's state, and how long to wait."""

    def work(transaction: Transaction) -> MetadataPing | None:
        ping = transaction.get(PINGS, ping_key(tenant, transponder, data_set))
        if ping is None or ping.id != identity:
            return None
        if ping.state is PingState.WAITING and clock.now() >= ping.due_at:
            ping = _advanced(transaction, ping)
            transaction.put(PINGS, ping)
        return ping

    ping = atomically(work)
    if ping is None:
        return {"state": "replaced", "wait": 0}
    if ping.state is PingState.FAILED:
        logger.warning("metadata ping failed", tenant=tenant, transponder=transponder)
    wait = math.ceil((ping.due_at - clock.now()).total_seconds())
    return {"state": ping.state, "wait": max(wait, 1)}


def _advanced(transaction: Transaction, ping: MetadataPing) -> MetadataPing:
    rules, now = settings.of(ping.tenant), clock.now()
    wanted = [held.changed_at for held in _askable(ping.tenant, ping.transponder, ping.data_set)]
    if not wanted and ping.due_at == ping.started_at:
        # The frame was held in the ping's own transaction, and a query may not show it yet.
        return replace(ping, due_at=now + _SECOND_LOOK)
    if not wanted:
        return _closed(transaction, ping, PingState.ANSWERED)
    if not _allowed(transaction, ping.tenant, ping.transponder):
        return _closed(transaction, ping, PingState.SUPPRESSED)
    if look_at := _still_awaited(transaction, ping):
        return replace(ping, due_at=look_at)
    if ping.attempts >= rules[setting.PING_ATTEMPTS]:
        return replace(ping, state=PingState.FAILED)  # its last command may yet be answered
    request: Request = SetupRequest()
    if ping.data_set != NO_DATA_SET:
        radio = transaction.get(RADIOS, radio_key(ping.tenant, ping.transponder))
        paired = radio and radios.paired_meter(transaction, radio)
        # New metadata from the radio of a meter that is out of service may be another meter's.
        is_known = paired and paired.lifecycle is not Lifecycle.INVENTORY
        request = MetadataRequest(ping.data_set, min(filter(None, wanted)), with_setup=not is_known)
    _send(transaction, ping.tenant, ping.transponder, request, ping.id)
    return ping.retried(now, rules[setting.PING_PAUSE])


def _still_awaited(transaction: Transaction, ping: MetadataPing) -> datetime | None:
    """When to look again, if the last request may yet be answered."""
    now, last = clock.now(), transaction.get(COMMANDS, command_key(ping.tenant, ping.id))
    due = round_trips.answer_due(transaction, last, setting.PING_PAUSE)
    if due is None or due <= now:
        return None
    # The first wait may be a guess, which other meters' answers soon replace.
    return min(due, now + (now - ping.started_at)) if ping.attempts == 1 else due


def _askable(tenant: str, transponder: int, data_set: int) -> Iterator[Held]:
    """The held frames that lack something which the radio can give."""
    return (h for h in held_for(tenant, transponder, data_set) if h.lacks is not Lack.METER)


def settle(tenant: str, transponder: int) -> None:
    """Close the radio's pings that have nothing left to wait for."""

    def work(key: Key, transaction: Transaction) -> None:
        ping = transaction.get(PINGS, key)
        if ping and not any(_askable(tenant, transponder, ping.data_set)):
            transaction.put(PINGS, _closed(transaction, ping, PingState.ANSWERED))

    for ping in pings_of(tenant, transponder):
        if ping.state is not PingState.ANSWERED:
            atomically(partial(work, PINGS.key(ping)))


def sweep() -> int:
    """Give a new execution to each ping whose own has died. Returns how many."""
    now, count = clock.now(), 0

    def resume(tenant: str) -> None:
        nonlocal count
        waiting = pings_in(tenant, PingState.WAITING)
        overdue = takewhile(lambda ping: ping.due_at < now - _OVERDUE, waiting)
        for ping in islice(overdue, _MAX_RESUMED):
            # The same name starts nothing, so one that is only throttled gets no rivals.
            launch(ping, f"{ping.due_at.timestamp():.0f}-{(now - ping.due_at) // _RESUME_AGAIN}")
            count += 1

    tenants.sweep(resume)
    return count


def ask(
    tenant: str, transponder: int, data_set: int, asked_by: str = "", meter_no: str = ""
) -> DownlinkCommand:
    """One request on an operator's word, whatever the switches say. It asks for all there is."""
    wanted = filter(None, (held.changed_at for held in held_for(tenant, transponder, data_set)))
    request = MetadataRequest(data_set, min(wanted, default=None), with_setup=True)

    def work(transaction: Transaction) -> DownlinkCommand:
        command = _send(transaction, tenant, transponder, request, None)
        actor = Actor(asked_by, tenant)
        audit.record_command(transaction, actor, meter_no, request="metadata", id=command.id)
        return command

    return atomically(work)


def _send(
    transaction: Transaction, tenant: str, transponder: int, request: Request, identity: str | None
) -> DownlinkCommand:
    return downlink.enqueue(
        transaction,
        tenant,
        transponder,
        request,
        priority=Priority.METADATA,
        expires_at=clock.now() + _COMMAND_LIFE,
        identity=identity,
    )


def _closed(transaction: Transaction, ping: MetadataPing, state: PingState) -> MetadataPing:
    downlink.cancel(transaction, ping.tenant, ping.id)
    return replace(ping, state=state)


def _allowed(transaction: Transaction, tenant: str, transponder: int) -> bool:
    rules = settings.of(tenant)
    if rules[setting.SUPPRESS_PING] or not rules[setting.PING_ONLY_INSTALLED]:
        return not rules[setting.SUPPRESS_PING]
    meter = radios.inventoried_meter(transaction, tenant, transponder)
    return meter is not None and meter.lifecycle is Lifecycle.INSTALL
