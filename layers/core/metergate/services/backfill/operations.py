"""What an operator does to backfill: change a priority, cancel, and ask for a range."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta

from metergate.adapters import clock
from metergate.adapters.backfill import TURNS, turn_key
from metergate.adapters.load_profile import GAPS, gaps_of
from metergate.adapters.store import Transaction, atomically
from metergate.domain.access import Actor
from metergate.domain.backfill import LIFETIME
from metergate.domain.errors import ConflictError, InvalidError, NotFoundError
from metergate.domain.gaps import Gap, Reason
from metergate.domain.gateway_commands import EPOCH
from metergate.domain.text import shown
from metergate.domain.times import Span, iso
from metergate.services import audit, meters
from metergate.services.backfill.turns import wake
from metergate.services.devices import driver_of, link_for, route_to
from metergate.services.devices.driver import MeterContext

MAX_OPEN_REQUESTS = 50


def prioritise(actor: Actor, meter_no: str, identity: str, priority: int | None) -> Gap:
    """None returns the operation to the priority that its points give it."""
    return _change(actor, meter_no, identity, lambda gap: replace(gap, chosen_priority=priority))


def cancel(actor: Actor, meter_no: str, identity: str) -> Gap:
    return _change(actor, meter_no, identity, lambda gap: gap.given_up(Reason.CANCELLED))


def _change(actor: Actor, meter_no: str, identity: str, change: Callable[[Gap], Gap]) -> Gap:
    meter, identity = meters.get(actor.tenant, meter_no), identity.strip().lower()

    def work(transaction: Transaction) -> Gap:
        turn = transaction.get(TURNS, turn_key(meter.tenant, meter.meter_no))  # before the gaps
        gap = next((g for g in gaps_of(meter.tenant, meter.meter_no) if g.id == identity), None)
        if gap is None:
            raise NotFoundError(
                f"Meter {shown(meter.meter_no)} has no backfill operation {shown(identity)}. "
                "It may have been completed"
            )
        if not gap.open:
            raise ConflictError(f"Operation {gap.id} was given up. Request its range instead")
        changed = change(gap)
        transaction.put(GAPS, changed)
        wake(transaction, changed)
        if not changed.open and turn and turn.flight and turn.flight.serves(gap):
            link_for(gap, transaction, meter, clock.now()).withdraw(turn.flight)
        audit.record(transaction, actor, "backfill", meter.meter_no, gap, changed)
        return changed

    return atomically(work)


def request(
    actor: Actor,
    meter_no: str,
    span: Span,
    data_set: int,
    channels: Sequence[int],
    priority: int | None,
) -> list[Gap]:
    """Ask for a range, whatever is stored. One operation for each configuration that it spans."""
    meter, now = meters.get(actor.tenant, meter_no), clock.now()
    if span.empty:
        raise InvalidError(f"from ({iso(span.after)}) must be earlier than to ({iso(span.until)})")
    if span.after >= now:
        raise InvalidError(f"from ({iso(span.after)}) is in the future")
    wanted = Gap(
        meter.tenant,
        meter.meter_no,
        transponder=0,
        data_set=data_set,
        changed_at=span.after,
        span=Span(max(span.after, EPOCH), min(span.until, now.replace(microsecond=0))),
        found_at=now,
        expires_at=now + LIFETIME + timedelta(days=90),
        request=secrets.token_hex(3),
        requested_by=actor.name,
        channels=tuple(sorted(set(channels))),
        chosen_priority=priority,
    )
    context = MeterContext(Transaction(), meter, now)
    if not meter.devices:
        raise ConflictError(f"Meter {shown(meter.meter_no)} has no transponder and no gateway")
    device = route_to(context.transaction, meter) or meter.devices[0]
    wanted = driver_of(device).backfill(context).requested(wanted, device)
    waiting = {g.request for g in gaps_of(meter.tenant, meter.meter_no) if g.request and g.open}
    if len(waiting) >= MAX_OPEN_REQUESTS:
        raise ConflictError(f"The meter has {MAX_OPEN_REQUESTS} open requests, which is the limit")

    def work(transaction: Transaction) -> list[Gap]:
        link = link_for(wanted, transaction, meter, now)
        stored = [] if wanted.span.empty else link.store([wanted])
        if not stored:
            raise InvalidError("The meter has recorded no sample point in that range")
        wake(transaction, *stored)
        audit.record(transaction, actor, "backfill", meter.meter_no, None, wanted)
        return stored

    return atomically(work)
