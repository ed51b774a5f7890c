"""One task of a tenant's export. It may come twice, or to two workers at once."""

import gzip
import io
import secrets
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import islice

from metergate.adapters import clock, exports
from metergate.adapters.devices import refilings_of
from metergate.adapters.exports import LATE_DAYS, PARTS, QUEUE, TASKS
from metergate.adapters.log import logger
from metergate.adapters.store import Transaction, atomically, atomically_each
from metergate.domain.errors import PermanentError, RetryableError
from metergate.domain.export_runs import EmptiedDays, ExportRun, File, LateDay, Part, Task
from metergate.domain.exports import DAY, EXPORTED, Subject, period_of
from metergate.domain.meters import Meter
from metergate.domain.readings import Reading
from metergate.protocols.exports import WRITERS
from metergate.services import readings
from metergate.services.exports import late_data, runs

METERS_PER_PART = 250
PARTS_PER_CUT = 90
"""With the records that go with them, these fit one transaction."""
READINGS_PER_PART = 500_000
TIME_PER_PART = timedelta(minutes=2)
"""Past either of these a part ends with the meter at hand, and a new task takes the rest."""


def take(task: Task) -> None:
    try:
        if TASKS.get(TASKS.key(task)) == task:
            (_cut if task.through is None else _export)(task)
        runs.finish_if_whole(runs.get(task.tenant, task.run))
    except Exception as error:
        _record_failure(task, error)
        raise


def _record_failure(task: Task, error: Exception) -> None:
    told = isinstance(error, RetryableError | PermanentError)
    reason = str(error) if told else f"Internal error, logged under {logger.get_correlation_id()}"

    def failed(run: ExportRun) -> ExportRun:
        return replace(run, failures=run.failures + 1, error=reason)

    atomically(lambda transaction: runs.update(transaction, task, failed))


def _cut(task: Task) -> None:
    for job in refilings_of(task.tenant):  # so that both of its meters are in this export
        late_data.note_refiling(job)
    most = METERS_PER_PART * PARTS_PER_CUT
    numbers = [meter.meter_no for meter in islice(exports.meters_of(task), most)]
    following, after = [], task.after
    for at in range(0, len(numbers), METERS_PER_PART):
        through = numbers[at : at + METERS_PER_PART][-1]
        following.append(replace(task, after=after, through=through))
        after = through
    if len(numbers) == most:
        following.append(replace(task, after=after))
    _settle(task, following)


def _export(task: Task) -> None:
    draft = _Draft(runs.get(task.tenant, task.run))
    late = defaultdict[str, list[LateDay]](list)
    for each in exports.late_days_of(task):  # before the readings, which are then no older
        late[each.meter_no].append(each)
    following = []
    for meter in exports.meters_of(task):
        as_begun = meter.as_exported(task.run)
        # What has changed hands since this export began stays noted for the next.
        draft.add(as_begun, late[meter.meter_no] if as_begun is meter else [])
        if draft.full and meter.meter_no != task.through:
            following.append(replace(task, after=meter.meter_no))
            break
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
    files = draft.upload(task) if draft else ()

    def advanced(run: ExportRun) -> ExportRun:
        return replace(
            draft.counted_into(run) if draft else run,
            tasks_left=run.tasks_left - 1 + len(following),
            tasks_done=run.tasks_done + 1,
            stirred_at=clock.now(),
        )

    def work(transaction: Transaction) -> bool:
        if transaction.get(TASKS, TASKS.key(task)) is None:
            return False
        transaction.delete(TASKS, TASKS.key(task))
        for each in following:
            transaction.put(TASKS, each)
        if draft and (files or draft.emptied):
            transaction.put(PARTS, Part(task, files, clock.now(), tuple(draft.emptied)))
        runs.update(transaction, task, advanced)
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
        self.buffers = {format: io.BytesIO() for format in run.formats}
        self.files = {
            format: gzip.GzipFile(fileobj=buffer, mode="wb", compresslevel=6)
            for format, buffer in self.buffers.items()
        }
        for format, file in self.files.items():
            file.write(WRITERS[format].head(run.folder, self.begun_at).encode())

    @property
    def full(self) -> bool:
        return self.readings >= READINGS_PER_PART or clock.now() - self.begun_at >= TIME_PER_PART

    def add(self, meter: Meter, late: Sequence[LateDay]) -> None:
        run = self.run
        zone = meter.time_zone or run.default_zone
        subject = Subject(meter.tenant, meter.meter_no, meter.service_type, zone)
        days: dict[date, list[Reading]] = {}

        def read(day: date) -> None:
            if day not in days:
                period = period_of(day, subject.zone)
                days[day] = list(readings.between(meter, period.first, period.last, EXPORTED))

        read(run.day)
        drift = [timedelta()]
        if run.previous and run.previous.may_have_moved(meter, run.default_zone):
            read(run.previous.day)
            drift += [-DAY, DAY]  # a late day may have been noted in the former zone
        for each in late:
            if sum(map(len, days.values())) > READINGS_PER_PART:
                break  # the others stay noted for the next run
            for shift in drift:
                read(each.day + shift)
            self.served.append(each)
        if empty := sorted(each.day for each in late if days.get(each.day) == []):
            self.emptied += EmptiedDays.runs_of(meter.meter_no, empty)
        if found := [reading for day in sorted(days) for reading in days[day]]:
            self.meters += 1
            self.late_days += sum(day != run.day and bool(days[day]) for day in days)
            self.readings += len(found)
            for format, file in self.files.items():
                file.write("".join(WRITERS[format].body(subject, found, self.begun_at)).encode())

    def upload(self, task: Task) -> tuple[File, ...]:
        """Under a name of their own, so that a second worker cannot overwrite what is listed."""
        name, uploaded = f"{self.run.folder}/part-{task.shard}-{secrets.token_hex(6)}", []
        for format, file in self.files.items() if self.readings else ():
            file.write(WRITERS[format].tail.encode())
            file.close()
            key = f"{name}.{WRITERS[format].extension}.gz"
            uploaded.append(exports.write_file(key, format, self.buffers[format].getvalue()))
        return tuple(uploaded)

    def counted_into(self, run: ExportRun) -> ExportRun:
        return replace(
            run,
            meters=run.meters + self.meters,
            late_days=run.late_days + self.late_days,
            readings=run.readings + self.readings,
        )
