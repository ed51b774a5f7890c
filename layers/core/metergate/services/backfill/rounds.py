"""Rounds, and the workflow that repeats them.

A round reads only the head of the tenant's line, so its cost follows the budget and not the fleet.
All state is in DynamoDB and each meter's turn is one commit, so any execution can carry on where
another stopped. A large round is split into shards, which run side by side. Each has its own meters
and its own share of the budget.
"""

import math
import secrets
import time
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import datetime, timedelta
from functools import partial
from itertools import chain, islice
from typing import Any

from metergate.adapters import clock, workflows
from metergate.adapters.backfill import RUNS, TURNS, best_ready, due_by, run_key
from metergate.adapters.log import logger
from metergate.adapters.store import Transaction, atomically, atomically_each
from metergate.adapters.store.keys import SHARDS
from metergate.domain.backfill import (
    STARVED_AFTER,
    WHOLE_QUEUE,
    BackfillQueueEntry,
    BackfillRun,
    QueueShard,
    Round,
    in_order,
    together,
)
from metergate.domain.errors import ConflictError
from metergate.domain.settings.backfill import BUDGET, ROUND_PAUSE
from metergate.domain.times import LATEST
from metergate.services import settings
from metergate.services.backfill.serving import TurnOutcome, serve

MAX_ROUNDS = 1000
"""Keeps an execution below 25,000 history events. The sweep starts the next."""

SHARDED_FROM = 100
"""A round is sharded if the budget is larger than this, and the last one served as many meters."""

_MAX_SHARD_TASKS = 2000  # with MAX_ROUNDS, still fewer than 25,000 history events
_MAX_SHARDS = 40  # as many as a Map state runs at once
_SHARD_BUDGET = 50
_ROUND_SECONDS = 15
_OVERDUE = timedelta(seconds=45)
_SOON = timedelta(seconds=30)
"""An execution waits for what is due by then. Anything later is left to the sweep."""
_REPLACED = {"state": "replaced", "wait": 0}


def sweep(tenant: str) -> None:
    """Run a round if one is due and no execution is at work."""
    now = clock.now()
    run = RUNS.get(run_key(tenant))
    is_due = run is None or now >= _free_at(tenant, run)
    if is_due and settings.of(tenant)[ROUND_PAUSE] and _has_work(tenant, now):
        _begin(tenant, due=now, unless_changed=run)


def run_now(tenant: str) -> Round:
    """A round on an operator's word. It also looks at meters that are resting or on hold."""
    if not settings.of(tenant)[ROUND_PAUSE]:
        raise ConflictError(f"Backfill is switched off: {ROUND_PAUSE.name} is 0")
    done = _begin(tenant, due=LATEST, unless_changed=RUNS.get(run_key(tenant)))
    if done is None:
        raise ConflictError("A round began just now. Try again in a moment")
    return done


def step(tenant: str, identity: str) -> dict[str, Any]:
    """Run the next round. Tells the workflow whether to go on, and after how many seconds."""
    if (run := _running(tenant, identity)) is None:
        return _REPLACED
    if not settings.of(tenant)[ROUND_PAUSE]:
        return _next_step(_save(replace(run, running=False)))
    if clock.now() < run.due_at:
        return _next_step(run)
    if parts := _shards(run):
        tasks = [{"tenant": tenant, "id": identity, "shard": asdict(part)} for part in parts]
        return {"state": "sharded", "shards": tasks}
    return _end_round(run, _round(tenant, clock.now()))


def serve_shard(tenant: str, identity: str, part: QueueShard) -> Round:
    """One shard's part of a round."""
    now = clock.now()
    return _round(tenant, now, part) if _running(tenant, identity) else Round(now)


def add_up(tenant: str, identity: str, served: Sequence[Round]) -> dict[str, Any]:
    """End a sharded round. The reply is that of `step`."""
    if (run := _running(tenant, identity)) is None:
        return _REPLACED
    return _end_round(replace(run, shard_tasks=run.shard_tasks + len(served) + 2), together(served))


def _running(tenant: str, identity: str) -> BackfillRun | None:
    run = RUNS.get(run_key(tenant))
    return run if run and run.id == identity and run.running else None


def _shards(run: BackfillRun) -> list[QueueShard]:
    """None for a small round, which is cheaper in one piece and keeps the exact order of rank."""
    budget = settings.of(run.tenant)[BUDGET]
    if budget <= SHARDED_FROM or not run.last_round or run.last_round.meters < SHARDED_FROM:
        return []
    count = min(SHARDS * math.ceil(budget / (SHARDS * _SHARD_BUDGET)), _MAX_SHARDS)
    return [QueueShard(number, count) for number in range(count)]


def _end_round(run: BackfillRun, done: Round) -> dict[str, Any]:
    more = done.pressing or _has_work(run.tenant, clock.now() + _SOON)
    return _next_step(_save(_after(run, done, go_on=more)))


