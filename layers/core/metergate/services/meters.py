"""Finding, installing and changing meters."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

from metergate.adapters import clock
from metergate.adapters.devices import FOLDERS, HISTORIES, folder_key, history_key
from metergate.adapters.locations import LOCATIONS, location_key
from metergate.adapters.meters import (
    METERS,
    TRANSPONDERS,
    meter_key,
    transponder_key,
)
from metergate.adapters.store import Key, Kind, Transaction, atomically, get_all
from metergate.domain.access import Actor
from metergate.domain.devices import RADIO, DeviceRef, radio_ref
from metergate.domain.errors import ConflictError, InvalidError
from metergate.domain.installations import Installation, checked_date
from metergate.domain.meter_details import MeterDetails, added_by_cis, new_meter, with_details
from metergate.domain.meters import Lifecycle, Meter, PlannedOutage, StateChange, meter_not_found
from metergate.domain.text import shown
from metergate.domain.times import EARLIEST, iso
from metergate.services import outcomes, settings
from metergate.services.devices import driver_of, meter_records
from metergate.services.devices.assignments import Paperwork
from metergate.services.outcomes import Failure

WRITES_PER_SAVE = 5
"""The meter, its audit entry, its transponder, and the locations that it leaves and joins."""

_SAME_REQUEST = timedelta(seconds=1)


def get(tenant: str, meter_no: str) -> Meter:
    return meter_records.existing(Transaction(), tenant, meter_no)


def numbered(tenants: Sequence[str], meter_no: str) -> list[Meter]:
    """The meter of this number in each of the tenants that has one."""
    return get_all(METERS, (meter_key(tenant, meter_no) for tenant in tenants))


def add_all(actor: Actor, added: Sequence[MeterDetails]) -> list[Meter | Failure]:
    """Install meters on a CIS's word. Each has its own outcome."""
    rules = settings.of(actor.tenant)

    def work(transaction: Transaction, details: MeterDetails) -> Meter:
        known = transaction.get(METERS, meter_key(actor.tenant, details.meter_no or ""))
        meter = added_by_cis(known, details, rules, clock.now())
        return save(transaction, actor, meter, in_service_date(meter, details))

    prefetch = partial(needed_for, actor.tenant)
    return outcomes.of_each(added, work, prefetch=prefetch, writes_each=WRITES_PER_SAVE)


def change_all(actor: Actor, changed: Sequence[MeterDetails]) -> list[Meter | Failure]:
    return _update_all(actor, changed, lambda meter: meter)


def remove_all(actor: Actor, removed: Sequence[MeterDetails]) -> list[Meter | Failure]:
    """Return meters to the inventory. They keep their radios until another meter claims them."""
    return _update_all(actor, _unplaced(removed), Meter.removed)


def retire_all(actor: Actor, retired: Sequence[MeterDetails]) -> list[Meter | Failure]:
    now = clock.now()
    return _update_all(actor, _unplaced(retired), lambda meter: meter.retired(now))


def _unplaced(entries: Sequence[MeterDetails]) -> list[MeterDetails]:
    """They leave their installation, even if the details describe one."""
    return [
        replace(
            each,
            service_location=None,
            account_number=None,
            multiplier=None,
            demand_multiplier=None,
        )
        for each in entries
    ]


def change_states(
    actor: Actor, meter_nos: Sequence[str], change: StateChange
) -> list[Meter | Failure]:
    rules = settings.of(actor.tenant)
    return _update_all(actor, _named(meter_nos), lambda m: m.after(change, rules, clock.now()))


def plan_outage(
    actor: Actor, meter_nos: Sequence[str], outage: PlannedOutage
) -> list[Meter | Failure]:
    now = clock.now()
    return _update_all(actor, _named(meter_nos), lambda m: m.with_planned_outage(outage, now))


def cancel_planned_outages(actor: Actor, meter_nos: Sequence[str]) -> list[Meter | Failure]:
    now = clock.now()
    return _update_all(actor, _named(meter_nos), lambda m: m.without_planned_outages(now))


def _named(meter_nos: Sequence[str]) -> list[MeterDetails]:
    return [MeterDetails(meter_no) for meter_no in meter_nos]


