"""Carrying out a relay request. Only a state that was read back from the meter is reported."""

import time
from dataclasses import dataclass

from metergate.domain.esm.messages import (
    RelayAction,
    RelayRefusal,
    RelayReport,
    RelayRequest,
    RelayState,
)
from metergate_tools.collector import times
from metergate_tools.collector.dlms.client import AccessError
from metergate_tools.collector.dlms.objects import CosemMeter
from metergate_tools.collector.recorder import Recorder

_WANTED = {
    RelayAction.CONNECT: (RelayState.CONNECTED, RelayState.ARMED),
    RelayAction.DISCONNECT: (RelayState.DISCONNECTED,),
    RelayAction.ARM: (RelayState.ARMED,),
}
_SETTLING = (0, 0.5, 1.5)
"""Seconds before each look at a relay that has been told to move."""


@dataclass(frozen=True, slots=True)
class _LastCommand:
    sequence: int = -1
    is_done: bool = False


def note_sequence(recorder: Recorder, request: RelayRequest) -> None:
    """On its arrival, so that it outranks older ones even if it is never carried out."""
    if request.action is not RelayAction.QUERY and request.sequence > _last(recorder).sequence:
        recorder.spool.keep(recorder.transponder, "relay command", _LastCommand(request.sequence))


def carry_out(
    recorder: Recorder, meter: CosemMeter, request: RelayRequest, *, is_allowed: bool
) -> RelayReport:
    state = meter.relay()
    if state is None:
        return RelayReport(RelayState.UNKNOWN, request.sequence, RelayRefusal.UNSUPPORTED)
    if request.action is RelayAction.QUERY:
        return RelayReport(state, request.sequence)
    refusal, wanted = (
        _objection(meter, request, state, is_allowed=is_allowed),
        _WANTED[request.action],
    )
    last = _last(recorder)
    if request.sequence < last.sequence:
        refusal = RelayRefusal.SUPERSEDED
    elif times.now() >= times.seconds_of(request.expires_at):
        refusal = RelayRefusal.EXPIRED
    if refusal is None and not last.is_done and state is not wanted[0]:
        try:
            meter.switch(on=request.action is not RelayAction.DISCONNECT)
        except AccessError:
            return RelayReport(state, request.sequence, RelayRefusal.DENIED)
        state = _settled(meter, wanted)
    if refusal is None:
        with recorder.spool.transaction():
            if _last(recorder).sequence == request.sequence:
                recorder.spool.keep(
                    recorder.transponder, "relay command", _LastCommand(request.sequence, True)
                )
    return RelayReport(
        state, request.sequence, refusal or (None if state in wanted else RelayRefusal.FAILED)
    )


def _objection(
    meter: CosemMeter, request: RelayRequest, state: RelayState, *, is_allowed: bool
) -> RelayRefusal | None:
    if not is_allowed or (request.action is RelayAction.ARM and state is RelayState.CONNECTED):
        return RelayRefusal.DENIED
    if request.action is RelayAction.ARM and state is not RelayState.ARMED and not meter.can_arm():
        return RelayRefusal.UNSUPPORTED
    return None


def _settled(meter: CosemMeter, wanted: tuple[RelayState, ...]) -> RelayState:
    for pause in _SETTLING:
        time.sleep(pause)
        if (state := meter.relay() or RelayState.UNKNOWN) in wanted:
            break
    return state


def _last(recorder: Recorder) -> _LastCommand:
    with recorder.spool.transaction():
        return (
            recorder.spool.note(recorder.transponder, "relay command", _LastCommand)
            or _LastCommand()
        )
