"""A synchronisation with the CIS: how it pages, and what it makes of a meter."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import field, replace
from datetime import datetime
from enum import StrEnum

from metergate.domain.errors import InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.meter_details import MeterDetails, new_meter, with_details
from metergate.domain.meters import Lifecycle, Meter, meter_not_found
from metergate.domain.settings import Settings
from metergate.domain.settings.meters import AMR_TYPE, BYPASS_INVENTORY
from metergate.domain.text import shown

MAX_CURSOR_LENGTH = 1024
MAX_ERRORS = 100
RETRIES = 3


class SyncSubject(StrEnum):
    METERS = "meters"
    LOCATIONS = "service-locations"


class State(StrEnum):
    WAITING = "waiting"
    """For the meters, which make the service locations known."""
    RUNNING = "running"
    STOPPED = "stopped"
    FAILED = "failed"
    COMPLETED = "completed"
    COMPLETED_WITH_ERRORS = "completed-with-errors"


class SyncOutcome(StrEnum):
    """None depends on whether the object was seen before, so a repeated page counts the same."""

    APPLIED = "applied"
    IGNORED = "ignored"
    """A meter of another AMRType."""
    SKIPPED = "skipped"
    """Not known here, and not to be added."""
    REFUSED = "refused"


@frozen
class Refusal:
    object_id: str | None
    reason: str


@frozen
class Paging:
    """What a page says about those to come."""

    cursor: str | None
    remaining: int
    """Negative if the CIS does not know."""
    empty: bool

    @property
    def is_last(self) -> bool:
        return self.remaining == 0 or (self.remaining < 0 and self.empty)


@frozen
class SyncRun:
    """The latest sync of one subject."""

    tenant: str
    subject: SyncSubject
    state: State
    started_by: str
    started_at: datetime
    updated_at: datetime
    execution: str
    """The one execution that may advance the run. Any other sees this, and ends."""
    cursor: str | None = None
    """The lastReceived of the next page. Every page before it is stored and counted."""
    landmark: str | None = None
    """An earlier cursor. Meeting it again shows a circle of any length (Brent's method)."""
    pages: int = 0
    remaining: int | None = None
    counts: dict[SyncOutcome, int] = field(default_factory=dict)
    errors: tuple[Refusal, ...] = ()
    failures: int = 0
    """Of the call for the next page."""
    reason: str | None = None
    """Why it is retrying, or why it ended early."""

    @property
    def is_active(self) -> bool:
        return self.state in (State.WAITING, State.RUNNING)

    def after_page(self, paging: Paging, outcomes: Sequence[SyncOutcome | Refusal]) -> "SyncRun":
        if not paging.is_last and paging.cursor in (None, self.cursor, self.landmark):
            return self.ended(State.FAILED, _stuck(paging.cursor))
        refusals = tuple(each for each in outcomes if isinstance(each, Refusal))
        counts = Counter(self.counts)
        counts.update(
            each if isinstance(each, SyncOutcome) else SyncOutcome.REFUSED for each in outcomes
        )
        finished = State.COMPLETED_WITH_ERRORS if counts[SyncOutcome.REFUSED] else State.COMPLETED
        return replace(
            self,
            state=finished if paging.is_last else self.state,
            cursor=paging.cursor or self.cursor,
            landmark=paging.cursor if (self.pages + 1).bit_count() == 1 else self.landmark,
            pages=self.pages + 1,
            remaining=0 if paging.is_last else paging.remaining if paging.remaining > 0 else None,
            counts=dict(counts),
            errors=(self.errors + refusals)[:MAX_ERRORS],
            failures=0,
            reason=None,
        )

    def after_failure(self, reason: str) -> "SyncRun":
        if self.failures >= RETRIES:
            return self.ended(State.FAILED, reason)
        return replace(self, failures=self.failures + 1, reason=reason)

    def ended(self, state: State, reason: str) -> "SyncRun":
        return replace(self, state=state, reason=reason, failures=0)


def _stuck(cursor: str | None) -> str:
    gave = f"gave {shown(cursor)} again" if cursor else "gave no LastSent or objectID"
    return (
        f"The cursor did not move: the CIS has more to send, but {gave}. "
        "Check that it honours lastReceived"
    )


def is_ours(details: MeterDetails, settings: Settings) -> bool:
    return (details.amr_type or "").casefold() == settings[AMR_TYPE].casefold()


def synced_meter(
    known: Meter | None, details: MeterDetails, settings: Settings, now: datetime
) -> Meter:
    """The meter, installed and up to date. One that may not be added is a NotFoundError."""
    if not details.meter_no:
        raise InvalidError("Missing required property meterNo")
    if known is None and not (details.transponder_id and settings[BYPASS_INVENTORY]):
        raise meter_not_found(details.meter_no)
    meter = known or new_meter(details.meter_no, settings)
    installed = meter if meter.lifecycle is Lifecycle.INSTALL else meter.installed(now)
    return with_details(installed, details, settings, new_radio=installed is not meter)
