"""How a collector is doing: when it last called, and what it says of itself and its meters."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Annotated

from msgspec import Meta

from metergate.domain.collectors import Collector
from metergate.domain.frozen import frozen

MAX_LISTED_METERS = 1000
_LONGEST_NAME, _LONGEST_PROBLEM = 64, 160
_Whole = Annotated[int, Meta(ge=-(2**53), le=2**53)]
_Instant = Annotated[datetime, Meta(tz=True)]


@dataclass(slots=True)
class MeterHealth:
    meter_no: str
    transponder: _Whole
    driver: str = ""
    last_heard: _Instant | None = None
    """None if it has not been heard since the collector started."""
    damaged: _Whole = 0
    clock_drift_seconds: _Whole | None = None
    problem: str | None = None

    @property
    def is_troubled(self) -> bool:
        return bool(self.problem) or self.last_heard is None


@frozen
class HealthReport:
    version: str = ""
    clock: _Instant | None = None
    backlog: _Whole = 0
    """Frames and intervals that it has yet to upload."""
    dropped: _Whole = 0
    """Those that it has ever dropped unsent, because its spool was full."""
    spool_bytes: _Whole = 0
    damaged: _Whole = 0
    meter_count: _Whole = 0
    troubled_count: _Whole = 0
    meters: tuple[MeterHealth, ...] = ()
    """The troubled first."""

    def bounded(self) -> "HealthReport":
        """So that it fits one item, whatever was sent."""
        meters = tuple(
            replace(
                each,
                meter_no=_short(each.meter_no, _LONGEST_NAME),
                driver=_short(each.driver, 16),
                problem=each.problem and _short(each.problem, _LONGEST_PROBLEM),
            )
            for each in self.meters[:MAX_LISTED_METERS]
        )
        return replace(self, version=_short(self.version, _LONGEST_NAME), meters=meters)


def _short(text: str, limit: int) -> str:
    printable = "".join(each if each.isprintable() else "?" for each in text[:limit])
    return printable.encode()[:limit].decode(errors="ignore")


@frozen
class CollectorContact:
    tenant: str
    name: str
    time: datetime


@frozen
class StoredHealth:
    tenant: str
    name: str
    received_at: datetime
    report: HealthReport


class CollectorState(StrEnum):
    NEVER_HEARD = "never_heard"
    OK = "ok"
    SILENT = "silent"
    REVOKED = "revoked"


def state_of(
    collector: Collector, last_contact: datetime | None, patience: timedelta, now: datetime
) -> CollectorState:
    if collector.token_hash is None:
        return CollectorState.REVOKED
    if last_contact is None:
        return CollectorState.NEVER_HEARD
    return (
        CollectorState.SILENT if patience and now - last_contact > patience else CollectorState.OK
    )
