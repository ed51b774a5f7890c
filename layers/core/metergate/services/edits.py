"""Replacing or voiding a reading, and undoing that. The stored value itself is never changed."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta

from metergate.adapters import clock
from metergate.adapters.edits import EDITS, edits_of
from metergate.adapters.meters import METERS
from metergate.adapters.store import Transaction, atomically
from metergate.domain.access import Actor
from metergate.domain.edits import (
    MAX_REASON_LENGTH,
    Edit,
    EditRequest,
    edited,
    sources_at,
    typing_doubt,
)
from metergate.domain.errors import ConflictError, InvalidError, NotFoundError
from metergate.domain.exchanges import FaceRead, entered_reads, is_face_register
from metergate.domain.exports import EXPORTED
from metergate.domain.meters import Meter
from metergate.domain.numbers import plain
from metergate.domain.readings import Reading, Series, Status
from metergate.domain.text import checked_text, shown
from metergate.domain.times import is_date, iso, parse_time
from metergate.services import audit, readings, settings
from metergate.services.devices import meter_records


def make(actor: Actor, meter_no: str, request: EditRequest) -> Edit:
    """The table's stream then has the day exported again."""
    reason = checked_text("reason", " ".join(request.reason.split()), MAX_REASON_LENGTH)
    if not reason:
        raise InvalidError("An edit needs a reason")

    def work(transaction: Transaction) -> Edit:
        meter = meter_records.existing(transaction, actor.tenant, meter_no)
        target = _target(meter, request)
        sources = (s for s in sources_at(meter.sources, target) if str(s.device) == target.device)
        edit = Edit(
            meter.tenant,
            meter.meter_no,
            meter.edit_count + 1,
            edited(target, request.value),
            target.value,
            reason,
            actor.name,
            clock.now(),
            next(sources, None),
        )
        transaction.put(METERS, replace(meter, edit_count=edit.number))
        transaction.put(EDITS, edit)
        before = {_point(edit): _shown(target)}
        after = {_point(edit): _shown(edit.reading), "edit": edit.number, "reason": reason}
        audit.record(transaction, actor, "reading", meter.meter_no, before, after)
        return edit

    return atomically(work)


def undo(actor: Actor, meter_no: str, number: str) -> Edit:
    """It stays in the list. An earlier edit of the same reading holds again."""

    def work(transaction: Transaction) -> Edit:
        meter = meter_records.existing(transaction, actor.tenant, meter_no)
        found = (
            each for each in edits_of(meter.tenant, meter.meter_no) if str(each.number) == number
        )
        seen = next(found, None)
        edit = transaction.get(EDITS, EDITS.key(seen)) if seen else None
        if edit is None:
            raise NotFoundError(f"Meter {shown(meter.meter_no)} has no edit {shown(number)}")
        if edit.undone_at:
            raise ConflictError(f"Edit {edit.number} was undone on {iso(edit.undone_at)}")
        edit = replace(edit, undone_by=actor.name, undone_at=clock.now())
        transaction.put(EDITS, edit)
        before = {_point(edit): _shown(edit.reading)}
        audit.record(transaction, actor, "reading", meter.meter_no, before, {"undone": edit.number})
        return edit

    return atomically(work)


def warnings(meter: Meter, typed: Iterable[Reading] | None = None) -> list[str]:
    """About registers that a person typed in, and that do not fit the readings around them.

    By default, the opening and closing reads of the meter's last installation.
    """
    if typed is None:
        typed = [read for last in meter.installations[-1:] for read in last.entered]
    return [
        f"{_shown(each)} for meter {shown(meter.meter_no)} {doubt}. Check it"
        for each, doubt in doubts(meter, typed)
    ]


def doubts(meter: Meter, typed: Iterable[Reading]) -> Iterator[tuple[Reading, str]]:
    """Those of the registers that look like slips, as they are resolved now, and why."""
    for read in (each for each in typed if each.series is Series.REGISTER):
        for each in readings.between(meter, read.time, read.time, [read.series]):
            if each.quantity == read.quantity and (doubt := typing_doubt(each)):
                yield each, doubt


def _target(meter: Meter, request: EditRequest) -> Reading:
    if is_date(request.time):
        raise InvalidError(
            f"time {shown(request.time)} needs a time of day. "
            "The read that closes a day is at 00:00 of the next"
        )
    time = parse_time("time", request.time, settings.zone_of(meter.tenant, meter.time_zone))
    found = _named(list(readings.between(meter, time, time)), request)
    if request.value is not None:
        found = found or _unsent(meter, request, time) or _first_of_its_kind(meter, request, time)
    else:
        found = [each for each in found if each.value is not None or each.edited]
    if not found:
        names = sorted(
            {each.quantity for kind in EXPORTED for each in readings.latest(meter, kind)}
        )
        is_known = not names or request.quantity.strip().lower() in names
        raise NotFoundError(
            f"Meter {shown(meter.meter_no)} has no reading of {shown(request.quantity)} "
            f"at {iso(time)}" + ("" if is_known else f". It has {', '.join(names)}")
        )
    if len(found) > 1:
        kinds = ", ".join(f"{r.unit} over {r.seconds} s" if r.seconds else r.unit for r in found)
        raise InvalidError(f"That time has several such readings ({kinds}). Give unit or seconds")
    return found[0]


def _unsent(meter: Meter, request: EditRequest, time: datetime) -> list[Reading]:
    """A reading that never came, shaped like the meter's others: a read taken by hand, say."""
    if time > clock.now():
        raise InvalidError(f"time {shown(request.time)} is in the future")
    series = Series.INTERVAL if "interval_" in request.quantity.lower() else Series.REGISTER
    known = readings.latest(meter, series, time) or readings.latest(meter, series)
    return [
        replace(each, time=time, value=None, status=Status.MISSING, peak_at=None, origin=None)
        for each in _named(known, request)
        if not (each.seconds and (time - each.time) % timedelta(seconds=each.seconds))
    ]


def _first_of_its_kind(meter: Meter, request: EditRequest, time: datetime) -> list[Reading]:
    """A read from the face of a meter that has never sent that register."""
    known = readings.latest(meter, Series.REGISTER)
    quantity = request.quantity.strip().lower()
    if not is_face_register(quantity) or any(each.quantity == quantity for each in known):
        return []
    [shape] = entered_reads([FaceRead("0", quantity, request.unit)], meter, known, time)
    return [replace(shape, value=None, status=Status.MISSING, flags=())]


def _named(found: list[Reading], request: EditRequest) -> list[Reading]:
    return [
        each
        for each in found
        if each.quantity == request.quantity.strip().lower()
        and (request.unit or each.unit).strip().casefold() == each.unit.casefold()
        and request.seconds in (None, each.seconds)
    ]


def _point(edit: Edit) -> str:
    return f"{edit.reading.quantity} at {iso(edit.reading.time)}"


def _shown(reading: Reading) -> str:
    if reading.value is None:
        return "voided" if reading.edited else "missing"
    return f"{plain(reading.value)} {reading.unit}"
