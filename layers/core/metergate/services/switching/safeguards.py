"""Whether a switch command may go: asked when it is accepted, and each time it is handed out."""

from dataclasses import replace

from metergate.adapters import clock
from metergate.adapters.devices import HISTORIES, history_key
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.store import Transaction
from metergate.adapters.switching import SWITCH_COMMANDS, switch_command_key
from metergate.domain.devices import DeviceRef
from metergate.domain.meters import Meter
from metergate.domain.settings import Settings
from metergate.domain.switching import SwitchAction, SwitchOutcome, objection
from metergate.domain.text import shown
from metergate.services.devices import history_of
from metergate.services.switching import results


def doubt_about(transaction: Transaction, meter: Meter, device: DeviceRef) -> str | None:
    """Why the device may be in another meter, whose switch it would then move."""
    transaction.guard(HISTORIES, history_key(meter.tenant, device))
    history = history_of(transaction, meter.tenant, device)
    said = history.announced
    if device not in meter.devices:
        return f"Meter {shown(meter.meter_no)} no longer has {device}"
    is_elsewhere = bool(history.held_since)
    if said and not history.announces(meter.meter_no):
        other = transaction.guard(METERS, meter_key(meter.tenant, said))
        is_elsewhere |= other is not None and other.protected
    if is_elsewhere:
        return f"Device in doubt. The meter's {device} says that it is in meter {shown(said or '')}"
    return None


def hand_out(transaction: Transaction, rules: Settings, identity: str) -> bool:
    """Whether a collector may have the command. One that may not is ended."""
    command = transaction.guard(SWITCH_COMMANDS, switch_command_key(rules.tenant, identity))
    if command is None or command.fate is not SwitchOutcome.WAITING:
        return False
    meter = transaction.guard(METERS, meter_key(rules.tenant, command.meter_no))
    why: str | None = f"Meter {shown(command.meter_no)} was deleted"
    if meter:
        why = objection(meter, command.action, rules) or command.misdirection(meter)
        if command.action is not SwitchAction.CHECK:
            why = why or doubt_about(transaction, meter, command.device)
    now = clock.now()  # after the reads, which take time
    if now >= command.expires_at:
        results.save(transaction, command.expired())
    elif why:
        results.save(transaction, command.ended(SwitchOutcome.CANCELLED, now, why))
    elif command.sent_at is None:
        transaction.put(SWITCH_COMMANDS, replace(command, sent_at=now))
    return why is None and now < command.expires_at
