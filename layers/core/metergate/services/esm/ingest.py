"""Giving each frame its fate: processed, held or set aside.

Holding a frame and storing what it lacks both rewrite the radio's record. So one of the two comes
second and sees the other: either the frame is never held, or the release finds it.
"""

from collections.abc import Callable, Sequence
from datetime import timedelta

from metergate.adapters.collectors import RECEIPTS, receipt_key
from metergate.adapters.log import logger
from metergate.adapters.radios import HELD, RADIOS
from metergate.adapters.store import Transaction, atomically
from metergate.adapters.store.transaction import MAX_ACTIONS
from metergate.domain.collectors import FrameBatch
from metergate.domain.errors import InvalidError, PermanentError, RetryableError
from metergate.domain.esm import messages as m
from metergate.domain.esm.clocks import Timely, timely
from metergate.domain.esm.metadata import Metadata
from metergate.domain.esm.radios import Held, Lack, MetadataPing, NotReadyError
from metergate.domain.settings.esm import MAX_CLOCK_SKEW
from metergate.protocols.esm.frames import decode, encode, from_base64, label, to_base64
from metergate.services import downlink, power, settings
from metergate.services.devices import refiling
from metergate.services.esm import holding, pings, power_proof, radios, reports
from metergate.services.esm.dispatch import HANDLERS
from metergate.services.inquiries import ending

_STORMS = {m.PowerChange, m.PowerAnswer, m.ReadAnswer}
# A frame may also write its command and its radio.
_TOGETHER = MAX_ACTIONS // (2 + ending.WRITES + power.WRITES)


def take_parcel(parcel: FrameBatch, has_time: Callable[[], bool] = lambda: True) -> None:
    """A frame that fails does not stop the others. The parcel then comes again, harmlessly.

    Metadata may release any number of held frames, so that goes on only while `has_time`.
    """
    arrival = m.Arrival(parcel.tenant, parcel.collector, parcel.received_at, parcel.replayed)
    failed = 0
    for encoded in _take_storm(arrival, parcel.frames):
        try:
            _take(arrival, encoded, has_time)
        except Exception:
            logger.exception("frame failed", tenant=parcel.tenant, transponder=label(encoded)[1])
            failed += 1
    if failed:
        raise RetryableError(f"{failed} of {len(parcel.frames)} frames failed")
    if receipt := parcel.receipt:
        atomically(lambda work: work.delete(RECEIPTS, receipt_key(parcel.tenant, receipt)))


def _take_storm(arrival: m.Arrival, frames: Sequence[str]) -> list[str]:
    """Take the frames that come in storms, many to a transaction. Returns those still to take."""
    storm = [encoded for encoded in frames if label(encoded)[0] in _STORMS]
    left = [encoded for encoded in frames if label(encoded)[0] not in _STORMS]
    for at in range(0, len(storm), _TOGETHER):
        group = storm[at : at + _TOGETHER]
        try:
            _take_together(arrival, group)
        except Exception as error:  # one by one, each gets its own fate
            logger.info("frames taken singly", tenant=arrival.tenant, reason=str(error))
            left += group
    return left


def _take_together(arrival: m.Arrival, group: Sequence[str]) -> None:
    raws = [from_base64(encoded) for encoded in group]
    checked = [_checked(decode(raw), arrival) for raw in raws]
    frames = [each.frame for each in checked]

    def work(transaction: Transaction) -> list[MetadataPing | None]:
        reports.prefetch(transaction, arrival.tenant, frames)
        pairs = zip(checked, raws, strict=True)
        return [_process_or_hold(transaction, arrival, each, raw) for each, raw in pairs]

    for ping in filter(None, atomically(work)):
        pings.launch(ping)


def _take(arrival: m.Arrival, encoded: str, has_time: Callable[[], bool]) -> None:
    try:
        raw = from_base64(encoded)
        checked = _checked(decode(raw), arrival)
        frame = checked.frame
        ping = atomically(lambda transaction: _process_or_hold(transaction, arrival, checked, raw))
    except PermanentError as error:
        reason = str(error)
        atomically(lambda transaction: holding.set_aside(transaction, arrival, encoded, reason))
        return
    if ping:
        pings.launch(ping)
    if isinstance(frame.message, m.Setup | Metadata):
        known = holding.release(arrival.tenant, frame.transponder, has_time)
        if known.exchanges:
            refiling.follow_up(arrival.tenant)


def _checked(frame: m.Frame, arrival: m.Arrival) -> Timely:
    if type(frame.message) not in HANDLERS:
        raise InvalidError("The frame is a request, which only the head-end sends")
    skew = timedelta(seconds=settings.of(arrival.tenant)[MAX_CLOCK_SKEW])
    return timely(frame, arrival.received_at, arrival.received_at + skew)


def _process_or_hold(
    transaction: Transaction, arrival: m.Arrival, checked: Timely, raw: bytes
) -> MetadataPing | None:
    """Returns a ping whose workflow is still to be started."""
    frame = checked.frame
    if checked.left_out:
        holding.set_aside(transaction, arrival, to_base64(raw), checked.left_out)
    if frame.request_id:
        heard_at = None if arrival.replayed else arrival.received_at
        downlink.note_answer(transaction, arrival.tenant, frame, heard_at)
    try:
        with transaction.savepoint():
            HANDLERS[type(frame.message)](transaction, arrival, frame, frame.message)
            power_proof.follow(transaction, arrival, frame)
    except NotReadyError as error:
        held = Held.of(arrival, frame, raw if frame == decode(raw) else encode(frame), error.lack)
        radio = radios.radio_of(transaction, arrival, frame).heard(arrival)
        if isinstance(esm := frame.message, m.Supervisory):
            data_set = radio.data_set(esm.data_set).told_of_change(esm, frame.time)
            radio = radio.with_data_set(esm.data_set, data_set)
        transaction.put(RADIOS, radio)
        transaction.put(HELD, held)
        can_ask = held.lacks is not Lack.METER and not arrival.replayed
        return pings.want(transaction, radio, held.data_set) if can_ask else None
    return None
