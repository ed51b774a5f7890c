"""One meter's turn: settle its last request, give up what has lapsed, and ask for one piece."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from metergate.adapters import clock
from metergate.adapters.backfill import TURNS
from metergate.adapters.downlink import COMMANDS, command_key
from metergate.adapters.load_profile import GAPS, gaps_of
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.power import POWER_STATES, power_key
from metergate.adapters.store import Key, Transaction
from metergate.domain import backfill
from metergate.domain.backfill import SECOND, BackfillQueueEntry, Hold, OutstandingRequest
from metergate.domain.errors import ConflictError
from metergate.domain.gaps import Gap, Rank, Reason
from metergate.domain.meters import Lifecycle, Meter
from metergate.domain.power import PowerState
from metergate.domain.readings import Status
from metergate.domain.settings.backfill import ANSWER_SECONDS, ONLY_INSTALLED
from metergate.domain.times import Span
from metergate.services import settings
from metergate.services.devices import driver_of, link_for
from metergate.services.devices.driver import BackfillLink, Progress

_MAX_WRITES = 60
"""Leaves room in DynamoDB's 100 actions for a request. The next round does the rest."""
_LONGEST_LOOK = timedelta(minutes=5)
_UNHURRIED_REQUESTS = 2
"""A gap that needs no more is left to the sweep, which costs less than an execution."""


@dataclass(slots=True)
class TurnOutcome:
    sent: bool = False
    given_up: int = 0
    pressing: bool = False


def serve(transaction: Transaction, seen: BackfillQueueEntry, *, crowded: bool) -> TurnOutcome:
    """`seen` is from an index, and may be stale. `crowded` says that others wait for the budget."""
    meter_at, power_at = (
        meter_key(seen.tenant, seen.meter_no),
        power_key(seen.tenant, seen.meter_no),
    )
    last = [(COMMANDS, command_key(seen.tenant, seen.flight.command))] if seen.flight else []
    transaction.prefetch(
        [(TURNS, TURNS.key(seen)), (METERS, meter_at), (POWER_STATES, power_at), *last]
    )
    turn = transaction.get(TURNS, TURNS.key(seen))
    if turn is None:
        return TurnOutcome()
    meter = transaction.get(METERS, meter_at) or Meter(seen.tenant, seen.meter_no)
    power = transaction.get(POWER_STATES, power_at)
    serving = _Serving(transaction, meter, turn, clock.now())
    if following := serving.take(power, crowded=crowded):
        transaction.put(TURNS, following)
    elif not _has_unseen_gap(transaction, turn):
        transaction.delete(TURNS, TURNS.key(turn))
    return serving.outcome


def _has_unseen_gap(transaction: Transaction, turn: BackfillQueueEntry) -> bool:
    """A query may miss a gap whose transaction already shows in the turn. A guard cannot."""
    gap = transaction.guard(GAPS, Key(*turn.woken_for)) if turn.woken_for else None
    return gap is not None and gap.open