def _update_all(
    actor: Actor, entries: Sequence[MeterDetails], update: Callable[[Meter], Meter]
) -> list[Meter | Failure]:
    """Update meters that must exist already, and then apply their details."""
    rules = settings.of(actor.tenant)

    def work(transaction: Transaction, details: MeterDetails) -> Meter:
        meter = transaction.get(METERS, meter_key(actor.tenant, details.meter_no or ""))
        if meter is None:
            # A number that no meter could have gets the error that says why.
            raise meter_not_found(new_meter(details.meter_no, rules).meter_no)
        was_installed = meter.lifecycle is Lifecycle.INSTALL
        meter = with_details(update(meter), details, rules, new_radio=not was_installed)
        date = in_service_date(meter, details)
        if was_installed and meter.lifecycle is not Lifecycle.INSTALL:
            date = date_of(details.until, meter, "outServiceDate")
        return save(transaction, actor, meter, date)

    prefetch = partial(needed_for, actor.tenant)
    return outcomes.of_each(entries, work, prefetch=prefetch, writes_each=WRITES_PER_SAVE)


def needed_for(tenant: str, details: MeterDetails) -> Iterator[tuple[Kind[Any], Key]]:
    """What saving a meter with these details will read, for a transaction to prefetch."""
    yield METERS, meter_key(tenant, details.meter_no or "")
    yield FOLDERS, folder_key(tenant, (details.meter_no or "").strip())
    if details.service_location:
        yield LOCATIONS, location_key(tenant, details.service_location)
    if re.fullmatch(r"[0-9]{1,20}", details.transponder_id or ""):
        radio = radio_ref(details.transponder_id or "")
        yield TRANSPONDERS, transponder_key(tenant, int(radio.id))
        yield HISTORIES, history_key(tenant, radio)
        yield driver_of(radio).record(tenant, radio)


def create(actor: Actor, details: MeterDetails, *, install: bool) -> Meter:
    """Add a meter on an operator's word, to the inventory or straight into service."""
    rules = settings.of(actor.tenant)
    meter = with_details(new_meter(details.meter_no, rules), details, rules)

    def work(transaction: Transaction) -> Meter:
        if transaction.get(METERS, meter_key(actor.tenant, meter.meter_no)):
            raise ConflictError(f"Meter {shown(meter.meter_no)} exists already")
        new = meter.installed(clock.now()) if install else meter
        return save(transaction, actor, new, in_service_date(new, details))

    return atomically(work)


def change(actor: Actor, meter_no: str, details: MeterDetails) -> Meter:
    def work(transaction: Transaction) -> Meter:
        before = meter_records.existing(transaction, actor.tenant, meter_no)
        meter = with_details(before, details, settings.of(actor.tenant), new_radio=True)
        date = date_of(details.since, meter, "since")
        if date and meter.lifecycle is not Lifecycle.INSTALL:
            raise ConflictError(f"since: meter {shown(meter.meter_no)} is not installed")
        if date and meter.devices != before.devices:
            raise InvalidError("since dates the installation. Date a device through /devices")
        if meter.protected and not before.protected:
            from metergate.services.switching import ordering  # rare, and slow to load

            ordering.withdraw_disconnect(transaction, meter)
        if "account_number" in details.clear:
            meter_records.clear_shared_account(transaction, actor, before)
        return save(transaction, actor, meter, date, by_operator=True)

    return atomically(work)


def save(
    transaction: Transaction,
    actor: Actor,
    meter: Meter,
    date: datetime | None = None,
    *,
    by_operator: bool = False,
) -> Meter:
    """The one way to write a meter: with its devices, its installations and its audit entry.

    `date` is when it was installed, moved or removed.
    """
    paperwork = Paperwork(transaction, actor)
    enter(paperwork, meter, date, by_operator=by_operator)
    paperwork.commit()
    return paperwork.meter(meter.meter_no)


