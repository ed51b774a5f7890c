"""A meter's word on its switch, and on a demand reset."""

from metergate.adapters.store import Transaction
from metergate.domain.devices import radio_ref
from metergate.domain.downlink import command_id
from metergate.domain.esm.messages import (
    Arrival,
    DemandResetAnswer,
    Frame,
    RelayRefusal,
    RelayReport,
)
from metergate.domain.events import EventCode, MeterEvent
from metergate.domain.inquiries import NO_RESPONSE
from metergate.domain.switching import SwitchReport, SwitchState
from metergate.services import meter_events
from metergate.services.esm import reports
from metergate.services.esm.radios import sender
from metergate.services.inquiries import ending
from metergate.services.switching import results

_REFUSALS = {
    RelayRefusal.LOAD_SIDE_VOLTAGE: "Load-side voltage detected. The meter refused the command",
    RelayRefusal.EXPIRED: "The command reached the meter after its expiry",
    RelayRefusal.SUPERSEDED: "A newer command reached the meter first",
    RelayRefusal.UNSUPPORTED: "Unsupported message type. The meter cannot do that",
    RelayRefusal.UNREACHABLE: f"{NO_RESPONSE}. Its collector could not reach it",
    RelayRefusal.DENIED: "The meter or its collector does not allow the command",
    RelayRefusal.FAILED: "The meter took the command, and its switch did not move",
}


def take_relay_report(
    transaction: Transaction, arrival: Arrival, frame: Frame, relay: RelayReport
) -> None:
    meter = sender(transaction, arrival, frame)
    # A command that was turned away unseen says nothing of the order in which the switch moved.
    is_stale = relay.refusal in (RelayRefusal.SUPERSEDED, RelayRefusal.EXPIRED)
    report = SwitchReport(
        SwitchState[relay.state.name],
        frame.time,
        0 if is_stale else relay.sequence,
        _REFUSALS[relay.refusal] if relay.refusal else None,
    )
    identity = command_id(frame.request_id) if frame.request_id else None
    results.take_report(transaction, meter, radio_ref(frame.transponder), identity, report)


def take_demand_reset(
    transaction: Transaction, arrival: Arrival, frame: Frame, answer: DemandResetAnswer
) -> None:
    """The peak that the reset wiped out is a billing read, and is stored."""
    meter = sender(transaction, arrival, frame)
    if answer.read:
        reports.take_registers(transaction, arrival, frame, answer.read)
    if answer.error is None:
        code, radio = EventCode.DEMAND_RESET_OCCURRED, radio_ref(frame.transponder)
        event = MeterEvent(meter.tenant, meter.meter_no, frame.time, code, None, radio)
        meter_events.record(transaction, [event])
    ending.take_reset(
        transaction,
        meter,
        command_id(frame.request_id),
        answer.read.readings() if answer.read else [],
        arrival.received_at,
        reports.READ_ERRORS[answer.error] if answer.error else None,
    )
