"""The pass over a fleet that discovers holes, counts completeness and lists the silent meters.

It is cut into slices. Each commits its counts together with its place in the fleet, so a slice that
dies, or two that overlap, count no meter twice.
"""

import time
from collections.abc import Iterable
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import partial
from itertools import islice
from zoneinfo import ZoneInfo

from metergate.adapters import clock
from metergate.adapters.backfill import TURNS, turn_key
from metergate.adapters.completeness import DAY_TOTALS, SILENT, SURVEYS, silent_key, survey_key
from metergate.adapters.log import logger
from metergate.adapters.meters import meters_in_order
from metergate.adapters.store import Transaction, atomically
from metergate.domain.completeness import (
    Count,
    Coverage,
    DayTotal,
    GapDiscoveryPass,
    SilentMeter,
    Tally,
    days_from,
)
from metergate.domain.errors import RetryableError
from metergate.domain.exports import DAY, local_day
from metergate.domain.meters import Meter
from metergate.domain.settings.backfill import SURVEY_DAYS, SURVEY_HOURS
from metergate.services import settings, tenants
from metergate.services.backfill.coverage import Findings, examine
from metergate.services.backfill.turns import wake
from metergate.services.devices import link_for

SLICE_METERS = 50
MAX_SLICES = 100
"""In one invocation, for one tenant."""

_SWEEP_SECONDS = 50
_PAUSE_PER_METER = timedelta(seconds=5)
_MAX_HOLES = 40


def sweep() -> None:
    """The tenants share the time. What one leaves goes to those after it."""
    listed, deadline = [each.id for each in tenants.every()], time.monotonic() + _SWEEP_SECONDS

    def share(tenant: str) -> None:
        if _is_due(SURVEYS.get(survey_key(tenant)) or GapDiscoveryPass(tenant)):
            behind = sum(other > tenant for other in listed)
            advance(tenant, (deadline - time.monotonic()) / (behind + 1))

    tenants.sweep(share)


def _is_due(survey: GapDiscoveryPass) -> bool:
    hours = settings.of(survey.tenant)[SURVEY_HOURS]
    if survey.current or not hours or not survey.last:
        return bool(survey.current or hours)
    pause = min(_PAUSE_PER_METER * survey.last.meters, timedelta(hours=hours))
    return clock.now() >= survey.last.started_at + pause


def advance(tenant: str, seconds: float) -> GapDiscoveryPass:
    """Go on with the pass, or begin one. It does at least one slice."""
    deadline = time.monotonic() + seconds
    for _ in range(MAX_SLICES):
        survey = _slice(tenant)
        if survey.current is None or time.monotonic() > deadline:
            break
    return survey


def _slice(tenant: str) -> GapDiscoveryPass:
    before = SURVEYS.get(survey_key(tenant))
    survey = before or GapDiscoveryPass(tenant)
    count, days = survey.current or Count(clock.now()), dict(survey.days)
    listed = meters_in_order(tenant, after=survey.after, expected=SLICE_METERS)
    meters = list(islice(listed, SLICE_METERS))
    silent: dict[str, SilentMeter] = {}
    holes = 0
    for meter in (meter for meter in meters if meter.device_id):
        found = _inspected(meter, count.started_at)
        holes += len(found.holes)
        for day, tally in found.coverage.days.items():
            days[str(day)] = days.get(str(day), Tally()) + tally
        if found.coverage.silent:
            silent[meter.meter_no] = SilentMeter(tenant, meter.meter_no, found.coverage.heard_until)
    atomically(partial(_list_silent, meters=meters, silent=silent))
    count = Count(
        count.started_at,
        count.meters + len(meters),
        count.silent + len(silent),
        count.holes + holes,
    )

    def work(transaction: Transaction) -> GapDiscoveryPass:
        if (stored := transaction.get(SURVEYS, survey_key(tenant))) != before:
            return stored or survey
        if len(meters) == SLICE_METERS:
            following = replace(survey, current=count, after=meters[-1].meter_no, days=days)
        else:
            following = GapDiscoveryPass(tenant, last=count)
            for day in _whole_days(tenant, days, count.started_at):
                transaction.put(DAY_TOTALS, DayTotal(tenant, day, days[str(day)], count.started_at))
        transaction.put(SURVEYS, following)
        return following

    return atomically(work)


def _first_day(tenant: str, started_at: datetime) -> date:
    """The same for every meter, whatever its zone and whenever the pass reaches it."""
    return started_at.date() - DAY * settings.of(tenant)[SURVEY_DAYS]


def _whole_days(tenant: str, days: Iterable[str], started_at: datetime) -> list[date]:
    """The setting may have been lowered during the pass, which leaves earlier days part-counted."""
    return [day for day in map(date.fromisoformat, days) if day >= _first_day(tenant, started_at)]


def _inspected(meter: Meter, started_at: datetime) -> Findings:
    """A meter whose records cannot be read has no complete day, and does not end the pass."""
    today = local_day(started_at, ZoneInfo(meter.zone_name(settings.of(meter.tenant))))
    days = days_from(_first_day(meter.tenant, started_at), today)
    try:
        return atomically(partial(_inspect, meter=meter, days=days))
    except RetryableError:
        raise
    except Exception:
        logger.exception("meter not surveyed", tenant=meter.tenant, meter_no=meter.meter_no)
        return Findings(Coverage(dict.fromkeys(days, Tally(meters=1)), None, silent=False), [])


def _inspect(transaction: Transaction, meter: Meter, days: list[date]) -> Findings:
    now = clock.now()
    found = examine(transaction, meter, days, now)
    found.holes = [
        stored
        for hole in found.holes[:_MAX_HOLES]
        for stored in link_for(hole, transaction, meter, now).store([hole])
    ]
    if found.holes:
        logger.warning("holes discovered", tenant=meter.tenant, meter_no=meter.meter_no)
        wake(transaction, *found.holes)
    elif (waiting := [gap for gap in found.gaps if gap.open]) and not transaction.get(
        TURNS, turn_key(meter.tenant, meter.meter_no)
    ):
        wake(transaction, *waiting)  # its place in the line was deleted
    return found


def _list_silent(
    transaction: Transaction, meters: list[Meter], silent: dict[str, SilentMeter]
) -> None:
    keys = {meter.meter_no: silent_key(meter.tenant, meter.meter_no) for meter in meters}
    transaction.prefetch((SILENT, key) for key in keys.values())
    for meter_no, key in keys.items():
        if (entry := silent.get(meter_no)) == transaction.get(SILENT, key):
            continue
        if entry:
            transaction.put(SILENT, entry)
        else:
            transaction.delete(SILENT, key)
