"""The pass over a fleet that discovers holes, counts completeness and lists the silent meters.

It is cut into slices. Each commits its counts together with its place in the fleet, so a slice that
dies, or two that overlap, count no meter twice.

The sweep works through the fleet in order. If it cannot finish, it also cuts the meters ahead of it
into shards, and starts an execution for each. The pass ends when the sweep and every shard have.
"""

import secrets
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import partial
from itertools import islice, takewhile
from typing import Any
from zoneinfo import ZoneInfo

from metergate.adapters import clock, workflows
from metergate.adapters.backfill import TURNS, turn_key
from metergate.adapters.completeness import DAY_TOTALS, SILENT, SURVEYS, silent_key, survey_key
from metergate.adapters.log import logger
from metergate.adapters.meters import meter_key, meters_in_order
from metergate.adapters.store import Transaction, UnreadableError, atomically, lagging_reads
from metergate.domain.completeness import (
    Count,
    Coverage,
    DayTotal,
    GapDiscoveryPass,
    SilentMeter,
    SurveyShard,
    Tally,
    days_from,
)
from metergate.domain.errors import RetryableError
from metergate.domain.exports import DAY, local_day
from metergate.domain.meters import Meter
from metergate.domain.settings.backfill import SURVEY_DAYS, SURVEY_HOURS, SURVEY_WORKERS
from metergate.services import settings, tenants
from metergate.services.backfill.coverage import Findings, examine, prefetch_coverage
from metergate.services.backfill.turns import wake
from metergate.services.devices import link_for

SLICE_METERS = 50
MAX_SLICES = 100
"""In one invocation, for one tenant."""
SHARD_METERS = 2000

_SWEEP_SECONDS = 50
_OWN_SHARE = 0.8
"""Of a tenant's time in a sweep. The rest is for cutting shards."""
_STEP_SECONDS = 30
_STALLED_AFTER = timedelta(minutes=5)
_PAUSE_PER_METER = timedelta(seconds=5)
_MAX_HOLES = 40


def sweep() -> None:
    """The tenants share the time. What one leaves goes to those after it."""
    listed, deadline = [each.id for each in tenants.every()], time.monotonic() + _SWEEP_SECONDS

    def share(tenant: str) -> None:
        if _is_due(SURVEYS.get(survey_key(tenant)) or GapDiscoveryPass(tenant)):
            behind = sum(other > tenant for other in listed)
            seconds = (deadline - time.monotonic()) / (behind + 1)
            if advance(tenant, seconds * _OWN_SHARE).current:
                _revive_shards(tenant)
                _cut_shards(tenant, seconds * (1 - _OWN_SHARE))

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
        survey, more = _slice(tenant)
        if not more or time.monotonic() > deadline:
            break
    return survey


def step(tenant: str, identity: str) -> dict[str, Any]:
    """Go on with one shard. Tells its execution whether there is more."""
    survey = SURVEYS.get(survey_key(tenant))
    if not (survey and survey.current and (shard := survey.shard(identity))):
        return {"state": "replaced", "wait": 0}
    deadline, last = time.monotonic() + _STEP_SECONDS, meter_key(tenant, shard.until).sort
    listed = meters_in_order(tenant, after=shard.after, expected=10 * SLICE_METERS)
    own = takewhile(lambda meter: meter_key(tenant, meter.meter_no).sort <= last, listed)
    found, rest = GapDiscoveryPass(tenant), []
    while meters := list(islice(own, SLICE_METERS)):
        found = found.plus(*_surveyed(meters, survey.current.started_at))
        if time.monotonic() > deadline:
            rest = [replace(shard, after=meters[-1].meter_no, heard_at=clock.now())]
            break

    def work(transaction: Transaction) -> None:
        stored = transaction.get(SURVEYS, survey_key(tenant))
        if stored and shard in stored.shards:
            shards = (*(each for each in stored.shards if each != shard), *rest)
            counted = stored.plus(found.current, found.days) if found.current else stored
            transaction.put(SURVEYS, replace(counted, shards=shards))

    atomically(work)
    return {"state": "running" if rest else "idle", "wait": 0}


def _slice(tenant: str) -> tuple[GapDiscoveryPass, bool]:
    """The pass after its next slice, and whether more meters follow."""
    before = SURVEYS.get(survey_key(tenant)) or GapDiscoveryPass(tenant)
    listed = meters_in_order(tenant, after=before.after, expected=SLICE_METERS)
    meters = list(islice(listed, SLICE_METERS))
    count, days = _surveyed(meters, before.current.started_at if before.current else clock.now())
    more = len(meters) == SLICE_METERS

    def work(transaction: Transaction) -> tuple[GapDiscoveryPass, bool]:
        survey = transaction.get(SURVEYS, survey_key(tenant)) or before
        if _place(survey) != _place(before):
            return survey, bool(survey.current)
        after = meters[-1].meter_no if meters else survey.after
        survey = replace(survey.plus(count, days), after=after)
        if not (more or survey.shards):
            for day in _whole_days(tenant, survey.days, count.started_at):
                total = DayTotal(tenant, day, survey.days[str(day)], count.started_at)
                transaction.put(DAY_TOTALS, total)
            survey = GapDiscoveryPass(tenant, last=survey.current)
        transaction.put(SURVEYS, survey)
        return survey, more

    return atomically(work)


def _place(survey: GapDiscoveryPass) -> object:
    """Which pass it is, and how far the sweep has come. No shard changes either."""
    return survey.last, survey.current is None, survey.after


