"""Times in a frame that cannot be true, and what is left of the frame without them.

A stamp from the future would pose as the newest word. One from a clock that was never set would
open a gap of decades. A change time has no lower bound: it only names a configuration, which a
meter may have been given before its clock was set.
"""

from dataclasses import replace
from datetime import UTC, datetime

from metergate.domain.errors import InvalidError
from metergate.domain.esm import messages as m
from metergate.domain.esm.metadata import Metadata
from metergate.domain.frozen import frozen
from metergate.domain.times import iso

CLOCK_WAS_SET = datetime(2005, 1, 1, tzinfo=UTC)
"""An unset clock counts from 1970 or from 2000."""


@frozen
class Timely:
    frame: m.Frame
    """Without any event or peak whose time is impossible."""
    left_out: str | None = None
    """Why some were left out."""


def timely(frame: m.Frame, received_at: datetime, latest: datetime) -> Timely:
    """Raises if the frame cannot be used at all. `latest` is the last stamp that is believed."""
    message = frame.message
    read = message if isinstance(message, m.RegisterRead) else getattr(message, "read", None)
    stamps = [read.read_at] if read else []
    if isinstance(message, m.Supervisory):
        stamps.append(message.end)
    names = [message.changed_at] if isinstance(message, m.Supervisory | Metadata) else []
    # An outage is news by any clock. `PowerEvent.heard` dates it by its arrival.
    sent = [] if isinstance(message, m.PowerChange | m.PowerAnswer) else [frame.time]
    for time in (*stamps, *(each for each in (*sent, *names) if each > latest)):
        if fault := _fault(time, latest):
            raise InvalidError(f"The frame is stamped {fault}")
    if frame.time < CLOCK_WAS_SET:  # a meter often loses its clock with its power
        frame = replace(frame, time=received_at.replace(microsecond=0))
    if isinstance(message, m.Events):
        return _without_events(frame, message, latest)
    return _without_peaks(frame, read, latest) if read else Timely(frame)


def _without_events(frame: m.Frame, log: m.Events, latest: datetime) -> Timely:
    faults = {each: fault for each in log.events if (fault := _fault(each.time, latest))}
    if not faults:
        return Timely(frame)
    kept = tuple(each for each in log.events if each not in faults)
    reason = f"An event is stamped {next(iter(faults.values()))}"
    if not kept:
        raise InvalidError(reason)
    return Timely(replace(frame, message=m.Events(kept)), f"{reason}. The others are stored")


def _without_peaks(frame: m.Frame, read: m.RegisterRead, latest: datetime) -> Timely:
    """A peak that has just been cleared has no time, whatever the meter writes there."""
    kept, reason = [], None
    for each in read.registers:
        if not (fault := each.peak_at and _fault(each.peak_at, latest)):
            kept.append(each)
        elif not each.count:
            kept.append(replace(each, peak_at=None))
        else:
            reason = f"A peak demand is stamped {fault}"
    if reason and not kept:
        raise InvalidError(reason)
    rest = replace(read, registers=tuple(kept))
    message: m.Message = rest
    if isinstance(frame.message, m.ReadAnswer | m.DemandResetAnswer):
        message = replace(frame.message, read=rest)
    return Timely(
        replace(frame, message=message), reason and f"{reason}. The other registers are stored"
    )


def _fault(time: datetime, latest: datetime) -> str | None:
    if time > latest:
        return f"{iso(time)}, in the future"
    return f"{iso(time)}, by a clock that was never set" if time < CLOCK_WAS_SET else None
