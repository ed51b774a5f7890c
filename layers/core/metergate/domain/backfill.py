"""The rules of backfill: whose turn it is, what to ask for, and when to stop asking.

Meters take turns, and not their operations. So a meter has one request in flight, and one place
in the line however many gaps it has.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from enum import StrEnum
from itertools import pairwise
from typing import TYPE_CHECKING

from metergate.domain.esm.metadata import EndReadings, Metadata
from metergate.domain.frozen import frozen
from metergate.domain.gaps import Gap, Rank, Reason, midnights
from metergate.domain.gateway_commands import ScheduleEvent
from metergate.domain.settings import Settings
from metergate.domain.settings import backfill as setting
from metergate.domain.times import Span

if TYPE_CHECKING:
    from metergate.domain.gateways import Gateway

BACKSTER = "(backfill)"
"""Who queues a gateway's history requests. No user can have this name."""
LIFETIME = timedelta(days=92)
"""Three months. An operation is then given up, whatever became of its requests."""
STARVED_AFTER = timedelta(minutes=10)
SECOND = timedelta(seconds=1)

_QUICK_TRIES = 12
_TRIES_OF_NEWEST = 4
_PROBES_PER_PASS = 8
_LONGEST_PAUSE = timedelta(hours=6)


class Hold(StrEnum):
    """Why a meter is not being asked."""

    NO_POWER = "no_power"
    NOT_INSTALLED = "not_installed"


@frozen
class OutstandingRequest:
    """A meter's latest request."""

    command: str
    piece: Gap
    """Its operation, cut down to what was asked for."""
    sent_at: datetime
    answer_by: datetime
    queued: bool = False
    """It was still waiting for its collector or gateway at the last look."""

    def serves(self, gap: Gap) -> bool:
        whose = (gap.data_set, gap.request) == (self.piece.data_set, self.piece.request)
        return whose and not gap.span.within(self.piece.span).empty


@frozen
class BackfillQueueEntry:
    """A meter's place in the line. Every meter with an open operation has one."""

    tenant: str
    meter_no: str
    rank: Rank
    """No lower than that of its best operation."""
    due_at: datetime
    ready: bool = True
    """It has been due since `due_at`, and waits only for a round to have room."""
    flight: OutstandingRequest | None = None
    hold: Hold | None = None
    held_since: datetime | None = None
    woken_for: tuple[str, str] | None = None
    """The key of a gap that was written together with this entry."""

    def woken(self, rank: Rank, now: datetime) -> "BackfillQueueEntry":
        return replace(self, rank=max(self.rank, rank), due_at=min(self.due_at, now), ready=True)

    def resting(self, until: datetime) -> "BackfillQueueEntry":
        return replace(self, due_at=until, ready=False, hold=None, held_since=None)

    def held(self, hold: Hold, now: datetime) -> "BackfillQueueEntry":
        """The longer a hold has lasted, the less often it is looked at."""
        since = self.held_since or now
        pause = min(max(now - since, timedelta(minutes=1)), timedelta(hours=1))
        return replace(self.resting(now + pause), hold=hold, held_since=since)


@frozen
class Round:
    """What one round did."""

    started_at: datetime
    meters: int = 0
    requests: int = 0
    given_up: int = 0
    pressing: bool = False
    """More is to be done than to wait for the answers to a few lone requests."""


@frozen
class BackfillRun:
    """A tenant's present series of rounds. Only the execution that has its `id` may add to it."""

    tenant: str
    id: str
    due_at: datetime
    """No round starts before this."""
    running: bool = False
    rounds: int = 0
    last_round: Round | None = None
    shard_tasks: int = 0
    """How many tasks its sharded rounds have added to its execution's history."""


@frozen
class QueueShard:
    """One of `count` equal parts of a tenant's line. Each meter is in exactly one."""

    number: int = 0
    count: int = 1

    def share_of(self, budget: int) -> int:
        """The shares of all the shards add up to the budget."""
        return budget // self.count + (self.number < budget % self.count)


WHOLE_QUEUE = QueueShard()


def together(shards: Sequence[Round]) -> Round:
    return Round(
        min(each.started_at for each in shards),
        sum(each.meters for each in shards),
        sum(each.requests for each in shards),
        sum(each.given_up for each in shards),
        any(each.pressing for each in shards),
    )


