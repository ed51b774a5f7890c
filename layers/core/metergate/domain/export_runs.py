"""A tenant's daily exports: which day is due, and the state of the work on one."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta, tzinfo
from enum import StrEnum
from itertools import groupby

from metergate.domain.exports import DAY, Content, Format, period_of
from metergate.domain.frozen import frozen
from metergate.domain.meters import Meter

RETENTION = timedelta(days=90)
"""How long a finished run is remembered: as long as the bucket keeps its files."""


@frozen
class Frontier:
    """The latest day whose export has begun. A change to it, or to an earlier day, is late."""

    day: date
    reached_at: datetime
    default_zone: str

    def may_have_moved(self, meter: Meter, default_zone: str) -> bool:
        """Whether the meter's day may now end at another hour, which would leave hours out."""
        changed = meter.modified_at is not None and meter.modified_at > self.reached_at
        return changed or (meter.time_zone is None and default_zone != self.default_zone)


@frozen
class Ledger:
    """Runs take turns, so that of two runs the later never holds the older data."""

    tenant: str
    runs: int = 0
    running: bool = False
    frontier: Frontier | None = None
    scheduled_through: date | None = None
    abandoned_days: tuple[date, ...] = ()
    """Those of abandoned runs. The next run exports them too."""

    def due(self, now: datetime, zone: tzinfo, delay: timedelta) -> date | None:
        """The day that the schedule owes next. It skips none, however long it was off."""
        if self.scheduled_through is None:
            return (now - delay).astimezone(zone).date() - DAY
        day = self.scheduled_through + DAY
        return day if period_of(day, zone).last + delay <= now else None


@frozen
class LateDay:
    """A meter's day that has changed since its export began."""

    tenant: str
    meter_no: str
    day: date
    token: str
    """New with each change, so that one made during an export outlives that export."""


@frozen
class ProvisionalDay:
    """A meter's day whose usage was exported with an estimate or a gap, and so may yet change."""

    tenant: str
    meter_no: str
    day: date
    digest: str
    run: int
    noted_at: datetime


class RunState(StrEnum):
    RUNNING = "running"
    RETRYING = "retrying"
    COMPLETE = "complete"
    ABANDONED = "abandoned"


@frozen
class ExportRun:
    tenant: str
    number: int
    day: date
    formats: tuple[Format, ...]
    default_zone: str
    previous: Frontier | None
    """The frontier that this run moved on from, if it did."""
    started_by: str
    started_at: datetime
    stirred_at: datetime
    """When a task last finished, or the unfinished ones were last sent."""
    tasks_left: int
    tasks_done: int = 0
    meters: int = 0
    late_days: int = 0
    readings: int = 0
    failures: int = 0
    error: str | None = None
    finished_at: datetime | None = None
    parts: int = 0
    omitted: int = 0
    abandoned_by: str | None = None
    abandoned_days: tuple[date, ...] = ()
    """Those of earlier runs, which this one makes up for."""
    content: Content = Content.READINGS

    @property
    def state(self) -> RunState:
        if self.abandoned_by:
            return RunState.ABANDONED
        if self.finished_at:
            return RunState.COMPLETE
        return RunState.RETRYING if self.error else RunState.RUNNING

    @property
    def folder(self) -> str:
        return f"{self.tenant}/{self.number:06}_{self.day}"

    @property
    def manifest(self) -> str:
        return f"{self.folder}/manifest.json"


@frozen
class Task:
    """The meters of one shard past the number `after`.

    With `through` it is a part, to be exported. Without, it is yet to be cut into parts.
    """

    tenant: str
    run: int
    shard: int
    after: str = ""
    through: str | None = None


@frozen
class File:
    key: str
    format: Format
    bytes: int
    sha256: str


@frozen
class EmptiedDays:
    """Days of a meter that are exported again and have no reading, so that no file can say so."""

    meter_no: str
    first: date
    last: date

    @classmethod
    def runs_of(cls, meter_no: str, days: Sequence[date]) -> list["EmptiedDays"]:
        runs = groupby(enumerate(days), lambda entry: entry[1] - DAY * entry[0])
        listed = ([day for _, day in run] for _, run in runs)
        return [cls(meter_no, run[0], run[-1]) for run in listed]


@frozen
class Omission:
    """Days of a meter, from `first` to `last`, that an export lacks. The next tries them again."""

    meter_no: str
    first: date
    last: date
    reason: str


@frozen
class Unwritten:
    """A meter that one format cannot express. The other formats have it."""

    meter_no: str
    format: Format
    reason: str


@frozen
class Part:
    """The files of a finished task."""

    task: Task
    files: tuple[File, ...]
    written_at: datetime
    emptied: tuple[EmptiedDays, ...] = ()
    omitted: tuple[Omission, ...] = ()
    unwritten: tuple[Unwritten, ...] = ()
