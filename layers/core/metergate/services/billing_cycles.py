"""Which meters of a billing cycle cannot be billed yet."""

from itertools import islice

from metergate.adapters.search import cycle_names
from metergate.domain.billing import BillingWindow
from metergate.domain.errors import ConflictError, NotFoundError
from metergate.domain.exports import TICK
from metergate.domain.frozen import frozen
from metergate.domain.locations import cycle_name
from metergate.domain.meters import Meter
from metergate.domain.readiness import BillingHold, hold_on
from metergate.domain.search import ServedMeter
from metergate.domain.text import shown
from metergate.domain.times import LATEST
from metergate.services import billing_reads, locations, settings
from metergate.services.search import finding, indexing

MAX_LISTED = 200


@frozen
class CyclePage:
    ready: int
    held: list[tuple[ServedMeter, BillingHold]]
    next: str | None


def names(tenant: str) -> list[str]:
    """Numbers in their order, and then the others."""
    _require_index(tenant)
    found = islice(cycle_names(tenant), MAX_LISTED)
    return sorted(found, key=lambda name: (not name.isdecimal(), name.zfill(30)))


def check(
    tenant: str, cycle: str, window: BillingWindow, cursor: str | None, limit: int
) -> CyclePage:
    """The next `limit` of the meters that are now at the cycle's locations."""
    _require_index(tenant)
    found, following = finding.page_of(tenant, [finding.in_cycle(tenant, cycle)], cursor, limit)
    if not (found or following or cursor) and cycle_name(cycle) not in cycle_names(tenant):
        raise NotFoundError(f"No service location is in the billing cycle {shown(cycle)}")
    served = {each.meter.meter_no: each for _, each in found}
    stays = locations.periods_in(cycle, (each.meter for each in served.values()))
    holds = [
        (served[meter.meter_no], hold)
        for meter, periods in stays
        for hold in _holds(meter, window, [each for each in periods if each[1] == LATEST])
    ]
    held = [(each, hold) for each, hold in holds if hold]
    return CyclePage(len(holds) - len(held), held, following)


def _holds(
    meter: Meter, window: BillingWindow, stays: list[billing_reads.Stay]
) -> list[BillingHold | None]:
    """Empty for a meter that was not there yet."""
    before = window.energy(settings.zone_of(meter.tenant, meter.time_zone)).first - TICK
    found = []
    for read in billing_reads.of_stays(meter, window, stays):
        earlier = [] if read.registers else billing_reads.registers(meter, before)
        found.append(hold_on(meter, read, next(iter(earlier), None)))
    return found


def _require_index(tenant: str) -> None:
    """Half of a cycle must not pass for all of it."""
    if not indexing.catch_up(tenant, indexing.REQUEST_SECONDS):
        raise ConflictError("The fleet is still being indexed after an upgrade. Ask again later")
