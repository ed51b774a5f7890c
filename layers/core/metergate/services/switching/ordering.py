"""Accepting commands for meters' switches. Each is audited, and so is each that is refused."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from metergate.adapters import clock
from metergate.adapters.log import logger
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.store import Key, Kind, Transaction
from metergate.adapters.switching import SWITCH_COMMANDS, SWITCHES, TALLIES, switch_key, tally_key
from metergate.domain.access import Actor
from metergate.domain.devices import DeviceRef
from metergate.domain.downlink import new_command_id
from metergate.domain.errors import ConflictError, InvalidError, RetryableError
from metergate.domain.inquiries import ReplyTo
from metergate.domain.meters import Meter, meter_not_found
from metergate.domain.settings import Settings
from metergate.domain.settings.switching import ENABLED, EXPIRY_SECONDS, MAX_DISCONNECTS
from metergate.domain.switching import (
    DisconnectTally,
    SwitchAction,
    SwitchCommand,
    SwitchOrder,
    SwitchOutcome,
    SwitchState,
    cap_reached,
    objection,
)
from metergate.domain.text import shown
from metergate.services import audit, outcomes, settings
from metergate.services.devices import driver_of
from metergate.services.switching import results, safeguards

if TYPE_CHECKING:
    from metergate.services.devices.driver import SwitchLink

_WRITES = 7


def order_all(
    actor: Actor,
    orders: Sequence[SwitchOrder | InvalidError],
    seconds: float | None = None,
    reply_to: ReplyTo | None = None,
) -> list[SwitchCommand | outcomes.Failure]:
    """A command for each order, or why there is none."""
    rules = settings.fresh(actor.tenant)  # so that switching it off holds at once
    allowed = timedelta(seconds=seconds or rules[EXPIRY_SECONDS])

    def work(
        transaction: Transaction, order: SwitchOrder | InvalidError
    ) -> SwitchCommand | ConflictError:
        if isinstance(order, InvalidError):
            raise order
        meter = transaction.guard(METERS, meter_key(actor.tenant, order.meter_no))
        if meter is None:
            raise meter_not_found(order.meter_no)
        entry = {"action": order.action, "reason": order.reason}
        outcome: SwitchCommand | ConflictError
        try:
            outcome = _accept(transaction, actor, rules, meter, order, allowed, reply_to)
            entry["command"] = outcome.id
        except ConflictError as error:
            outcome, entry["refused"] = error, str(error)
        if order.action is not SwitchAction.CHECK:
            audit.record(transaction, actor, "switch", meter.meter_no, None, entry)
        return outcome

    def needed(order: SwitchOrder | InvalidError) -> Iterator[tuple[Kind[Any], Key]]:
        if isinstance(order, SwitchOrder):
            yield METERS, meter_key(actor.tenant, order.meter_no)
            yield SWITCHES, switch_key(actor.tenant, order.meter_no)

    done = outcomes.of_each(orders, work, prefetch=needed, writes_each=_WRITES)
    if any(isinstance(o, SwitchOrder) and o.action is SwitchAction.DISCONNECT for o in orders):
        _watch_cap(rules)
    return [*done]


def order_one(actor: Actor, order: SwitchOrder, seconds: float | None = None) -> SwitchCommand:
    [outcome] = order_all(actor, [order], seconds)
    if not isinstance(outcome, SwitchCommand):
        raise outcome
    return outcome


def withdraw_disconnect(transaction: Transaction, meter: Meter) -> None:
    """For a meter that has just been protected."""
    switch = results.switch_of(transaction, meter)
    waiting = results.command_named(transaction, meter.tenant, switch.newest)
    if waiting and waiting.action is SwitchAction.DISCONNECT:
        _cancel(transaction, waiting, "Meter is protected. The disconnect was cancelled")


def _accept(
    transaction: Transaction,
    actor: Actor,
    rules: Settings,
    meter: Meter,
    order: SwitchOrder,
    allowed: timedelta,
    reply_to: ReplyTo | None,
) -> SwitchCommand:
    """Whatever raises ConflictError comes before the first write."""
    if why := objection(meter, order.action, rules) or order.mismatch(meter):
        raise ConflictError(why)
    device, link = _route(meter)
    moves, switch, now = (
        order.action is not SwitchAction.CHECK,
        results.switch_of(transaction, meter),
        clock.now(),
    )
    doubt = safeguards.doubt_about(transaction, meter, device) if moves else None
    if why := link.obstacle(transaction, meter.tenant, device) or doubt:
        raise ConflictError(why)
    older = results.command_named(transaction, meter.tenant, switch.newest) if moves else None
    if older and older.device == device and older.is_asked_again(order.action, reply_to, now):
        return older
    named = reply_to.transaction_id if reply_to else None
    is_reversal = older is not None and older.action is not order.action
    if named and is_reversal and switch.has_overtaken(named, order.action, now):
        raise ConflictError(
            f"Duplicate request. A newer command has followed transaction {shown(named)}. "
            f"To {order.action} the meter again, give a new transactionID"
        )
    if order.action is SwitchAction.ARM and switch.state is SwitchState.CONNECTED:
        raise ConflictError(
            f"Invalid switch state. Meter {shown(meter.meter_no)} is connected, "
            "and only an open switch can be armed"
        )
    if order.action is SwitchAction.DISCONNECT:
        _count(transaction, rules)
    command = SwitchCommand(
        meter.tenant,
        new_command_id(),
        meter.meter_no,
        device,
        order.action,
        order.reason,
        switch.next_sequence(now) if moves else 0,
        actor.name,
        now,
        now + allowed,
        reply_to,
        location=meter.service_location,
    )
    if moves:
        if older:
            _cancel(transaction, older, f"Cancelled by a newer command, to {order.action}")
        transaction.put(SWITCHES, switch.commanded(command, older))
    link.send(transaction, command)
    transaction.put(SWITCH_COMMANDS, command)
    return command


def _route(meter: Meter) -> tuple[DeviceRef, "SwitchLink"]:
    for device in meter.devices:
        if link := driver_of(device).switch:
            return device, link
    raise ConflictError(
        f"Unsupported device type. Meter {shown(meter.meter_no)} has no radio to work its switch"
    )


def _count(transaction: Transaction, rules: Settings) -> None:
    """Every disconnect rewrites the tenant's one tally, so those that race are counted in turn."""
    tally = transaction.get(TALLIES, tally_key(rules.tenant)) or DisconnectTally(rules.tenant)
    if tally.count(clock.now()) >= rules[MAX_DISCONNECTS]:
        raise ConflictError(cap_reached(rules))
    transaction.put(TALLIES, tally.with_one(clock.now()))


def _watch_cap(rules: Settings) -> None:
    try:
        tally = TALLIES.get(tally_key(rules.tenant)) or DisconnectTally(rules.tenant)
    except RetryableError:  # the commands stand, and the caller must hear of them
        return
    if rules[ENABLED] and tally.count(clock.now()) >= rules[MAX_DISCONNECTS]:
        logger.warning("disconnect cap reached", tenant=rules.tenant)  # an alarm counts these lines


def _cancel(transaction: Transaction, command: SwitchCommand, why: str) -> None:
    if command.fate is SwitchOutcome.WAITING:
        now = clock.now()
        is_over = now >= command.expires_at
        ended = command.expired() if is_over else command.ended(SwitchOutcome.CANCELLED, now, why)
        results.save(transaction, ended)
        if link := driver_of(command.device).switch:
            link.withdraw(transaction, command)
