"""Writing a meter's record, together with its location's list and its audit entry."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import msgspec

from metergate.adapters import clock
from metergate.adapters.locations import LOCATIONS, location_key
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.power import POWER_STATES, power_key
from metergate.adapters.store import Transaction, get_all
from metergate.domain.access import Actor
from metergate.domain.devices import Assignment
from metergate.domain.errors import ConflictError
from metergate.domain.exchanges import succeeds
from metergate.domain.installations import Installation
from metergate.domain.locations import ServiceLocation
from metergate.domain.meters import MAX_METER_NO_LENGTH, Lifecycle, Meter, meter_not_found
from metergate.domain.text import shown
from metergate.domain.times import iso
from metergate.services import audit
from metergate.services.search import indexing

_MAX_PADDED_DIGITS = 12


def existing(transaction: Transaction, tenant: str, meter_no: str) -> Meter:
    meter = transaction.get(METERS, meter_key(tenant, meter_no))
    if meter is None:
        raise meter_not_found(meter_no, twins(tenant, [meter_no]).get(meter_no.strip()))
    return meter


def twins(tenant: str, meter_nos: Iterable[str]) -> dict[str, str]:
    """For a number, a stored meter that it may be, with its zeros or its capitals lost."""
    numbers = {each.strip() for each in meter_nos if len(each) <= MAX_METER_NO_LENGTH}
    spellings = {each: _spellings(each) - numbers for each in numbers}
    keys = [meter_key(tenant, each) for each in sorted(set().union(*spellings.values()))]
    stored = {meter.meter_no for meter in get_all(METERS, keys)}
    return {each: min(found) for each in numbers if (found := spellings[each] & stored)}


def _spellings(meter_no: str) -> set[str]:
    if meter_no.isdecimal() and not meter_no.startswith("0"):
        return {meter_no.zfill(width) for width in range(_MAX_PADDED_DIGITS + 1)}
    return {meter_no.upper()}


def twin_exists(twin: str) -> ConflictError:
    return ConflictError(
        f"There is a meter {shown(twin)} already. If this is that one, write its number so. "
        "If it is another, add it by itself first"
    )


def successor_of(transaction: Transaction, meter: Meter) -> Meter | None:
    """The meter that is in service in the place of one that was exchanged."""
    at = meter.installations[-1].location if meter.installations else None
    location = transaction.get(LOCATIONS, location_key(meter.tenant, at)) if at else None
    for meter_no in location.meter_nos if location else ():
        other = transaction.get(METERS, meter_key(meter.tenant, meter_no))
        if other and other.lifecycle is Lifecycle.INSTALL and succeeds(other, meter):
            return other
    return None


def write(transaction: Transaction, actor: Actor, meter: Meter) -> Meter:
    before = transaction.get(METERS, METERS.key(meter))
    meter = _share_account(transaction, actor, meter)
    if meter == before:
        return meter
    previous_location = before.service_location if before else None
    if meter.service_location != previous_location:
        meter = _move(transaction, meter, previous_location)
    elif before and meter.protected != before.protected:
        _note_protection(transaction, meter)
    audit.record(transaction, actor, "meter", meter.meter_no, _audited(before), _audited(meter))
    if before and before.lifecycle is not meter.lifecycle is Lifecycle.INVENTORY:
        _end_outage(transaction, meter)
    meter = replace(meter, modified_at=clock.now())
    transaction.put(METERS, meter)
    indexing.update(transaction, before, meter)
    return meter


def delete(transaction: Transaction, actor: Actor, meter: Meter) -> None:
    _move(transaction, replace(meter, service_location=None), meter.service_location)
    audit.record(transaction, actor, "meter", meter.meter_no, _audited(meter), None)
    transaction.delete(METERS, METERS.key(meter))
    indexing.update(transaction, meter, None)


def write_location(transaction: Transaction, location: ServiceLocation) -> None:
    before = transaction.get(LOCATIONS, LOCATIONS.key(location))
    transaction.put(LOCATIONS, location)
    indexing.update(transaction, before, location)


def in_zone(meter: Meter, zone: str | None) -> Meter:
    """The meter with its location's time zone, unless it has been given one of its own."""
    if zone and meter.time_zone in (None, meter.location_zone, zone):
        return replace(meter, time_zone=zone, location_zone=zone)
    return meter