def _next_step(run: BackfillRun) -> dict[str, Any]:
    wait = math.ceil((run.due_at - clock.now()).total_seconds())
    return {"state": "running" if run.running else "idle", "wait": max(wait, 1)}


def _begin(tenant: str, due: datetime, unless_changed: BackfillRun | None) -> Round | None:
    """Take over from any execution. A few lost messages need no new one, which saves its cost."""
    run = BackfillRun(tenant, secrets.token_hex(8), clock.now(), running=True)

    def claim(transaction: Transaction) -> bool:
        if free := transaction.get(RUNS, run_key(tenant)) == unless_changed:
            transaction.put(RUNS, run)
        return free

    if not atomically(claim):
        return None
    done = _round(tenant, due)
    if _save(_after(run, done, go_on=done.pressing)).running:
        workflows.start("BACKFILL_MACHINE", f"{tenant}-{run.id}", {"tenant": tenant, "id": run.id})
    return done


def _round(tenant: str, due: datetime, part: QueueShard = WHOLE_QUEUE) -> Round:
    now, budget = clock.now(), part.share_of(settings.of(tenant)[BUDGET])
    deadline = time.monotonic() + _ROUND_SECONDS
    most = 2 * budget + 4  # not every turn sends a request
    found = chain(
        islice(due_by(tenant, due, most, ready=False, part=part), most),
        islice(due_by(tenant, now - STARVED_AFTER, budget, ready=True, part=part), budget),
        islice(best_ready(tenant, most, part), most),
    )
    line = in_order({turn.meter_no: turn for turn in found}.values(), budget, now)
    outcomes: list[TurnOutcome] = []
    requests = 0
    for turn in line:
        if requests == budget or time.monotonic() > deadline:
            break
        outcomes.append(_served(turn, crowded=len(line) > budget))
        requests += outcomes[-1].sent
    left = line[len(outcomes) :]
    _make_ready([turn for turn in left if not turn.ready and turn.due_at <= now])
    given_up = sum(each.given_up for each in outcomes)
    logger.info("backfill round", tenant=tenant, requests=requests, given_up=given_up)
    pressing = bool(left) or any(each.pressing for each in outcomes)
    return Round(now, len(outcomes), requests, given_up, pressing)


def _served(turn: BackfillQueueEntry, *, crowded: bool) -> TurnOutcome:
    try:
        return atomically(partial(serve, seen=turn, crowded=crowded))
    except Exception:  # one meter's fault must not cost the others their turn
        logger.exception("backfill turn failed", tenant=turn.tenant, meter_no=turn.meter_no)
        atomically(partial(_set_back, seen=turn))
        return TurnOutcome()


def _set_back(transaction: Transaction, seen: BackfillQueueEntry) -> None:
    if turn := transaction.get(TURNS, TURNS.key(seen)):
        transaction.put(TURNS, turn.resting(clock.now() + timedelta(minutes=1)))


def _make_ready(rested: list[BackfillQueueEntry]) -> None:
    """Those that found no room join the line by rank, and so make way for others that fall due."""

    def work(transaction: Transaction, seen: BackfillQueueEntry) -> None:
        if transaction.get(TURNS, TURNS.key(seen)) == seen:
            transaction.put(TURNS, replace(seen, ready=True))

    atomically_each(rested, work, prefetch=lambda seen: [(TURNS, TURNS.key(seen))])


def _has_work(tenant: str, by: datetime) -> bool:
    return any(any(due_by(tenant, by, 1, ready=ready)) for ready in (True, False))


def _pause(tenant: str) -> timedelta:
    return timedelta(milliseconds=settings.of(tenant)[ROUND_PAUSE])


def _free_at(tenant: str, run: BackfillRun) -> datetime:
    """When the sweep may start a round. A pause that was since shortened is not waited out."""
    due_at = run.due_at
    if run.last_round:
        due_at = min(due_at, run.last_round.started_at + _pause(tenant))
    return due_at + _OVERDUE if run.running else due_at


def _after(run: BackfillRun, done: Round, *, go_on: bool) -> BackfillRun:
    running = go_on and run.rounds + 1 < MAX_ROUNDS and run.shard_tasks < _MAX_SHARD_TASKS
    due_at = clock.now() + _pause(run.tenant)
    return replace(run, due_at=due_at, running=running, rounds=run.rounds + 1, last_round=done)


def _save(run: BackfillRun) -> BackfillRun:
    """A run that was taken over meanwhile is not stored, and stops."""

    def work(transaction: Transaction) -> BackfillRun:
        stored = transaction.get(RUNS, run_key(run.tenant))
        if stored is None or stored.id != run.id:
            return replace(run, running=False)
        transaction.put(RUNS, run)
        return run

    return atomically(work)
