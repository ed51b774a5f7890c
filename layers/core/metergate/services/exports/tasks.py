"""One task of a tenant's export. It may come twice, or to two workers at once."""

import gzip
import io
import secrets
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property, partial
from itertools import islice
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from metergate.adapters import aws, clock, exports
from metergate.adapters.devices import refilings_of
from metergate.adapters.exports import LATE_DAYS, LEDGERS, PARTS, PROVISIONAL_DAYS, QUEUE, TASKS
from metergate.adapters.log import logger
from metergate.adapters.store import Transaction, atomically, atomically_each, put_all
from metergate.domain.errors import PermanentError, RetryableError
from metergate.domain.export_runs import (
    EmptiedDays,
    ExportRun,
    File,
    LateDay,
    Omission,
    Part,
    ProvisionalDay,
    Task,
    Unwritten,
)
from metergate.domain.exports import DAY, EXPORTED, Content, Format, Subject, period_of
from metergate.domain.meters import Meter
from metergate.domain.readings import Reading
from metergate.domain.vee.values import UsageValue
from metergate.protocols.exports import USAGE_WRITERS, WRITERS, Writer
from metergate.protocols.exports.cmep import UnwritableError
from metergate.services import readings
from metergate.services.exports import late_data, on_demand, runs
from metergate.services.exports.usage_days import UsageDays

T = TypeVar("T")

METERS_PER_PART = 250
PARTS_PER_CUT = 90
"""With the records that go with them, these fit one transaction."""
READINGS_PER_PART = 500_000
TIME_PER_PART = timedelta(minutes=2)
"""Past either of these a part ends with the meter at hand, and a new task takes the rest."""
TIME_PER_METER = timedelta(seconds=90)
"""Past this a meter's other late days wait for the next export. The function has five minutes."""

_NOT_THE_METERS_FAULT = aws.FAILURES
_NO_ROOM = "The meter has more late days than one export takes"


def take(task: Task) -> None:
    try:
        if runs.get(task.tenant, task.run).abandoned_by:
            atomically(lambda transaction: transaction.delete(TASKS, TASKS.key(task)))
        elif TASKS.get(TASKS.key(task)) == task:
            (_cut if task.through is None else _export)(task)
        runs.finish_if_whole(runs.get(task.tenant, task.run))
    except Exception as error:
        _record_failure(task, error)
        raise


def _told(error: Exception) -> str:
    told = isinstance(error, RetryableError | PermanentError)
    return str(error) if told else f"Internal error, logged under {logger.get_correlation_id()}"


def _record_failure(task: Task, error: Exception) -> None:
    def failed(run: ExportRun) -> ExportRun:
        return replace(run, failures=run.failures + 1, error=_told(error))

    atomically(lambda transaction: runs.update(transaction, task, failed))


def _cut(task: Task) -> None:
    for job in refilings_of(task.tenant):  # so that both of its meters are in this export
        try:
            late_data.note_refiling(job)
        except _NOT_THE_METERS_FAULT:
            raise
        except Exception:  # the refiling stays, and is noted once it can be finished
            logger.exception("refiling not noted", tenant=task.tenant)
    most = METERS_PER_PART * PARTS_PER_CUT
    numbers = [_number(meter) for meter in islice(exports.meters_or_numbers(task), most)]
    following, after = [], task.after
    for at in range(0, len(numbers), METERS_PER_PART):
        through = numbers[at : at + METERS_PER_PART][-1]
        following.append(replace(task, after=after, through=through))
        after = through
    if len(numbers) == most:
        following.append(replace(task, after=after))
    _settle(task, following)


def _number(meter: Meter | str) -> str:
    return meter if isinstance(meter, str) else meter.meter_no


def _export(task: Task) -> None:
    draft = _Draft(runs.get(task.tenant, task.run))
    late = defaultdict[str, list[LateDay]](list)
    for each in exports.late_days_of(task):  # before the readings, which are then no older
        late[each.meter_no].append(each)
    for note in exports.provisional_days_of(task) if draft.is_usage else ():
        draft.provisional[note.meter_no].append(note)
    following = []
    for meter in exports.meters_or_numbers(task):
        if isinstance(meter, str):
            draft.omit(meter, draft.own_days, "The meter's record cannot be read")
        else:
            as_begun = meter.as_exported(task.run)
            # What has changed hands since this export began stays noted for the next.
            draft.add(as_begun, late[meter.meter_no] if as_begun is meter else [])
        if draft.full and _number(meter) != task.through:
            following.append(replace(task, after=_number(meter)))
            break
    put_all(LATE_DAYS, draft.owed)
    put_all(PROVISIONAL_DAYS, draft.noted)
    if _settle(task, following, draft):
        # Only now: a crash before this line repeats late data, and can never lose any.
        atomically_each(
            draft.served,
            _forget,
            prefetch=lambda each: [(LATE_DAYS, LATE_DAYS.key(each))],
            writes_each=1,
        )