def _cut_shards(tenant: str, seconds: float) -> None:
    """Only whole shards are cut. The sweep surveys the last meters itself."""
    deadline = time.monotonic() + seconds
    while (before := SURVEYS.get(survey_key(tenant))) and before.current:
        if len(before.shards) >= settings.of(tenant)[SURVEY_WORKERS]:
            return
        listed = meters_in_order(tenant, after=before.after, expected=SHARD_METERS)
        if (last := next(islice(listed, SHARD_METERS - 1, None), None)) is None:
            return
        shard = SurveyShard(secrets.token_hex(8), before.after, last.meter_no, clock.now())
        if atomically(partial(_add_shard, before=before, shard=shard)):
            _start(tenant, shard)
        if time.monotonic() > deadline:
            return


def _add_shard(transaction: Transaction, before: GapDiscoveryPass, shard: SurveyShard) -> bool:
    survey = transaction.get(SURVEYS, survey_key(before.tenant))
    if survey is None or _place(survey) != _place(before):
        return False
    transaction.put(SURVEYS, replace(survey, after=shard.until, shards=(*survey.shards, shard)))
    return True


def _revive_shards(tenant: str) -> None:
    """A stalled shard gets a new id and execution, so that the old one can commit nothing more."""

    def work(transaction: Transaction) -> list[SurveyShard]:
        survey = transaction.get(SURVEYS, survey_key(tenant)) or GapDiscoveryPass(tenant)
        now = clock.now()
        stalled = [each for each in survey.shards if now > each.heard_at + _STALLED_AFTER]
        revived = [replace(each, id=secrets.token_hex(8), heard_at=now) for each in stalled]
        if revived:
            others = (each for each in survey.shards if each not in stalled)
            transaction.put(SURVEYS, replace(survey, shards=(*others, *revived)))
        return revived

    for shard in atomically(work):
        _start(tenant, shard)


def _start(tenant: str, shard: SurveyShard) -> None:
    state = {"tenant": tenant, "survey_shard": shard.id}
    workflows.start("BACKFILL_MACHINE", f"{tenant}-survey-{shard.id}", state)


def _surveyed(meters: list[Meter], started_at: datetime) -> tuple[Count, dict[str, Tally]]:
    """Store these meters' holes and silences, and return their counts."""
    days: dict[str, Tally] = {}
    silent: dict[str, SilentMeter] = {}
    holes = 0
    heard, shared = [meter for meter in meters if meter.device_history], Transaction()
    with lagging_reads(), suppress(UnreadableError):  # that meter's own turn will show it
        prefetch_coverage(shared, heard)
    for meter in heard:
        found = _inspected(shared, meter, started_at)
        holes += len(found.holes)
        for day, tally in found.coverage.days.items():
            short = (meter.meter_no,) * (tally.meters - tally.complete_meters)
            days[str(day)] = days.get(str(day), Tally()) + replace(tally, incomplete=short)
        if found.coverage.silent:
            heard_until = found.coverage.heard_until
            silent[meter.meter_no] = SilentMeter(meter.tenant, meter.meter_no, heard_until)
    atomically(partial(_list_silent, meters=meters, silent=silent))
    return Count(started_at, len(meters), len(silent), holes), days


def _first_day(tenant: str, started_at: datetime) -> date:
    """The same for every meter, whatever its zone and whenever the pass reaches it."""
    return started_at.date() - DAY * settings.of(tenant)[SURVEY_DAYS]


def _whole_days(tenant: str, days: Iterable[str], started_at: datetime) -> list[date]:
    """The setting may have been lowered during the pass, which leaves earlier days part-counted."""
    return [day for day in map(date.fromisoformat, days) if day >= _first_day(tenant, started_at)]


def _inspected(shared: Transaction, meter: Meter, started_at: datetime) -> Findings:
    """Most meters need only be counted. One that seems to lack something is read again, exactly.

    A meter whose records cannot be read has no complete day, and does not end the pass.
    """
    today = local_day(started_at, ZoneInfo(meter.zone_name(settings.of(meter.tenant))))
    days = days_from(_first_day(meter.tenant, started_at), today)
    try:
        with lagging_reads():
            found = examine(shared, meter, days, clock.now())
        if found.holes or _lacks_its_turn(Transaction(), meter, found):
            return atomically(partial(_inspect, meter=meter, days=days))
        return found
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
    elif _lacks_its_turn(transaction, meter, found):
        wake(transaction, *(gap for gap in found.gaps if gap.open))
    return found


def _lacks_its_turn(transaction: Transaction, meter: Meter, found: Findings) -> bool:
    """Whether it has an open gap, and its place in the line was deleted."""
    is_waiting = any(gap.open for gap in found.gaps)
    return is_waiting and not transaction.get(TURNS, turn_key(meter.tenant, meter.meter_no))


def _list_silent(
    transaction: Transaction, meters: list[Meter], silent: dict[str, SilentMeter]
) -> None:
    keys = {meter.meter_no: silent_key(meter.tenant, meter.meter_no) for meter in meters}
    with lagging_reads():  # only a pass writes these, and each is written on a condition
        transaction.prefetch((SILENT, key) for key in keys.values())
    for meter_no, key in keys.items():
        if (entry := silent.get(meter_no)) == transaction.get(SILENT, key):
            continue
        if entry:
            transaction.put(SILENT, entry)
        else:
            transaction.delete(SILENT, key)
