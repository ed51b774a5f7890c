"""Starting, stopping and reviving syncs."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta

from metergate.adapters import clock, http, workflows
from metergate.adapters.log import logger
from metergate.adapters.store import Transaction, atomically
from metergate.adapters.sync import RUNS, run_key, runs_of
from metergate.domain.access import Actor
from metergate.domain.errors import ConflictError
from metergate.domain.settings.outbound import CIS
from metergate.domain.settings.sync import PAGE_TIMEOUT
from metergate.domain.sync import MAX_CURSOR_LENGTH, State, SyncRun, SyncSubject
from metergate.domain.text import checked_text
from metergate.services import audit, settings

_GRACE = timedelta(seconds=60)


def start(
    actor: Actor, cursors: Mapping[SyncSubject, str | None], *, resume: bool
) -> list[SyncRun]:
    """Sync each subject from its cursor. With both, the service locations wait for the meters.

    `resume` takes up each run that was stopped or has failed, with its counts.
    """
    http.require_secure(CIS.address(settings.fresh(actor.tenant)))

    def work(transaction: Transaction) -> list[SyncRun]:
        runs: list[SyncRun] = []
        for subject in (each for each in SyncSubject if each in cursors):
            before = transaction.get(RUNS, run_key(actor.tenant, subject))
            if run := _started(actor, subject, before, cursors[subject], resume=resume):
                runs.append(replace(run, state=State.WAITING) if runs else run)
                _record(transaction, actor, before, runs[-1])
        if not runs:
            raise ConflictError(
                "There is nothing to resume: no such sync was stopped or has failed"
            )
        return runs

    runs = atomically(work)
    _launch(runs[0])
    return runs


def _started(
    actor: Actor, subject: SyncSubject, before: SyncRun | None, cursor: str | None, *, resume: bool
) -> SyncRun | None:
    if before and before.is_active:
        raise ConflictError(f"A sync of {subject} is already {before.state}. Wait, or stop it")
    now, execution = clock.now(), secrets.token_hex(8)
    cursor = checked_text("last_received", cursor or "", MAX_CURSOR_LENGTH) or None
    if cursor or not resume:
        return SyncRun(
            actor.tenant, subject, State.RUNNING, actor.name, now, now, execution, cursor
        )
    if before is None or before.state not in (State.STOPPED, State.FAILED):
        return None
    return replace(before, state=State.RUNNING, updated_at=now, execution=execution, reason=None)


def stop(actor: Actor, subjects: Sequence[SyncSubject]) -> None:
    """Stop those that are active. A sub-batch that is being stored is finished."""

    def work(transaction: Transaction) -> None:
        for subject in subjects:
            run = transaction.get(RUNS, run_key(actor.tenant, subject))
            if run and run.is_active:
                stopped = run.ended(State.STOPPED, f"Stopped by {actor.name}")
                _record(transaction, actor, run, replace(stopped, updated_at=clock.now()))
                _release_locations(transaction, stopped)

    atomically(work)


def advance(
    run: SyncRun, change: Callable[[SyncRun], SyncRun] = lambda same: same
) -> SyncRun | None:
    """Change a run, which also shows that it is alive. None if it was stopped or taken over."""

    def work(transaction: Transaction) -> SyncRun | None:
        stored = transaction.get(RUNS, RUNS.key(run))
        if not stored or stored.state is not State.RUNNING or stored.execution != run.execution:
            return None
        changed = replace(change(stored), updated_at=clock.now())
        transaction.put(RUNS, changed)
        _release_locations(transaction, changed)
        return changed

    return atomically(work)


def sweep(tenant: str) -> None:
    """Give a new execution to each run that has been silent for longer than a page can take."""
    for run in runs_of(tenant):
        patience = timedelta(milliseconds=settings.of(tenant)[PAGE_TIMEOUT]) + _GRACE
        silent = run.state is State.RUNNING and clock.now() - run.updated_at > patience
        if silent and (revived := advance(run, _with_new_execution)):
            logger.warning("sync revived", tenant=tenant, subject=run.subject)
            _launch(revived)


def _with_new_execution(run: SyncRun) -> SyncRun:
    return replace(run, execution=secrets.token_hex(8))


def _release_locations(transaction: Transaction, meters: SyncRun) -> None:
    """Once the meters have ended, locations that wait are stopped or take over the execution."""
    if meters.subject is not SyncSubject.METERS or meters.is_active:
        return
    waiting = transaction.get(RUNS, run_key(meters.tenant, SyncSubject.LOCATIONS))
    if waiting is None or waiting.state is not State.WAITING:
        return
    if meters.state in (State.STOPPED, State.FAILED):
        released = waiting.ended(State.STOPPED, f"The sync of meters {meters.state}")
    else:
        released = replace(waiting, state=State.RUNNING, execution=meters.execution)
    transaction.put(RUNS, replace(released, updated_at=clock.now()))


def _record(transaction: Transaction, actor: Actor, before: SyncRun | None, after: SyncRun) -> None:
    transaction.put(RUNS, after)
    old, new = (run and {"state": run.state, "cursor": run.cursor} for run in (before, after))
    audit.record(transaction, actor, "sync", after.subject, old, new)


def _launch(run: SyncRun) -> None:
    state = {"tenant": run.tenant, "execution": run.execution}
    workflows.start("SYNC_MACHINE", f"{run.tenant}-{run.subject}-{run.execution}", state)