def in_order(
    turns: Iterable[BackfillQueueEntry], budget: int, now: datetime
) -> list[BackfillQueueEntry]:
    """By rank, except that up to a quarter of the budget goes to those kept waiting longest."""
    ranked = sorted(turns, key=lambda turn: turn.rank, reverse=True)
    starved = [turn for turn in ranked if turn.due_at <= now - STARVED_AFTER]
    favoured = sorted(starved, key=lambda turn: turn.due_at)[: math.ceil(budget / 4)]
    names = {turn.meter_no for turn in favoured}
    others = [turn for turn in ranked if turn.meter_no not in names]
    room = budget - len(favoured)
    first = sorted(favoured + others[:room], key=lambda turn: turn.rank, reverse=True)
    return first + others[room:]


def next_gap(due: Sequence[Gap]) -> Gap:
    """Of one meter's. By rank, but one that meets only silence takes turns with the others."""
    return max(due, key=lambda gap: (-(gap.attempts // _TRIES_OF_NEWEST), gap.rank))


def asked(gap: Gap, rules: Settings, now: datetime) -> Gap:
    """Most silences are lost frames, so the first tries are quick. The rest outlast a fault."""
    doublings = min(max(gap.attempts + 1 - _QUICK_TRIES, 0), 20)
    pause = min(SECOND * rules[setting.ANSWER_SECONDS] * 2**doublings, _LONGEST_PAUSE)
    return replace(gap, attempts=gap.attempts + 1, retry_at=now + pause)


def reason_to_stop(gap: Gap, rules: Settings, now: datetime) -> Reason | None:
    if now >= gap.found_at + LIFETIME:
        return Reason.EXPIRED
    if gap.attempts >= rules[setting.ATTEMPTS] and gap.due(now):
        return Reason.NO_ANSWER
    return None


def horizon(gap: Gap, rules: Settings, now: datetime) -> datetime | None:
    """Up to when the gap lies outside the sliding period. An operator's request never does."""
    days = rules[setting.PERIOD_DAYS]
    edge = now - timedelta(days=days)
    return edge if days and not gap.request and gap.span.after < edge else None


def newest_piece(span: Span, metadata: Metadata, zone: tzinfo) -> Span:
    """The intervals to ask for next: the newest that are owed, and no more than one message's."""
    if metadata.ends_only and metadata.end_readings is EndReadings.MIDNIGHT:
        last = metadata.end_by(max(midnights(span, zone), default=span.until))
        return Span(last - metadata.step, last)
    last = metadata.end_by(span.until)
    earliest = last - metadata.step * metadata.intervals_per_message
    return Span(max(earliest, metadata.end_by(span.after)), last)


def next_piece(gap: Gap, metadata: Metadata, zone: tzinfo, rules: Settings) -> Span:
    """The newest piece, until that has met silence a few times. Then the others, oldest first.

    A meter may say nothing of a time for which it has nothing, and yet have what came before.
    """
    probe = gap.attempts - max(1, min(_TRIES_OF_NEWEST, rules[setting.ATTEMPTS] - 1))
    span = gap.span
    if probe < 0:
        return newest_piece(span, metadata, zone)
    if metadata.ends_only and metadata.end_readings is EndReadings.MIDNIGHT:
        ends = list(midnights(span, zone)) or [span.until]
        until = ends[_spread(probe, len(ends))]
    else:
        length, start = metadata.step * metadata.intervals_per_message, metadata.end_by(span.after)
        count = max(1, -((start - metadata.end_by(span.until)) // length))
        until = min(start + length * (_spread(probe, count) + 1), span.until)
    return newest_piece(Span(span.after, until), metadata, zone)


def _spread(probe: int, count: int) -> int:
    """Which of `count` pieces to try. Each pass crosses the whole gap, a piece further on."""
    stride = math.ceil(count / _PROBES_PER_PASS)
    passes, step = divmod(probe, math.ceil(count / stride))
    return min(step * stride + passes % stride, count - 1)


def longest_silence(gateway: "Gateway", rules: Settings) -> timedelta:
    """The most time between two summations that is no gap."""
    schedule = gateway.schedules.get(ScheduleEvent.SUMMATION)
    return SECOND * max(rules[setting.EAGLE_SILENCE], 2 * schedule.seconds if schedule else 0)


def silences(times: Sequence[datetime], longest: timedelta) -> list[Span]:
    """What lies strictly between neighbouring summations that are too far apart."""
    return [Span(a, b - SECOND) for a, b in pairwise(times) if b - a > longest]
