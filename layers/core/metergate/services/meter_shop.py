"""The meter shop's work: exchanging, installing and removing meters, and fitting their devices."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

from metergate.adapters.completeness import SILENT, silent_key
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.power import POWER_STATES, power_key
from metergate.adapters.store import Transaction, atomically
from metergate.domain.access import Actor
from metergate.domain.devices import RADIO, DeviceRef
from metergate.domain.errors import ConflictError, InvalidError
from metergate.domain.exchanges import Exchange, FaceRead, entered_reads, succeeds, successor
from metergate.domain.meter_details import (
    MeterDetails,
    checked_transponder,
    new_meter,
    with_details,
)
from metergate.domain.meters import Lifecycle, Meter, meter_not_found
from metergate.domain.numbers import plain
from metergate.domain.readings import ENTERED, Reading, Series
from metergate.domain.settings.meters import BYPASS_INVENTORY
from metergate.domain.text import shown
from metergate.domain.times import EARLIEST, LATEST, iso
from metergate.services import meters, outcomes, readings, settings
from metergate.services.devices import driver_of, history_of, meter_records
from metergate.services.devices.assignments import Paperwork
from metergate.services.outcomes import Failure

_WRITES_PER_EXCHANGE = 10


def fit_radio(actor: Actor, meter_no: str, transponder_id: str, since: str | None) -> Meter:
    """Give the meter this radio in place of its own, from whichever meter has it."""
    radio = checked_transponder(transponder_id, settings.of(actor.tenant))

    def work(transaction: Transaction) -> Meter:
        paperwork = Paperwork(transaction, actor)
        meter = paperwork.meter(meter_no)
        paperwork.assign(radio, meter.meter_no, meters.date_of(since, meter, "since"), insists=True)
        paperwork.commit()
        return paperwork.meter(meter.meter_no)

    return atomically(work)


def install(actor: Actor, details: MeterDetails, opening: Sequence[FaceRead] = ()) -> Meter:
    def work(transaction: Transaction) -> Meter:
        paperwork, rules = Paperwork(transaction, actor), settings.of(actor.tenant)
        meter = paperwork.meter(details.meter_no or "").installed(paperwork.now)
        meter = with_details(meter, details, rules, new_radio=True)
        meters.enter(paperwork, meter, meters.date_of(details.since, meter, "since"))
        _enter_reads(paperwork, meter.meter_no, opening=opening)
        paperwork.commit()
        return paperwork.meter(meter.meter_no)

    return atomically(work)


def uninstall(
    actor: Actor, meter_no: str, until: str | None, closing: Sequence[FaceRead] = ()
) -> Meter:
    """Given again with a date or a read, it corrects those of the last removal."""

    def work(transaction: Transaction) -> Meter:
        paperwork = Paperwork(transaction, actor)
        meter = paperwork.meter(meter_no)
        date = meters.date_of(until, meter, "until")
        is_correction = meter.lifecycle is Lifecycle.INVENTORY and meter.installations
        corrected = is_correction and (date or closing)
        meters.enter(paperwork, meter if corrected else meter.removed(), date)
        _enter_reads(paperwork, meter.meter_no, closing=closing)
        paperwork.commit()
        return paperwork.meter(meter.meter_no)

    return atomically(work)


def exchange(actor: Actor, order: Exchange) -> tuple[Meter, Meter]:
    """The meter that came out, and the one that went in."""
    return atomically(lambda transaction: _exchange(transaction, actor, order, by_operator=True))


def exchange_all(
    actor: Actor, orders: Sequence[Exchange | InvalidError]
) -> list[tuple[Meter, Meter] | Failure]:
    """Exchange meters on a CIS's word. Each has its own outcome."""

    def work(transaction: Transaction, order: Exchange | InvalidError) -> tuple[Meter, Meter]:
        if isinstance(order, InvalidError):
            raise order
        return _exchange(transaction, actor, order, by_operator=False)

    return outcomes.of_each(orders, work, prefetch=lambda _: (), writes_each=_WRITES_PER_EXCHANGE)


def _exchange(
    transaction: Transaction, actor: Actor, order: Exchange, *, by_operator: bool
) -> tuple[Meter, Meter]:
    paperwork, rules = Paperwork(transaction, actor), settings.of(actor.tenant)
    old = paperwork.meter(order.old_meter_no)
    known = transaction.get(METERS, meter_key(actor.tenant, order.new.meter_no or ""))
    new = known or new_meter(order.new.meter_no, rules)
    if not known and (twin := meter_records.twins(actor.tenant, [new.meter_no]).get(new.meter_no)):
        raise meter_records.twin_exists(twin)
    if new.meter_no == old.meter_no:
        raise InvalidError(f"Meter {shown(old.meter_no)} cannot be exchanged for itself")
    if succeeds(new, old):
        _correct(paperwork, old, new, order)
    elif other := meter_records.successor_of(transaction, old):
        raise ConflictError(
            f"Invalid lifecycle state. Meter {shown(old.meter_no)} has been exchanged for "
            f"{shown(other.meter_no)}. If that number was a slip, exchange it for the right one "
            "with the same date, and then delete it"
        )
    else:
        _carry_out(paperwork, old, new, order, is_known=bool(known or by_operator))
    _enter_reads(paperwork, old.meter_no, closing=order.closing)
    opening = order.opening or _misnamed_opening(paperwork.meter(old.meter_no))
    _enter_reads(paperwork, new.meter_no, opening=opening, like=old)
    paperwork.commit()
    return paperwork.meter(old.meter_no), paperwork.meter(new.meter_no)


