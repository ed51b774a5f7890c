"""What the passes over a fleet have counted, in storage."""

from collections.abc import Iterator
from datetime import date, timedelta

from metergate.adapters.store import Key, Kind, Table, joined, shard, shards
from metergate.domain.completeness import DayTotal, GapDiscoveryPass, SilentMeter

_RETENTION = timedelta(days=800)


def survey_key(tenant: str) -> Key:
    return Key(joined(tenant, "survey"))


def silent_key(tenant: str, meter_no: str) -> Key:
    return Key(shard(tenant, "silent", of=meter_no), joined(meter_no))


SURVEYS = Kind("survey", GapDiscoveryPass, Table.WORK, key=lambda survey: survey_key(survey.tenant))
SILENT = Kind(
    "silent meter", SilentMeter, Table.WORK, key=lambda each: silent_key(each.tenant, each.meter_no)
)
DAY_TOTALS = Kind(
    "day total",
    DayTotal,
    Table.WORK,
    key=lambda total: Key(joined(total.tenant, "completeness"), total.day.isoformat()),
    expires=lambda total: total.counted_at + _RETENTION,
)


def silent_meters(tenant: str, after: str | None = None) -> Iterator[SilentMeter]:
    return SILENT.query(*shards(tenant, "silent"), after=after and joined(after), page_size=30)


def day_totals(tenant: str, first: date, last: date) -> Iterator[DayTotal]:
    partition = joined(tenant, "completeness")
    return DAY_TOTALS.query(partition, start=first.isoformat(), end=last.isoformat())