def _forget(transaction: Transaction, served: LateDay) -> None:
    if transaction.get(LATE_DAYS, LATE_DAYS.key(served)) == served:
        transaction.delete(LATE_DAYS, LATE_DAYS.key(served))


def _settle(task: Task, following: Sequence[Task], draft: "_Draft | None" = None) -> bool:
    """Replace the task with its files and its successors. False if another worker did."""
    part = draft.as_part(task) if draft else None

    def advanced(run: ExportRun) -> ExportRun:
        return replace(
            draft.counted_into(run) if draft else run,
            tasks_left=run.tasks_left - 1 + len(following),
            tasks_done=run.tasks_done + 1,
            parts=run.parts + bool(part),
            stirred_at=clock.now(),
        )

    def work(transaction: Transaction) -> bool:
        if transaction.get(TASKS, TASKS.key(task)) is None:
            return False
        if not runs.update(transaction, task, advanced):
            return False
        transaction.delete(TASKS, TASKS.key(task))
        for each in following:
            transaction.put(TASKS, each)
        if part:
            transaction.put(PARTS, part)
        return True

    if settled := atomically(work):
        QUEUE.send_all(following)
    return settled


class _Draft:
    """The files of one part, compressed as they grow."""

    def __init__(self, run: ExportRun) -> None:
        self.run, self.begun_at = run, clock.now()
        self.meters = self.late_days = self.readings = 0
        self.served: list[LateDay] = []
        self.emptied: list[EmptiedDays] = []
        self.omitted: list[Omission] = []
        self.owed: list[LateDay] = []
        """What was omitted, to be noted for the next export."""
        self.unwritten: list[Unwritten] = []
        self.provisional = defaultdict[str, list[ProvisionalDay]](list)
        self.noted: list[ProvisionalDay] = []
        """The days of usage that earlier exports, and this one, may have to give again."""
        self.is_usage = run.content is Content.USAGE
        self.writers: Mapping[Format, Writer[Any]] = USAGE_WRITERS if self.is_usage else WRITERS
        self.own_days = sorted({run.day, *run.abandoned_days}, reverse=True)
        self.buffers = {format: io.BytesIO() for format in run.formats}
        self.files = {
            format: gzip.GzipFile(fileobj=buffer, mode="wb", compresslevel=6)
            for format, buffer in self.buffers.items()
        }
        for format, file in self.files.items():
            file.write(self.writers[format].head(run.folder, self.begun_at).encode())

    @property
    def full(self) -> bool:
        return self.readings >= READINGS_PER_PART or clock.now() - self.begun_at >= TIME_PER_PART

    def add(self, meter: Meter, late: Sequence[LateDay]) -> None:
        """A day that cannot be read or written is left out, and holds up nothing else."""
        days: dict[date, list[Any]] = {}
        try:
            if self.is_usage:
                days, notes = self._read_usage(meter, late)
            else:
                days, notes = self._read(meter, late, partial(self._readings, meter)), []
            bodies = self._bodies(meter, days)
        except _NOT_THE_METERS_FAULT:
            raise
        except Exception as error:
            logger.exception("meter not exported", tenant=meter.tenant, meter_no=meter.meter_no)
            self.omit(meter.meter_no, list(days) or self.own_days, _told(error), late)
            return
        self.served += [each for each in late if each.day in days]
        self.noted += notes
        again = {*(each.day for each in late), *(each.day for each in notes)}
        if empty := sorted(day for day in again if days.get(day) == []):
            self.emptied += EmptiedDays.runs_of(meter.meter_no, empty)
        if any(days.values()):
            self.meters += 1
            self.late_days += sum(day != self.run.day and bool(days[day]) for day in days)
            self.readings += sum(map(len, days.values()))
            for format, body in bodies.items():
                self.files[format].write(body)

    def omit(
        self, meter_no: str, days: Sequence[date], reason: str, late: Sequence[LateDay] = ()
    ) -> None:
        """Those of the days that are among the `late` ones stay noted, and need no write."""
        if days:
            token, unnoted = secrets.token_hex(8), set(days) - {each.day for each in late}
            self.omitted.append(Omission(meter_no, min(days), max(days), reason))
            self.owed += [LateDay(self.run.tenant, meter_no, day, token) for day in unnoted]

    def _subject(self, meter: Meter) -> Subject:
        zone = meter.time_zone or self.run.default_zone
        return replace(on_demand.subject_of(meter), time_zone=zone)

    def _wanted(self, meter: Meter, late: Sequence[LateDay]) -> list[date]:
        wanted, drift, previous = [*self.own_days], [timedelta()], self.run.previous
        if previous and previous.may_have_moved(meter, self.run.default_zone):
            wanted.append(previous.day)
            drift += [-DAY, DAY]  # a late day may have been noted in the former zone
        newest_first = sorted((each.day for each in late), reverse=True)
        return list(
            dict.fromkeys(wanted + [day + shift for day in newest_first for shift in drift])
        )

    def _readings(self, meter: Meter, day: date) -> list[Reading]:
        period = period_of(day, ZoneInfo(meter.time_zone or self.run.default_zone))
        return list(readings.between(meter, period.first, period.last, EXPORTED))

    def _read_usage(
        self, meter: Meter, late: Sequence[LateDay]
    ) -> tuple[dict[date, list[UsageValue]], list[ProvisionalDay]]:
        zone, wanted = self._subject(meter).zone, self._wanted(meter, late)
        usage = UsageDays(meter, zone, self.run, self.provisional[meter.meter_no])
        days = self._read(meter, late, lambda day: usage.of(day, wanted))
        own = [day for day in self.own_days if day in days]
        changed = usage.changed_by(own, [e.day for e in late if e.day in days], self.frontier)
        days |= {day: usage.of(day) for day in changed}
        return days, list(usage.notes(days))

    @cached_property
    def frontier(self) -> date:
        ledger = LEDGERS.get(exports.ledger_key(self.run.tenant))
        return ledger.frontier.day if ledger and ledger.frontier else self.run.day

    def _read(
        self, meter: Meter, late: Sequence[LateDay], of_day: Callable[[date], list[T]]
    ) -> dict[date, list[T]]:
        deadline, count = clock.now() + TIME_PER_METER, 0
        days: dict[date, list[T]] = {}
        failed, reason, wanted = [], "", self._wanted(meter, late)
        for at, day in enumerate(wanted):
            if count > READINGS_PER_PART or clock.now() > deadline:
                self.omit(meter.meter_no, wanted[at:], _NO_ROOM, late)
                break
            try:
                days[day] = of_day(day)
                count += len(days[day])
            except _NOT_THE_METERS_FAULT:
                raise
            except Exception as error:
                logger.exception("day not exported", tenant=meter.tenant, meter_no=meter.meter_no)
                failed.append(day)
                reason = _told(error)
        self.omit(meter.meter_no, failed, reason, late)
        return days

    def _bodies(self, meter: Meter, days: dict[date, list[T]]) -> dict[Format, bytes]:
        found, bodies = [each for day in sorted(days) for each in days[day]], {}
        for format in self.files if found else ():
            try:
                pieces = self.writers[format].body(self._subject(meter), found, self.begun_at)
                bodies[format] = "".join(pieces).encode()
            except UnwritableError as error:  # no later try would do better
                self.unwritten.append(Unwritten(meter.meter_no, format, str(error)))
        return bodies

    def as_part(self, task: Task) -> Part | None:
        files, emptied, omitted = self.upload(task), tuple(self.emptied), tuple(self.omitted)
        part = Part(task, files, clock.now(), emptied, omitted, tuple(self.unwritten))
        return part if files or emptied or omitted else None

    def upload(self, task: Task) -> tuple[File, ...]:
        """Under a name of their own, so that a second worker cannot overwrite what is listed."""
        name, uploaded = f"{self.run.folder}/part-{task.shard}-{secrets.token_hex(6)}", []
        for format, file in self.files.items() if self.readings else ():
            file.write(self.writers[format].tail.encode())
            file.close()
            key = f"{name}.{self.writers[format].extension}.gz"
            uploaded.append(exports.write_file(key, format, self.buffers[format].getvalue()))
        return tuple(uploaded)

    def counted_into(self, run: ExportRun) -> ExportRun:
        return replace(
            run,
            meters=run.meters + self.meters,
            late_days=run.late_days + self.late_days,
            readings=run.readings + self.readings,
            omitted=run.omitted + len({each.meter_no for each in self.omitted}),
        )