def enter(
    paperwork: Paperwork, meter: Meter, date: datetime | None = None, *, by_operator: bool = False
) -> None:
    """As `save`, for a change that is part of a larger one."""
    before = paperwork.transaction.get(METERS, METERS.key(meter))
    placed = meter.placed(before, date, paperwork.now, by_cis=not by_operator)
    known = before or Meter(meter.tenant, meter.meter_no)
    paperwork.put(replace(placed, transponder_id=known.transponder_id, gateway=known.gateway))
    for device in known.devices:
        if meter.device_of(device.kind) is None:
            paperwork.detach(device, meter.meter_no, date)
        elif date and known.installed_at and placed.installed_at not in (None, known.installed_at):
            _redate(paperwork, device, known, date, by_operator)
    if (radio := meter.device_of(RADIO)) and radio not in known.devices:
        _give_radio(paperwork, placed, radio, date, by_operator)
        paperwork.put(replace(paperwork.meter(meter.meter_no), transponder_id=meter.transponder_id))


def _give_radio(
    paperwork: Paperwork, meter: Meter, radio: DeviceRef, date: datetime | None, by_operator: bool
) -> None:
    """A meter that is going into service may take the radio of one that is not in service."""
    history = paperwork.history(radio)
    if history.meter_no:
        holder = paperwork.meter(history.meter_no)
        is_wanted = by_operator or meter.lifecycle is Lifecycle.INSTALL
        if holder.lifecycle is Lifecycle.INSTALL or not is_wanted:
            raise ConflictError(
                f"Invalid data for meter. transponderID {shown(radio.id)} "
                f"belongs to meter {shown(holder.meter_no)}"
            )
        date = date if by_operator else _after_removal(holder, radio, date)
        is_heard = driver_of(radio).reachable(paperwork.transaction, meter.tenant, radio)
        is_factory_serial = holder.lifecycle is Lifecycle.UNKNOWN and not history.exchanges
        was_in_stock = not (is_heard or holder.installations)
        if is_factory_serial or was_in_stock:  # it never really was that meter's
            paperwork.keep(history := history.without(holder.meter_no))
        if holder.protected:  # or a CIS could lift it by giving the meter a new number
            paperwork.put(replace(paperwork.meter(meter.meter_no), protected=True))
    # An in-service date says nothing of a new radio, and less than the radio's own announcement.
    since = date if history.claims and not history.announces(meter.meter_no) else None
    if former := paperwork.meter(meter.meter_no).device_of(RADIO):
        paperwork.make_room(former, history, meter.meter_no)
    paperwork.assign(radio, meter.meter_no, since, keep_others=True)
    paperwork.put(paperwork.meter(meter.meter_no).with_announced(history.service_type))


def _after_removal(holder: Meter, radio: DeviceRef, date: datetime | None) -> datetime | None:
    """The in-service date as that of taking the holder's radio. A day may stand for its hour."""
    last = holder.installations[-1] if holder.installations else Installation()
    if not (date and last.until and date < last.until):
        return date
    if last.until_is_dated and last.until - date < timedelta(days=1):
        return last.until
    if last.until_is_dated or date <= (last.since or EARLIEST):
        raise ConflictError(
            f"That date would undo a later assignment: {radio} was in meter "
            f"{shown(holder.meter_no)} until {iso(last.until)}"
        )
    return date


def _redate(
    paperwork: Paperwork, device: DeviceRef, before: Meter, date: datetime, by_operator: bool
) -> None:
    """A device that the meter took when it was installed follows the date of that installation."""
    history = paperwork.history(device)
    knows_better = history.announces(before.meter_no) and not by_operator
    if len(history.claims) < 2 or not before.installed_at or knows_better:
        return
    is_corrected = len(paperwork.meter(before.meter_no).installations) <= len(
        before.installation_history
    )
    if is_corrected and abs(history.claims[-1].since - before.installed_at) < _SAME_REQUEST:
        paperwork.assign(device, before.meter_no, date, keep_others=True)


def date_of(text: str | None, meter: Meter, what: str = "The date") -> datetime | None:
    """A date on the meter's paperwork. One with no offset is in the meter's zone."""
    zone = ZoneInfo(meter.zone_name(settings.of(meter.tenant)))
    return checked_date(what, text, zone, clock.now())


def in_service_date(meter: Meter, details: MeterDetails) -> datetime | None:
    is_installed = meter.lifecycle is Lifecycle.INSTALL
    return date_of(details.since, meter, "inServiceDate") if is_installed else None
