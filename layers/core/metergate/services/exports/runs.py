"""Starting a tenant's export, keeping it going, and declaring it whole."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import msgspec

from metergate.adapters import clock, exports
from metergate.adapters.exports import LEDGERS, QUEUE, RUNS, TASKS, ledger_key, run_key
from metergate.adapters.log import logger
from metergate.adapters.store import Transaction, atomically
from metergate.adapters.store.keys import SHARDS
from metergate.domain.access import Actor
from metergate.domain.errors import ConflictError, InvalidError, NotFoundError, RetryableError
from metergate.domain.export_runs import ExportRun, Frontier, Ledger, Task
from metergate.domain.exports import DAY, Content, Format
from metergate.domain.settings import Settings
from metergate.domain.settings.exports import CONTENT, DAILY, DELAY_HOURS, FORMATS
from metergate.domain.settings.meters import TIME_ZONE
from metergate.domain.times import EARLIEST
from metergate.services import audit, settings

STALLED_AFTER = timedelta(minutes=20)
"""By then SQS has given a task its three tries."""


def get(tenant: str, number: int) -> ExportRun:
    if run := RUNS.get(run_key(tenant, number)):
        return run
    raise NotFoundError(f"There is no export number {number}")


def start(actor: Actor, day: date | None) -> ExportRun:
    """Export a day, yesterday unless named, and all late data. The schedule is not affected."""
    rules = settings.fresh(actor.tenant)
    today = clock.now().astimezone(ZoneInfo(rules[TIME_ZONE])).date()
    chosen = day or today - DAY
    if not EARLIEST.date() < chosen <= today:
        raise InvalidError(f"day {chosen} must be after {EARLIEST.date()} and no later than today")

    def work(transaction: Transaction) -> ExportRun:
        ledger = _ledger(transaction, actor.tenant)
        if ledger.running:
            raise ConflictError(f"Export {ledger.runs} has not finished. Exports take turns")
        run = _begin(transaction, ledger, chosen, actor.name, rules)
        audit.record(transaction, actor, "export", str(run.number), None, {"day": chosen})
        return run

    return _dispatched(atomically(work))


def abandon(actor: Actor, number: int) -> ExportRun:
    """End a run where it stands. Its finished parts get a manifest, and the next run has its day.

    It may be called again, should the manifest not have been written.
    """

    def work(transaction: Transaction) -> ExportRun:
        run = transaction.get(RUNS, run_key(actor.tenant, number)) or get(actor.tenant, number)
        if run.abandoned_by:
            return run
        if run.finished_at:
            raise ConflictError(f"Export {number} is complete")
        ended = replace(run, finished_at=clock.now(), abandoned_by=actor.name)
        days = tuple(sorted({run.day, *run.abandoned_days}))
        ledger = replace(_ledger(transaction, run.tenant), running=False, abandoned_days=days)
        transaction.put(RUNS, ended)
        transaction.put(LEDGERS, ledger)
        states = {"state": run.state}, {"state": ended.state}
        audit.record(transaction, actor, "export", str(number), *states)
        return ended

    run = atomically(work)
    _write_manifest(run)
    logger.warning("export abandoned", tenant=run.tenant, run=number, user=actor.name)
    return run


def sweep(tenant: str) -> None:
    """Revive the run that has stalled, or else start the one that is due."""
    rules = settings.of(tenant)
    zone, delay = ZoneInfo(rules[TIME_ZONE]), timedelta(hours=rules[DELAY_HOURS])

    def work(transaction: Transaction) -> ExportRun | None:
        ledger, now = _ledger(transaction, tenant), clock.now()
        if ledger.running:
            run = transaction.get(RUNS, run_key(tenant, ledger.runs))
            if run and now - run.stirred_at >= STALLED_AFTER:
                error = run.error or "It made no progress, so its tasks were sent again"
                revived = replace(run, stirred_at=now, failures=run.failures + 1, error=error)
                transaction.put(RUNS, revived)
                return run
        elif rules[DAILY] and (day := ledger.due(now, zone, delay)):
            ledger = replace(ledger, scheduled_through=day)
            return _begin(transaction, ledger, day, "schedule", rules)
        return None

    if run := atomically(work):
        finish_if_whole(_dispatched(run))


def _ledger(transaction: Transaction, tenant: str) -> Ledger:
    return transaction.get(LEDGERS, ledger_key(tenant)) or Ledger(tenant)


def _begin(
    transaction: Transaction, ledger: Ledger, day: date, by: str, rules: Settings
) -> ExportRun:
    now, previous = clock.now(), ledger.frontier
    advances = previous is None or day > previous.day
    run = ExportRun(
        ledger.tenant,
        ledger.runs + 1,
        day,
        tuple(map(Format, rules[FORMATS] or FORMATS.default)),
        rules[TIME_ZONE],
        previous if advances else None,
        started_by=by,
        started_at=now,
        stirred_at=now,
        tasks_left=SHARDS,
        abandoned_days=ledger.abandoned_days,
        content=Content(rules[CONTENT]),
    )
    frontier = Frontier(day, now, run.default_zone) if advances else previous
    ledger = replace(ledger, runs=run.number, running=True, frontier=frontier, abandoned_days=())
    transaction.put(LEDGERS, ledger)
    transaction.put(RUNS, run)
    for shard in range(SHARDS):
        transaction.put(TASKS, Task(run.tenant, run.number, shard))
    return run


def _dispatched(run: ExportRun) -> ExportRun:
    QUEUE.send_all(exports.tasks_of(run))
    logger.info("export dispatched", tenant=run.tenant, run=run.number, tasks=run.tasks_left)
    return run


def update(transaction: Transaction, task: Task, change: Callable[[ExportRun], ExportRun]) -> bool:
    """False if the run has ended, and so stays as it is."""
    run = transaction.get(RUNS, run_key(task.tenant, task.run))
    if run is None or run.finished_at:
        return False
    transaction.put(RUNS, change(run))
    return True


def finish_if_whole(run: ExportRun) -> None:
    """The manifest is written last, and is the same whoever writes it."""
    if run.tasks_left or run.finished_at:
        return
    _write_manifest(run)

    def work(transaction: Transaction) -> None:
        current = transaction.get(RUNS, RUNS.key(run))
        if current and not current.finished_at:
            transaction.put(RUNS, replace(current, finished_at=clock.now(), error=None))
            transaction.put(LEDGERS, replace(_ledger(transaction, run.tenant), running=False))

    atomically(work)
    log = logger.warning if run.omitted else logger.info
    log(
        "export complete",
        tenant=run.tenant,
        run=run.number,
        readings=run.readings,
        omitted=run.omitted,
    )


def _write_manifest(run: ExportRun) -> None:
    parts = list(exports.parts_of(run))
    if len(parts) < run.parts:  # a query is no snapshot of the transaction that counted the last
        raise RetryableError("a part of the export cannot be read yet")
    manifest = {
        "tenant": run.tenant,
        "number": run.number,
        "day": run.day,
        "started_at": run.started_at,
        "meters": run.meters,
        "late_days": run.late_days,
        "readings": run.readings,
        "files": [file for part in parts for file in part.files],
        "emptied": [days for part in parts for days in part.emptied],
        "omitted": [days for part in parts for days in part.omitted],
        "abandoned": run.tasks_left > 0,
    }
    if run.content is not Content.READINGS:
        manifest["content"] = run.content
    if Format.CMEP in run.formats:
        manifest["unwritten"] = [meter for part in parts for meter in part.unwritten]
    body = msgspec.json.format(msgspec.json.encode(manifest))
    exports.write(run.manifest, body, "application/json")