class _Serving:
    def __init__(
        self, transaction: Transaction, meter: Meter, turn: BackfillQueueEntry, now: datetime
    ) -> None:
        self.transaction, self.meter, self.turn, self.now = transaction, meter, turn, now
        self.rules = settings.of(meter.tenant)
        self.patience = SECOND * self.rules[ANSWER_SECONDS]
        self.gaps = [gap for gap in gaps_of(meter.tenant, meter.meter_no) if gap.open]
        self.outcome = TurnOutcome()

    def take(self, power: PowerState | None, *, crowded: bool) -> BackfillQueueEntry | None:
        """The meter's next turn, or None if it needs no more."""
        busy_until = self._settle_flight()
        for gap in list(self.gaps):
            if self.transaction.size > _MAX_WRITES:
                return self._back_in_line()
            self._review(gap, busy=busy_until is not None)
        if not self.gaps:
            return None
        if busy_until:
            return self._resting(busy_until)
        if self._is_dark(power):
            return self.turn.held(Hold.NO_POWER, self.now)
        barred = self.rules[ONLY_INSTALLED] and self.meter.lifecycle is not Lifecycle.INSTALL
        allowed = [gap for gap in self.gaps if gap.request or not barred]
        if not allowed:
            return self.turn.held(Hold.NOT_INSTALLED, self.now)
        due = [gap for gap in allowed if gap.due(self.now)]
        if not due:
            return self._resting(min(gap.retry_at or self.now for gap in allowed))
        best = backfill.next_gap(due)
        if crowded and best.priority < self.turn.rank.priority:  # it came up on a rank it has lost
            return self._back_in_line(best.rank)
        return self._ask(best)

    def _is_dark(self, power: PowerState | None) -> bool:
        """A power-up can be lost like any frame, so data from after the last gasp outranks it."""
        if power is None or power.powered:
            return False
        heard = self._link(self.gaps[0]).heard_until(self.gaps[0])
        return heard is None or heard <= power.observations[-1].time

    def _settle_flight(self) -> datetime | None:
        """Until when the meter's last request is still in flight."""
        if (flight := self.turn.flight) is None:
            return None
        link, served = self._link(flight.piece), [g for g in self.gaps if flight.serves(g)]
        match link.progress(flight):
            case Progress.ANSWERED:
                for gap in served:
                    self._replace(gap, link.after_answer(gap, flight.piece.span))
            case Progress.QUEUED if served or not link.withdraw(flight):
                self.turn = replace(self.turn, flight=replace(flight, queued=True))
                return self.now + min(max(self.now - flight.sent_at, self.patience), _LONGEST_LOOK)
            case Progress.UNANSWERED if served and (due := link.answer_due(flight)):
                # Look sooner too: the wait may be a guess, which other meters' answers replace.
                sooner = self.now + max(self.now - flight.sent_at, self.patience)
                return min(due, sooner) if self.now < due else None
            case Progress.UNANSWERED if served:
                if flight.queued:  # it may have gone on the air only now
                    flight = replace(flight, queued=False, answer_by=self.now + self.patience)
                    self.turn = replace(self.turn, flight=flight)
                return flight.answer_by if self.now < flight.answer_by else None
        self.turn = replace(self.turn, flight=None)
        return None

    def _review(self, gap: Gap, *, busy: bool) -> None:
        reason = backfill.reason_to_stop(gap, self.rules, self.now)
        if reason and not (busy and reason is Reason.NO_ANSWER):
            self._update(gap, gap.given_up(reason))
            return
        if gap.status is Status.DISCOVERED_MISSING:
            gap = self._update(gap, replace(gap, status=Status.MISSING))
        if not (edge := backfill.horizon(gap, self.rules, self.now)):
            return
        link = self._link(gap)
        if gap.span.until <= edge or link.obstacle(gap):
            self._update(gap, gap.given_up(Reason.TOO_OLD))
        elif (cut := link.boundary(gap, edge)) > gap.span.after:
            old = replace(gap, span=Span(gap.span.after, cut)).given_up(Reason.TOO_OLD)
            self._replace(gap, [old, replace(gap, span=Span(cut, gap.span.until))])

    def _ask(self, gap: Gap) -> BackfillQueueEntry | None:
        link = self._link(gap)
        if obstacle := link.obstacle(gap):
            self._update(gap, gap.given_up(obstacle))
            return self._back_in_line()
        if (parts := link.narrowed(gap)) != [gap]:
            self._replace(gap, parts)
            return self._back_in_line()
        piece = replace(gap, span=link.piece(gap))
        reach = (piece.span.until - piece.span.after) * (_UNHURRIED_REQUESTS - gap.attempts)
        lone = len(self.gaps) == 1 and gap.span.until - gap.span.after <= reach
        self._update(gap, backfill.asked(gap, self.rules, self.now))
        with suppress(ConflictError):  # a gateway's queue is full, which costs a try
            command = link.send(piece, self.turn.flight)
            flight = OutstandingRequest(command, piece, self.now, self.now + self.patience)
            self.turn, self.outcome.sent = replace(self.turn, flight=flight), True
        self.outcome.pressing = not (lone and driver_of(gap.device).answers_close_gaps)
        return self._resting(self.now + self.patience)

    def _resting(self, until: datetime) -> BackfillQueueEntry:
        return replace(self.turn.resting(until), rank=max(gap.rank for gap in self.gaps))

    def _back_in_line(self, rank: Rank | None = None) -> BackfillQueueEntry | None:
        self.outcome.pressing = bool(self.gaps)
        turn = replace(self.turn, rank=rank or self.turn.rank)
        return turn.woken(turn.rank, self.now) if self.gaps else None

    def _update(self, gap: Gap, changed: Gap) -> Gap:
        """For a change that leaves the span as it is."""
        self.transaction.put(GAPS, changed)
        self._note(gap, [changed])
        return changed

    def _replace(self, gap: Gap, parts: list[Gap]) -> None:
        if parts != [gap]:
            self.transaction.delete(GAPS, GAPS.key(gap))
            self._note(gap, self._link(gap).store(parts))

    def _note(self, gap: Gap, parts: list[Gap]) -> None:
        self.gaps.remove(gap)
        self.gaps += [part for part in parts if part.open]
        self.outcome.given_up += sum(not part.open for part in parts)

    def _link(self, gap: Gap) -> BackfillLink:
        return link_for(gap, self.transaction, self.meter, self.now)
