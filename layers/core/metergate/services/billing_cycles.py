"""Which meters of a billing cycle cannot be billed yet."""

from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from typing import NamedTuple

from metergate.adapters.search import cycle_names
from metergate.domain.billing import BillingWindow
from metergate.domain.errors import ConflictError, NotFoundError
from metergate.domain.exports import TICK, local_day
from metergate.domain.frozen import frozen
from metergate.domain.locations import cycle_name
from metergate.domain.meters import Meter
from metergate.domain.readiness import (
    LONGEST_CYCLE,
    BillingHold,
    hold_on,
    hold_on_removed,
    hold_on_typed,
)
from metergate.domain.search import ServedMeter
from metergate.domain.text import shown
from metergate.services import billing_reads, edits, locations, settings
from metergate.services.search import finding, indexing

MAX_LISTED = 200


@frozen
class CyclePage:
    ready: int
    held: list[tuple[ServedMeter, BillingHold]]
    next: str | None
    earlier: int = 0
    """How many of those that are ready have their read from before the billing date."""
    days_back: int = 0
    """From how many days before, at the most."""


class _Verdict(NamedTuple):
    hold: BillingHold | None
    days_back: int


def names(tenant: str) -> list[str]:
    """Numbers in their order, and then the others."""
    _require_index(tenant)
    found = islice(cycle_names(tenant), MAX_LISTED)
    return sorted(found, key=lambda name: (not name.isdecimal(), name.zfill(30)))


def check(
    tenant: str, cycle: str, window: BillingWindow, cursor: str | None, limit: int
) -> CyclePage:
    """The next `limit` of the meters that are or were at the cycle's locations."""
    _require_index(tenant)
    found, following = finding.ever_in_cycle(tenant, cycle, cursor, limit)
    if not (found or following or cursor) and cycle_name(cycle) not in cycle_names(tenant):
        raise NotFoundError(f"No service location is in the billing cycle {shown(cycle)}")
    verdicts = [
        (each, verdict)
        for each in found
        if each.location
        for stay in locations.periods_at(each.location.id, each.meter)
        for verdict in _verdicts(each.meter, window, stay)
    ]
    held = [(each, verdict.hold) for each, verdict in verdicts if verdict.hold]
    back = [verdict.days_back for _, verdict in verdicts if verdict.days_back and not verdict.hold]
    return CyclePage(len(verdicts) - len(held), held, following, len(back), max(back, default=0))


def _verdicts(meter: Meter, window: BillingWindow, stay: billing_reads.Stay) -> Iterator[_Verdict]:
    """Nothing for a stay that is not on this bill."""
    zone, (_, until) = settings.zone_of(meter.tenant, meter.time_zone), stay
    day, end = window.day, window.energy(zone).last
    if until < end - LONGEST_CYCLE:
        return
    if has_left := until <= end:  # only a read of its last day closes the account
        window = BillingWindow(local_day(until, zone))
    before = window.energy(zone).first - TICK
    for read in billing_reads.of_stays(meter, window, [stay]):
        earlier = [] if read.registers else billing_reads.registers(meter, before)
        last = next(iter(earlier), None)
        hold = hold_on_removed(meter, read, last, until) if has_left else hold_on(meter, read, last)
        oldest = min((local_day(each.time, zone) for each in read.registers), default=day)
        yield _Verdict(hold or _hold_on_opening(meter, stay, end), (day - oldest).days)


def _hold_on_opening(meter: Meter, stay: billing_reads.Stay, end: datetime) -> BillingHold | None:
    """The first bill at a location counts from the installer's read."""
    opening = (read for each in meter.installations for read in each.entered[: len(each.opening)])
    first = max(stay[0] - TICK, end - LONGEST_CYCLE)
    recent = [read for read in opening if first <= read.time <= min(stay[1], end)]
    found = edits.doubts(meter, recent)
    return next((hold_on_typed(read, "opening", doubt) for read, doubt in found), None)


def _require_index(tenant: str) -> None:
    """Half of a cycle must not pass for all of it."""
    if not indexing.catch_up(tenant, indexing.REQUEST_SECONDS):
        raise ConflictError("The fleet is still being indexed after an upgrade. Ask again later")
