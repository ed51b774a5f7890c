"""Who handles each type of message.

A handler works in the transaction that it is given, and may be run again for the same frame.
It raises NotReadyError to have the frame held, and a PermanentError to have it set aside.
"""

from collections.abc import Callable
from typing import Any

from metergate.adapters.store import Transaction
from metergate.domain.esm import messages as m
from metergate.domain.esm.metadata import Metadata
from metergate.services.esm import controls, history_limits, radios, reports, supervisory

HANDLERS: dict[type, Callable[[Transaction, m.Arrival, m.Frame, Any], None]] = {
    m.Setup: radios.take_setup,
    Metadata: radios.take_metadata,
    m.Supervisory: supervisory.take,
    m.RegisterRead: reports.take_registers,
    m.Events: reports.take_events,
    m.PowerChange: reports.take_power_change,
    m.ReadAnswer: reports.take_read_answer,
    m.PowerAnswer: reports.take_power_answer,
    m.RelayReport: controls.take_relay_report,
    m.DemandResetAnswer: controls.take_demand_reset,
    m.NotInHistory: history_limits.take,
}
