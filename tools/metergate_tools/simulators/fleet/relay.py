"""A simulated meter's disconnect switch."""

from dataclasses import dataclass
from datetime import datetime

from metergate.domain.esm.messages import (
    RelayAction,
    RelayRefusal,
    RelayReport,
    RelayRequest,
    RelayState,
)

_AFTER = {
    RelayAction.CONNECT: RelayState.CONNECTED,
    RelayAction.DISCONNECT: RelayState.DISCONNECTED,
    RelayAction.ARM: RelayState.ARMED,
}


@dataclass
class SimulatedRelay:
    state: RelayState = RelayState.CONNECTED
    load_side_voltage: bool = False
    """As from a generator in the house. The switch then refuses to close."""
    sequence: int = 0
    _refusal: RelayRefusal | None = None

    def answer(self, request: RelayRequest, now: datetime) -> RelayReport:
        if request.action is RelayAction.QUERY:
            return RelayReport(self.state, request.sequence)
        if request.sequence < self.sequence:
            return RelayReport(self.state, request.sequence, RelayRefusal.SUPERSEDED)
        if request.sequence > self.sequence:  # a repeat is answered, and not carried out again
            self.sequence, self._refusal = request.sequence, self._obstacle(request, now)
            if self._refusal is None:
                self.state = _AFTER[request.action]
        return RelayReport(self.state, request.sequence, self._refusal)

    def press_button(self) -> RelayReport | None:
        """The report, if that closed it."""
        if self.state is not RelayState.ARMED or self.load_side_voltage:
            return None
        self.state = RelayState.CONNECTED
        return RelayReport(self.state)

    def _obstacle(self, request: RelayRequest, now: datetime) -> RelayRefusal | None:
        if now >= request.expires_at:
            return RelayRefusal.EXPIRED
        if self.state is RelayState.CONNECTED:
            return RelayRefusal.DENIED if request.action is RelayAction.ARM else None
        closes = request.action is RelayAction.CONNECT
        return RelayRefusal.LOAD_SIDE_VOLTAGE if closes and self.load_side_voltage else None
