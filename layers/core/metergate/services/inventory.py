"""Importing meters from an operator's file, with their addresses, accounts and cycles."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from enum import StrEnum
from functools import partial
from itertools import count
from typing import Any

from metergate.adapters import clock
from metergate.adapters.locations import CUSTOMERS, LOCATIONS, customer_key, location_key
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.store import Key, Kind, Transaction
from metergate.domain.access import Actor
from metergate.domain.customers import CustomerDetails
from metergate.domain.errors import ConflictError, PermanentError
from metergate.domain.locations import MAX_ID_LENGTH, LocationDetails
from metergate.domain.meter_details import MeterDetails, new_meter, with_details
from metergate.domain.meters import Lifecycle, Meter
from metergate.domain.text import checked_switch, shown
from metergate.services import customers, locations, meters, outcomes, settings
from metergate.services.devices import meter_records
from metergate.services.outcomes import Failure
from metergate.services.search import indexing

_OF_A_METER = {each.name for each in fields(MeterDetails)}
_OF_A_PLACE = ("address1", "address2", "city", "state", "zip", "billing_cycle")
_SWITCHES = ("has_switch", "protected")

Row = MeterDetails | Mapping[str, str]
"""A meter alone, or the fields of a file's row, which may describe its location too."""


class Imported(StrEnum):
    CREATED = "created"
    CHANGED = "changed"
    UNCHANGED = "unchanged"


def import_all(
    actor: Actor, rows: Sequence[Row], *, install: bool, dry_run: bool
) -> list[Imported | Failure]:
    """Create the meters that are new and change the others, so that a file can be sent again."""
    given = (row.meter_no if isinstance(row, MeterDetails) else row.get("meter_no") for row in rows)
    twins = meter_records.twins(actor.tenant, filter(None, given))
    work = partial(_import, actor=actor, install=install, twins=twins)
    needed = partial(_needed_for, actor.tenant)
    if not dry_run:
        return outcomes.of_each(rows, work, prefetch=needed, writes_each=meters.WRITES_PER_SAVE)
    rehearsal = Transaction()  # never committed
    rehearsal.prefetch(wanted for row in rows for wanted in needed(row))
    results: list[Imported | Failure] = []
    for row in rows:
        try:
            with rehearsal.savepoint():
                results.append(work(rehearsal, row))
        except PermanentError as error:
            results.append(error)
    return results


def _needed_for(tenant: str, row: Row) -> Iterator[tuple[Kind[Any], Key]]:
    if isinstance(row, MeterDetails):
        yield from meters.needed_for(tenant, row)
        return
    meter_no = row.get("meter_no", "")
    place = row.get("service_location") or (_is_placed(row) and next(_location_ids(meter_no)))
    named = MeterDetails(meter_no, row.get("transponder_id"), service_location=place or None)
    yield from meters.needed_for(tenant, named)
    if place and _name_in(row):
        yield from indexing.needed_for(tenant, _customer_id(place))


def _import(
    transaction: Transaction, row: Row, actor: Actor, install: bool, twins: Mapping[str, str]
) -> Imported:
    rules = settings.of(actor.tenant)
    details, more = (row, {}) if isinstance(row, MeterDetails) else (_details(row), row)
    known = transaction.get(METERS, meter_key(actor.tenant, details.meter_no or ""))
    if known is None and (twin := twins.get((details.meter_no or "").strip())):
        raise meter_records.twin_exists(twin)
    if known and known.protected and details.protected is False:  # the file may be stale
        raise ConflictError("An import cannot lift a meter's protection. Change that meter itself")
    if known and install and details.service_location in (None, *_last_place(known)):
        _require_not_exchanged(transaction, known)
    meter = with_details(known or new_meter(details.meter_no, rules), details, rules)
    if _is_placed(more) and not meter.service_location:
        meter = replace(meter, service_location=_own_location(transaction, meter))
    if install and meter.lifecycle is not Lifecycle.INSTALL:
        meter = meter.installed(clock.now())
    if details.since and meter.lifecycle is not Lifecycle.INSTALL:
        raise ConflictError("since is the date of an installation, so it needs install")
    before = _premises(transaction, meter)
    if meter.service_location and _is_placed(more):
        _describe(transaction, actor, meter.service_location, more)
    meter = meters.save(transaction, actor, meter, meters.in_service_date(meter, details))
    if known is None:
        return Imported.CREATED
    is_same = meter == known and _premises(transaction, meter) == before
    return Imported.UNCHANGED if is_same else Imported.CHANGED


def _last_place(meter: Meter) -> list[str | None]:
    return [each.location for each in meter.installations[-1:]]


def _require_not_exchanged(transaction: Transaction, meter: Meter) -> None:
    """A file from before an exchange would put the old meter back beside the new one."""
    if successor := meter_records.successor_of(transaction, meter):
        raise ConflictError(
            f"It was exchanged for meter {shown(successor.meter_no)}, which is still there. "
            "If the file is right, exchange them back"
        )


def _details(row: Mapping[str, str]) -> MeterDetails:
    given: dict[str, Any] = {name: text for name, text in row.items() if name in _OF_A_METER}
    given |= {name: checked_switch(name, row[name]) for name in _SWITCHES if name in row}
    return MeterDetails(**given)


def _is_placed(row: Mapping[str, str]) -> bool:
    return any(map(row.get, _OF_A_PLACE)) or bool(_name_in(row))


def _name_in(row: Mapping[str, str]) -> dict[str, str]:
    """A name in one column is not split: it may be a firm's, or have the surname first."""
    last = row.get("last_name") or row.get("customer_name")
    first = row.get("first_name", "") if row.get("last_name") or not last else ""
    return {"first_name": first, "last_name": last or ""} if first or last else {}


def _location_ids(meter_no: str) -> Iterator[str]:
    if len(plain := f"AT-{meter_no.strip()}") <= MAX_ID_LENGTH:
        yield plain
    for number in count():
        digest = hashlib.sha256(f"{number}:{meter_no.strip()}".encode(errors="replace"))
        yield f"AT-{digest.hexdigest()[:12].upper()}"


def _own_location(transaction: Transaction, meter: Meter) -> str:
    """For a row that has an address and no location's ID. One that is in use is someone else's."""
    keys = ((name, location_key(meter.tenant, name)) for name in _location_ids(meter.meter_no))
    return next(name for name, key in keys if transaction.get(LOCATIONS, key) is None)


def _customer_id(location_id: str) -> str:
    """A file names no customer's ID, and must not rename a CIS's customer at other addresses."""
    return f"OF-{location_id.strip()}"


def _premises(transaction: Transaction, meter: Meter) -> tuple[object, object]:
    at = meter.service_location
    location = transaction.get(LOCATIONS, location_key(meter.tenant, at)) if at else None
    whose = location and location.customer_id
    return location, whose and transaction.get(CUSTOMERS, customer_key(meter.tenant, whose))


def _describe(
    transaction: Transaction, actor: Actor, location_id: str, row: Mapping[str, str]
) -> None:
    details = LocationDetails(
        location_id, deleted=False, **{name: row.get(name) for name in _OF_A_PLACE}
    )
    if name := _name_in(row):
        known = transaction.get(LOCATIONS, location_key(actor.tenant, location_id))
        whose = known.customer_id if known else None
        present = transaction.get(CUSTOMERS, customer_key(actor.tenant, whose)) if whose else None
        if not present or present.name.casefold() != " ".join(name.values()).strip().casefold():
            details = replace(details, customer_id=_customer_id(location_id))
            customers.save(transaction, actor, CustomerDetails(details.customer_id, name))
    locations.save(transaction, actor, details, create=True)
