"""What became of a switch command. Each outcome is committed together with its notification."""

from collections.abc import Sequence
from datetime import datetime

from metergate.adapters import clock
from metergate.adapters.store import Transaction, atomically_each
from metergate.adapters.switching import SWITCH_COMMANDS, SWITCHES, switch_command_key, switch_key
from metergate.domain.devices import DeviceRef
from metergate.domain.downlink import DownlinkCommand
from metergate.domain.errors import NotFoundError
from metergate.domain.events import EventCode, MeterEvent
from metergate.domain.inquiries import UNSENT, ReplyTo
from metergate.domain.meters import Meter
from metergate.domain.switching import (
    Switch,
    SwitchAction,
    SwitchCommand,
    SwitchOutcome,
    SwitchReport,
    SwitchResult,
    SwitchState,
)
from metergate.domain.text import shown
from metergate.domain.times import iso
from metergate.services import meter_events
from metergate.services.delivery import outbox
from metergate.services.delivery.types import CD_STATE, CD_STATE_CHANGED

WRITES = 3
_EVENTS = {
    SwitchState.CONNECTED: EventCode.RELAY_CLOSED,
    SwitchState.DISCONNECTED: EventCode.RELAY_OPENED,
    SwitchState.ARMED: EventCode.RELAY_ARMED,
}


def get(tenant: str, identity: str) -> SwitchCommand:
    command = SWITCH_COMMANDS.get(switch_command_key(tenant, identity))
    if command is None:
        raise NotFoundError(f"There is no switch command {shown(identity)}")
    return command


def switch_of(transaction: Transaction, meter: Meter) -> Switch:
    stored = transaction.get(SWITCHES, switch_key(meter.tenant, meter.meter_no))
    return stored or Switch(meter.tenant, meter.meter_no)


def command_named(transaction: Transaction, tenant: str, name: str | None) -> SwitchCommand | None:
    return transaction.get(SWITCH_COMMANDS, switch_command_key(tenant, name)) if name else None


def is_open_at(transaction: Transaction, meter: Meter, time: datetime) -> bool:
    """Whether the meter's own switch explains a loss of power."""
    if not meter.has_switch:
        return False
    switch = switch_of(transaction, meter)
    newest = command_named(transaction, meter.tenant, switch.newest)
    if newest and newest.may_have_closed_by(time) and switch.report:
        # An answer that was lost must not hide this meter's outages for ever.
        return switch.report.time > newest.expires_at and switch.was_open_at(time)
    return switch.was_open_at(time) or bool(newest and newest.may_have_opened_by(time))


def take_report(
    transaction: Transaction,
    meter: Meter,
    device: DeviceRef,
    identity: str | None,
    report: SwitchReport,
) -> None:
    """Take a meter's word on its switch. `identity` is that of the command which it answers."""
    before = switch_of(transaction, meter)
    command = command_named(transaction, meter.tenant, identity)
    if command and (command.meter_no, command.device) != (meter.meter_no, device):
        command = None
    answered = command and command.answered(report)
    after = before.told(report, is_repeat=command is not None and answered == command)
    if after != before:
        transaction.put(SWITCHES, after)
    if command and answered and answered != command:
        # Late word of an overtaken command would read as the meter's present state.
        is_current = command.fate is SwitchOutcome.WAITING or after.report == report
        save(transaction, answered, notify=is_current)
    if after.state is before.state:
        return
    is_first_look = before.report is None and identity and (report.refusal or not report.sequence)
    if not is_first_look:
        event = MeterEvent(
            meter.tenant, meter.meter_no, report.time, _EVENTS[after.state], None, device
        )
        meter_events.record(transaction, [event])
    newest = command_named(transaction, meter.tenant, after.newest)
    if identity is None and newest and newest.reply_to:  # as when a customer presses the button
        result = SwitchResult(meter.meter_no, after.state, report.time, newest.reply_to.version)
        _notify(transaction, newest, newest.reply_to, result, f"{iso(report.time)} {after.state}")


def take_unsent(transaction: Transaction, sent: DownlinkCommand) -> None:
    """A collector that could not send a command has ended it."""
    if (error := UNSENT.get(sent.fate)) and (
        command := command_named(transaction, sent.tenant, sent.id)
    ):
        save(transaction, command.ended(SwitchOutcome.FAILED, clock.now(), error))


def expire(tenant: str, identities: Sequence[str]) -> None:
    now = clock.now()

    def work(transaction: Transaction, identity: str) -> None:
        command = command_named(transaction, tenant, identity)
        if command and command.due_at and command.due_at <= now:
            save(transaction, command.expired())

    atomically_each(
        identities,
        work,
        prefetch=lambda identity: [(SWITCH_COMMANDS, switch_command_key(tenant, identity))],
        writes_each=WRITES,
    )


def save(transaction: Transaction, command: SwitchCommand, *, notify: bool = True) -> None:
    """The one way to end a command: with word to the system that asked."""
    if command == transaction.get(SWITCH_COMMANDS, SWITCH_COMMANDS.key(command)):
        return
    transaction.put(SWITCH_COMMANDS, command)
    if notify and command.reply_to and command.ended_at:
        version = command.reply_to.version
        result = SwitchResult(
            command.meter_no, command.state, command.ended_at, version, command.error
        )
        _notify(transaction, command, command.reply_to, result, command.fate)


def _notify(
    transaction: Transaction,
    command: SwitchCommand,
    reply_to: ReplyTo,
    result: SwitchResult,
    occasion: str,
) -> None:
    outbox.notify(
        transaction,
        command.tenant,
        CD_STATE if command.action is SwitchAction.CHECK else CD_STATE_CHANGED,
        result,
        occasion=f"{command.id} {occasion}",
        meter_no=command.meter_no,
        response_url=reply_to.response_url,
        transaction_id=reply_to.transaction_id,
        version=reply_to.version,
    )