def _misnamed_opening(removed: Meter) -> list[FaceRead]:
    """If it left at the moment when it came, its number was a slip, and the read another's."""
    last = removed.installation_history[-1]
    reads = last.opening if last.since and last.since == last.until else ()
    return [FaceRead(plain(read.value or Decimal(0)), read.quantity, read.unit) for read in reads]


def radio_warnings(meter: Meter) -> list[str]:
    """Where the radio of a meter that has just been put in disagrees with the paperwork."""
    if (radio := meter.device_of(RADIO)) is None:
        return []
    history = history_of(Transaction(), meter.tenant, radio)
    if not history.exchanges:
        return []
    said = f"Transponder {radio.id} has said since {iso(history.exchanges[-1])} that it is in"
    if not history.announces(meter.meter_no):
        return [f"{said} meter {shown(history.announced or '')}. Check the number"]
    since = history.assignments_to(meter.meter_no)[-1].since
    if since and history.exchanges[-1] - since > timedelta(days=1):
        return [
            f"{said} this meter. Its readings from {iso(since)} on went to it, so check the date"
        ]
    return []


def _correct(paperwork: Paperwork, old: Meter, new: Meter, order: Exchange) -> None:
    """The same exchange again may bring a better date, or the new meter's radio."""
    date = meters.date_of(order.new.since, old)
    corrected = with_details(new, order.new, settings.of(old.tenant), new_radio=True)
    meters.enter(paperwork, old, date)
    meters.enter(paperwork, corrected, by_operator=True)
    if date and date != new.installed_at:
        paperwork.commit()
        meters.enter(paperwork, paperwork.meter(new.meter_no), date, by_operator=True)


def _carry_out(
    paperwork: Paperwork, old: Meter, new: Meter, order: Exchange, *, is_known: bool
) -> None:
    rules, staying = settings.of(old.tenant), _staying(paperwork, old, new, order)
    if not (is_known or (staying and rules[BYPASS_INVENTORY])):
        raise meter_not_found(new.meter_no)
    date = meters.date_of(order.new.since, old) or _announced_at(paperwork, staying, new)
    details = order.new
    if any(device.kind == RADIO for device in staying):
        details = replace(details, transponder_id=None)
    if old.lifecycle is Lifecycle.UNKNOWN:  # it was in service, though nobody had said so
        meters.save(paperwork.transaction, paperwork.actor, old.installed(paperwork.now))
        old = paperwork.meter(old.meter_no)
    meters.enter(paperwork, old.removed(), date)
    installed = with_details(successor(old, new, paperwork.now), details, rules, new_radio=True)
    meters.enter(paperwork, installed, date)
    for device in staying:
        paperwork.assign(device, new.meter_no, date)


def _staying(paperwork: Paperwork, old: Meter, new: Meter, order: Exchange) -> list[DeviceRef]:
    """The old meter's devices that go on with the new one."""
    named = order.new.transponder_id
    radio = checked_transponder(named, settings.of(old.tenant)) if named else None
    return [
        device
        for device in old.devices
        if device == radio
        or driver_of(device).stays_on_site
        or (not radio and paperwork.history(device).announces(new.meter_no))
    ]


def _announced_at(paperwork: Paperwork, devices: list[DeviceRef], new: Meter) -> datetime | None:
    histories = (paperwork.history(device) for device in devices)
    return next((h.held_since for h in histories if h.announces(new.meter_no)), None)


def _enter_reads(
    paperwork: Paperwork,
    meter_no: str,
    *,
    opening: Sequence[FaceRead] = (),
    closing: Sequence[FaceRead] = (),
    like: Meter | None = None,
) -> None:
    """A read that names no unit has that of the meter's last one, or of the meter `like` it."""
    if not (opening or closing):
        return
    meter = paperwork.meter(meter_no)
    known: list[Reading] = readings.latest(meter, Series.REGISTER)
    known = known or (readings.latest(like, Series.REGISTER) if like else [])
    *earlier, last = meter.installation_history
    if opening:
        time = last.since or meter.installed_at or paperwork.now
        last = replace(last, opening=entered_reads(opening, meter, known, time))
    if closing:
        time = last.until or paperwork.now
        last = replace(last, closing=entered_reads(closing, meter, known, time))
    paperwork.put(replace(meter, installations=(*earlier, last)))


def delete(actor: Actor, meter_no: str) -> Meter:
    """Only a meter that has no readings. Its devices are then free, as if it had never had them."""

    def work(transaction: Transaction) -> Meter:
        paperwork = Paperwork(transaction, actor)
        meter = paperwork.meter(meter_no)
        # One that left at the moment when it came was a slip, and so were its typed reads.
        was_in = any(not each.since or each.since != each.until for each in meter.installations)
        if any(
            (each.value is not None and (was_in or ENTERED not in each.flags)) or each.edited
            for each in readings.between(meter, EARLIEST, LATEST)
        ):
            raise ConflictError(
                f"Meter {shown(meter.meter_no)} has readings, so it cannot be deleted. "
                "Uninstall it, or give them to the right meter by back-dating its device"
            )
        for device in dict.fromkeys(each.device for each in meter.device_history):
            paperwork.detach(device, meter.meter_no)
            paperwork.keep(paperwork.history(device).without(meter.meter_no))
        paperwork.commit(deleting=meter.meter_no)
        meter_records.delete(transaction, actor, meter)
        transaction.delete(POWER_STATES, power_key(meter.tenant, meter.meter_no))
        transaction.delete(SILENT, silent_key(meter.tenant, meter.meter_no))
        return meter

    return atomically(work)
