"""Finding and changing service locations."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from functools import partial
from itertools import islice
from typing import Any

from metergate.adapters.locations import LOCATIONS, location_key
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.store import Key, Kind, Transaction, atomically_each, get_all
from metergate.domain.access import Actor
from metergate.domain.errors import RetryableError
from metergate.domain.exports import TICK
from metergate.domain.installations import Installation, periods
from metergate.domain.locations import (
    LocationDetails,
    ServiceLocation,
    checked_location_id,
    location_not_found,
)
from metergate.domain.meter_details import MeterDetails, with_details
from metergate.domain.meters import Meter
from metergate.domain.settings.meters import CREATE_LOCATIONS
from metergate.domain.times import EARLIEST, LATEST
from metergate.services import audit, meters, outcomes, settings
from metergate.services.devices import meter_records
from metergate.services.devices.meter_records import in_zone
from metergate.services.outcomes import Failure
from metergate.services.search import indexing

WRITES_PER_SAVE = 2
WRITES_PER_RATE_CODE = 2


def get(tenant: str, location_id: str) -> ServiceLocation:
    location = LOCATIONS.get(location_key(tenant, location_id))
    if location is None:
        raise location_not_found(tenant, location_id)
    return location


Period = tuple[datetime, datetime]


def billed_in(cycle: str | None, fleet: Iterable[Meter]) -> Iterator[tuple[Meter, bool]]:
    """Each meter, with whether it has ever been at a location of this cycle. None is any cycle."""
    return ((meter, bool(found)) for meter, found in periods_in(cycle, fleet))


def periods_in(cycle: str | None, fleet: Iterable[Meter]) -> Iterator[tuple[Meter, list[Period]]]:
    """Each meter, with the first and last instant of each stay at a location of this cycle."""
    remaining = iter(fleet)
    if cycle is None:
        yield from ((meter, [(EARLIEST, LATEST)]) for meter in remaining)
        return
    while batch := [(meter, _stays(meter)) for meter in islice(remaining, 100)]:
        keys = (location_key(m.tenant, at) for m, stays in batch for at, _ in stays if at)
        billed = {each.id for each in get_all(LOCATIONS, keys) if each.is_billed_in(cycle)}
        for meter, stays in batch:
            yield meter, [period for at, period in stays if at in billed]


def periods_at(location_id: str, meter: Meter) -> list[Period]:
    return [period for at, period in _stays(meter) if at == location_id]


def _stays(meter: Meter) -> list[tuple[str | None, Period]]:
    """One that was never installed may still have been given a location."""
    stays: list[tuple[str | None, Period]] = []
    history = meter.installation_history or (Installation(meter.service_location),)
    for each, first, last in periods(history):
        if stays and stays[-1][0] == each.location and first - stays[-1][1][1] <= TICK:
            first = stays.pop()[1][0]  # only its multiplier changed
        stays.append((each.location, (first, last)))
    return stays


def change_all(actor: Actor, changed: Sequence[LocationDetails]) -> list[ServiceLocation | Failure]:
    """Change locations on a CIS's word. Each has its own outcome."""
    create = settings.of(actor.tenant)[CREATE_LOCATIONS]
    done = outcomes.of_each(
        changed,
        lambda transaction, details: save(transaction, actor, details, create=create),
        prefetch=partial(needed_for, actor.tenant),
        writes_each=WRITES_PER_SAVE,
    )
    zoned = {
        at: each
        for at, each in enumerate(done)
        if isinstance(each, ServiceLocation) and changed[at].time_zone
    }
    try:
        pass_on_time_zones(actor, list(zoned.values()))
    except RetryableError as error:
        failure = RetryableError(f"Database access failure: {error}. Send this one again")
        return [failure if at in zoned else each for at, each in enumerate(done)]
    return done


def pass_on_time_zones(actor: Actor, found: Sequence[ServiceLocation]) -> None:
    """Give each location's zone to the meters there that have none of their own."""
    rules = settings.of(actor.tenant)
    zones = {no: each.time_zone for each in found if each.time_zone for no in each.meter_nos}
    there = get_all(METERS, (meter_key(actor.tenant, meter_no) for meter_no in zones))

    def work(transaction: Transaction, seen: Meter) -> None:
        meter = meter_records.existing(transaction, actor.tenant, seen.meter_no)
        meters.save(transaction, actor, in_zone(meter, zones[meter.meter_no]))

    due = [m for m in there if in_zone(m, zones[m.meter_no]).zone_name(rules) != m.zone_name(rules)]
    atomically_each(due, work, prefetch=lambda seen: [(METERS, METERS.key(seen))])


def needed_for(tenant: str, details: LocationDetails) -> Iterator[tuple[Kind[Any], Key]]:
    """What saving a location with these details will read, for a transaction to prefetch."""
    yield LOCATIONS, location_key(tenant, details.id or "")
    yield from indexing.needed_for(tenant, details.customer_id)


def save(
    transaction: Transaction, actor: Actor, details: LocationDetails, *, create: bool
) -> ServiceLocation:
    """Apply the details to their location. Without `create`, an unknown one is a NotFoundError."""
    location_id = checked_location_id(details.id)
    before = transaction.get(LOCATIONS, location_key(actor.tenant, location_id))
    if before is None and (details.deleted or not create):
        raise location_not_found(actor.tenant, location_id)
    location = before or ServiceLocation(actor.tenant, location_id)
    location = location.with_details(details, settings.of(actor.tenant))
    if location != before:
        meter_records.write_location(transaction, location)
        audit.record(transaction, actor, "location", location_id, before, location)
    return location


def set_rate_code(
    transaction: Transaction, actor: Actor, location: ServiceLocation, *, at_most: int = 45
) -> bool:
    """Give the meters at the location its revenue class as their rate code.

    A transaction has room for only so many: False means that more than `at_most` needed it.
    Commit, and call again.
    """
    if location.revenue_class is None:
        return True
    rules, details = settings.of(actor.tenant), MeterDetails(rate_code=location.revenue_class)
    keys = [meter_key(actor.tenant, meter_no) for meter_no in location.meter_nos]
    transaction.prefetch((METERS, key) for key in keys)
    due = [
        meter
        for meter in (transaction.get(METERS, key) for key in keys)
        if meter and meter.service_location == location.id and meter.rate_code != details.rate_code
    ]
    for meter in due[:at_most]:
        meters.save(transaction, actor, with_details(meter, details, rules))
    return len(due) <= at_most
