"""Noting the days that changed after their export began.

No clock decides this. A change is looked at after it was stored: either its day's export had
begun by then, and it is noted, or that export begins later and reads it.
"""

import secrets
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

from metergate.adapters.devices import FOLDERS, folder_key
from metergate.adapters.exports import LATE_DAYS, LEDGERS, ledger_key
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.reading_changes import ReadingChange
from metergate.adapters.store import Transaction, get_all, put_all
from metergate.domain.devices import Assignment, Refiling, is_meter
from metergate.domain.export_runs import LateDay
from metergate.domain.exports import EXPORTED, local_day, period_of
from metergate.domain.meters import Meter
from metergate.domain.readings import Series
from metergate.domain.times import LATEST
from metergate.services import settings
from metergate.services.devices import driver_of

_WESTERNMOST = timezone(timedelta(hours=-12))
_STEP = timedelta(hours=12)
_MAX_REFILED = timedelta(days=1100)
"""So that one stamp from a wrong clock does not bring decades of empty days with it."""


def note(changes: Iterable[ReadingChange]) -> None:
    by_tenant = defaultdict[str, list[ReadingChange]](list)
    for change in changes:
        if change.series in EXPORTED:
            by_tenant[change.tenant].append(change)
    for ledger in get_all(LEDGERS, map(ledger_key, by_tenant)):
        if ledger.frontier:
            _note_late(ledger.tenant, ledger.frontier.day, by_tenant[ledger.tenant])


def note_refiling(job: Refiling) -> None:
    """Both the meter that lost readings and the one that gained them are exported again."""
    ledger = LEDGERS.get(ledger_key(job.tenant)) if job.transfers or job.entered else None
    if ledger is None or ledger.frontier is None:
        return
    times = [*job.entered]
    for source in (each.source for each in job.transfers):
        times += ((source.meter_no, time) for time in _on_each_day(job.tenant, source))
    changes = [ReadingChange(job.tenant, no, Series.REGISTER, time, False) for no, time in times]
    _note_late(job.tenant, ledger.frontier.day, changes)


def _on_each_day(tenant: str, source: Assignment) -> Iterator[datetime]:
    """Times that touch each day from the first of its readings to the last."""
    driver = driver_of(source.device)
    for series in EXPORTED:
        if newest := driver.latest(tenant, source, series, LATEST):
            last = max(each.time for each in newest)
            first = next(driver.readings(tenant, source, series, last - _MAX_REFILED, last)).time
            yield from (first + _STEP * n for n in range((last - first) // _STEP + 1))
            yield last


def _note_late(tenant: str, frontier: date, changes: list[ReadingChange]) -> None:
    over_everywhere = period_of(frontier, _WESTERNMOST).last
    named = defaultdict[str, set[ReadingChange]](set)
    for change in changes:
        if change.time <= over_everywhere:
            named[change.meter_no].add(change)
    shared = get_all(FOLDERS, (folder_key(tenant, name) for name in named))
    names = {*named, *(meter_no for folder in shared for meter_no in folder.meter_nos)}
    late, token = [], secrets.token_hex(8)
    for meter in _meters(tenant, [name for name in names if is_meter(name)]):
        zone = ZoneInfo(meter.zone_name(settings.of(tenant)))
        days = {local_day(time, zone) for time in _times_of(meter, named)}
        late += [LateDay(tenant, meter.meter_no, day, token) for day in days if day <= frontier]
    put_all(LATE_DAYS, late)


def _meters(tenant: str, numbers: list[str]) -> Iterator[Meter]:
    """One whose record cannot be opened is taken as new, so that its days are still noted."""
    reading = Transaction()
    reading.prefetch((METERS, meter_key(tenant, number)) for number in numbers)
    for number in numbers:
        try:
            meter = reading.get(METERS, meter_key(tenant, number))
        except Exception:  # it was prefetched, so this is no failure of the database
            meter = Meter(tenant, number)
        if meter:
            yield meter


def _times_of(meter: Meter, named: dict[str, set[ReadingChange]]) -> Iterator[datetime]:
    is_whole = not (meter.filing and meter.filing.lent)
    yield from (c.time for c in named[meter.meter_no] if is_whole or not c.in_folder)
    for source in meter.device_history if meter.filing else ():
        times = (change.time for change in named[source.folder] if change.in_folder)
        yield from (time for time in times if source.window.after <= time <= source.window.until)
