"""Noting the days that changed after their export began.

No clock decides this. A change is looked at after it was stored: either its day's export had
begun by then, and it is noted, or that export begins later and reads it.
"""

import secrets
from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

from metergate.adapters.exports import LATE_DAYS, LEDGERS, ledger_key
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.reading_changes import ReadingChange
from metergate.adapters.store import get_all, put_all
from metergate.domain.export_runs import LateDay
from metergate.domain.exports import EXPORTED, local_day, period_of
from metergate.services import settings

_WESTERNMOST = timezone(timedelta(hours=-12))


def note(changes: Iterable[ReadingChange]) -> None:
    by_tenant = defaultdict[str, list[ReadingChange]](list)
    for change in changes:
        if change.series in EXPORTED:
            by_tenant[change.tenant].append(change)
    for ledger in get_all(LEDGERS, map(ledger_key, by_tenant)):
        if ledger.frontier:
            _note_late(ledger.tenant, ledger.frontier.day, by_tenant[ledger.tenant])


def _note_late(tenant: str, frontier: date, changes: list[ReadingChange]) -> None:
    over_everywhere = period_of(frontier, _WESTERNMOST).last
    times = defaultdict[str, set[datetime]](set)
    for change in changes:
        if change.time <= over_everywhere:
            times[change.meter_no].add(change.time)
    late, token = [], secrets.token_hex(8)
    for meter in get_all(METERS, (meter_key(tenant, meter_no) for meter_no in times)):
        zone = ZoneInfo(meter.zone_name(settings.of(tenant)))
        days = {local_day(time, zone) for time in times[meter.meter_no]}
        late += [LateDay(tenant, meter.meter_no, day, token) for day in days if day <= frontier]
    put_all(LATE_DAYS, late)