def _end_outage(transaction: Transaction, meter: Meter) -> None:
    state = transaction.get(POWER_STATES, power_key(meter.tenant, meter.meter_no))
    if state and state.open_outage:
        removed_at = meter.installations[-1].until if meter.installations else None
        transaction.put(POWER_STATES, state.without_meter(removed_at or clock.now()))


def clear_shared_account(transaction: Transaction, actor: Actor, meter: Meter) -> None:
    """The account that a meter has from its location, unless other meters have it too."""
    if meter.account_number or not meter.service_location:
        return
    before = transaction.get(LOCATIONS, location_key(meter.tenant, meter.service_location))
    if before and before.account_number:
        if len(before.meter_nos) > 1:
            raise ConflictError("That account is its location's, and other meters there share it")
        write_location(transaction, after := replace(before, account_number=None))
        audit.record(transaction, actor, "location", before.id, before, after)


def _share_account(transaction: Transaction, actor: Actor, meter: Meter) -> Meter:
    """An account is its location's, unless another meter there is on a different one."""
    if not (meter.account_number and meter.service_location):
        return meter
    before = transaction.get(LOCATIONS, location_key(meter.tenant, meter.service_location))
    location = before or ServiceLocation(meter.tenant, meter.service_location)
    if location.account_number != meter.account_number:
        if location.account_number and set(location.meter_nos) - {meter.meter_no}:
            return meter
        location = replace(location, account_number=meter.account_number)
        write_location(transaction, location)
        if before:
            audit.record(transaction, actor, "location", location.id, before, location)
    return replace(meter, account_number=None)


def _audited(meter: Meter | None) -> dict[str, Any] | None:
    """The meter as an operator knows it, without the folders."""
    if meter is None:
        return None
    fields: dict[str, Any] = msgspec.to_builtins(meter)
    del fields["filing"], fields["service_type_is_stated"], fields["location_zone"]
    fields |= {name: fields[name] or None for name in ("has_switch", "protected")}
    # A field for each, so that an entry shows only the one that changed.
    del fields["installations"]
    for number, stay in enumerate(meter.installations, 1):
        words = [stay.location, stay.multiplier and f"x{stay.multiplier}", _dates(stay)]
        fields[f"installation {number}"] = " ".join(str(each) for each in words if each)
        reads = (f"{read.quantity}={read.value}" for read in stay.entered)
        fields[f"installation {number} reads"] = " ".join(reads) or None
    for each in meter.filing.assignments if meter.filing else ():
        earlier = fields.get(str(each.device))
        fields[str(each.device)] = f"{earlier}, {_dates(each)}" if earlier else _dates(each)
    return fields


def _dates(dated: Installation | Assignment) -> str:
    since = f"since {iso(dated.since)}" if dated.since else "from the start"
    return f"{since} until {iso(dated.until)}" if dated.until else since


def _move(transaction: Transaction, meter: Meter, previous: str | None) -> Meter:
    """Locations list their meters themselves: an index could lag, and leave one unbilled.

    Protection is for the people there, so it passes to each meter that comes, until it is lifted.
    """
    if previous and (old := transaction.get(LOCATIONS, location_key(meter.tenant, previous))):
        old = replace(old, protected=old.protected or meter.protected)
        transaction.put(LOCATIONS, old.without_meter(meter.meter_no))
    if meter.service_location:
        new = transaction.get(LOCATIONS, location_key(meter.tenant, meter.service_location))
        new = new or ServiceLocation(meter.tenant, meter.service_location)
        protected = meter.protected or new.protected or bool(new.protected_nos)
        meter = in_zone(replace(meter, protected=protected), new.time_zone)
        new = new.with_protection(meter.meter_no, protected=protected)
        write_location(transaction, new.with_meter(meter.meter_no))
    return meter


def _note_protection(transaction: Transaction, meter: Meter) -> None:
    """Lifting a meter's also ends what an earlier meter left at its location."""
    at = meter.service_location
    if at and (location := transaction.get(LOCATIONS, location_key(meter.tenant, at))):
        location = replace(location, protected=location.protected and meter.protected)
        transaction.put(
            LOCATIONS, location.with_protection(meter.meter_no, protected=meter.protected)
        )
