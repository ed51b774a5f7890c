"""Backfill: its operations, its rounds, and an operator's requests."""

from datetime import datetime
from enum import StrEnum
from typing import Annotated
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from pydantic import BaseModel, Field

from metergate.adapters.backfill import RUNS, TURNS, run_key, turn_key
from metergate.adapters.load_profile import gap_position, gaps_of, given_up_gaps, open_gaps
from metergate.adapters.store import get_all
from metergate.domain.access import Permission
from metergate.domain.backfill import BackfillQueueEntry, Hold, Round
from metergate.domain.gaps import MAX_PRIORITY, Gap, Reason
from metergate.domain.readings import Status
from metergate.domain.settings.backfill import ROUND_PAUSE
from metergate.domain.times import Span, parse_period
from metergate.services import meters, settings
from metergate.services.backfill import operations, rounds
from metergate.web.api.context import Body, Cursor, Limit, authorize, page

router = Router()

Priority = Annotated[int, Field(ge=0, le=MAX_PRIORITY, strict=True)]


class OperationState(StrEnum):
    OPEN = "open"
    GIVEN_UP = "given_up"


class OperationView(BaseModel):
    id: str = Field(description="Among its meter's. It lasts while the operation's start does")
    meter_no: str
    data_set: int | None = Field(description="Null for an EAGLE")
    gateway: str | None
    after: datetime = Field(description="The points are later than this")
    until: datetime = Field(description="And not later than this")
    channels: list[int] = Field(description="Empty for the reported ones")
    priority: int = Field(description="The highest goes first")
    status: Status = Field(description="-1 open, -5 just discovered, -2 given up")
    reason: Reason | None = Field(description="Why it was given up")
    initial: bool = Field(description="It lies before the meter's first message")
    requested_by: str | None
    found_at: datetime
    attempts: int = Field(description="Requests since it last shrank")
    retry_at: datetime | None
    command: str | None = Field(description="The id of its latest request")
    hold: Hold | None = Field(description="Why its meter is not being asked")


class OperationPage(BaseModel):
    operations: list[OperationView]
    next: str | None


class BackfillStatus(BaseModel):
    enabled: bool
    running: bool = Field(description="Whether an execution is repeating the rounds")
    last_round: Round | None


class PriorityChange(Body):
    priority: Priority | None = Field(description="Null returns it to the automatic one")


class RangeRequest(Body):
    start: str = Field(
        alias="from",
        min_length=1,
        description="Intervals that end after this time or midnight",
    )
    end: str | None = Field(
        None, alias="to", description="And by this, or on this date. Default: now"
    )
    data_set: int = Field(1, ge=1, le=255)
    channels: list[Annotated[int, Field(ge=1, le=255)]] = Field(
        [], max_length=255, description="Naming a masked channel is the only way to get it"
    )
    priority: Priority | None = None


def _view(gap: Gap, turn: BackfillQueueEntry | None) -> OperationView:
    flight = turn.flight if turn and gap.open else None
    return OperationView(
        id=gap.id,
        meter_no=gap.meter_no,
        data_set=gap.data_set or None,
        gateway=gap.gateway,
        after=gap.span.after,
        until=gap.span.until,
        channels=list(gap.channels),
        priority=gap.priority,
        status=gap.status,
        reason=gap.reason,
        initial=gap.initial,
        requested_by=gap.requested_by,
        found_at=gap.found_at,
        attempts=gap.attempts,
        retry_at=gap.retry_at,
        command=flight.command if flight and flight.serves(gap) else None,
        hold=turn.hold if turn and gap.open else None,
    )


def _views(gaps: list[Gap]) -> list[OperationView]:
    keys = (turn_key(gap.tenant, gap.meter_no) for gap in gaps if gap.open)
    turns = {turn.meter_no: turn for turn in get_all(TURNS, keys)}
    return [_view(gap, turns.get(gap.meter_no)) for gap in gaps]


@router.get(
    "/tenants/<tenant>/backfill", summary="List backfill operations, the first in line first"
)
def list_backfill(
    tenant: str,
    state: OperationState = OperationState.OPEN,
    meter_no: str | None = None,
    cursor: Cursor = None,
    limit: Limit = 100,
) -> OperationPage:
    tenant, is_open = authorize(tenant, Permission.OPERATE).tenant, state is OperationState.OPEN
    if meter_no:
        own = (
            g for g in gaps_of(tenant, meters.get(tenant, meter_no).meter_no) if g.open == is_open
        )
        rest = (gap for gap in own if not cursor or gap_position(gap) < cursor)
        found = iter(sorted(rest, key=gap_position, reverse=True))
    else:
        found = (open_gaps if is_open else given_up_gaps)(tenant, cursor or None)
    entries, following = page(found, limit, gap_position)
    return OperationPage(operations=_views(entries), next=following)


@router.get("/tenants/<tenant>/backfill/status", summary="Show whether backfill is at work")
def get_backfill_status(tenant: str) -> BackfillStatus:
    tenant = authorize(tenant, Permission.OPERATE).tenant
    run = RUNS.get(run_key(tenant))
    return BackfillStatus(
        enabled=bool(settings.of(tenant)[ROUND_PAUSE]),
        running=bool(run and run.running),
        last_round=run.last_round if run else None,
    )


@router.post("/tenants/<tenant>/backfill/run", summary="Run a backfill round now")
def run_backfill(tenant: str) -> Round:
    return rounds.run_now(authorize(tenant, Permission.OPERATE).tenant)


@router.post(
    "/tenants/<tenant>/meters/<meter_no>/backfill",
    summary="Ask a meter for a range, or for a masked channel",
    status_code=202,
)
def request_backfill(tenant: str, meter_no: str, body: RangeRequest) -> OperationPage:
    actor = authorize(tenant, Permission.OPERATE)
    zone = settings.zone_of(actor.tenant, meters.get(actor.tenant, unquote(meter_no)).time_zone)
    # Each end by itself: the request has its own words for a range that is backwards.
    span = Span(parse_period(body.start, None, zone)[0], parse_period(None, body.end, zone)[1])
    made = operations.request(
        actor, unquote(meter_no), span, body.data_set, body.channels, body.priority
    )
    return OperationPage(operations=_views(made), next=None)


@router.patch(
    "/tenants/<tenant>/meters/<meter_no>/backfill/<operation_id>",
    summary="Change a backfill operation's priority",
)
def prioritise_backfill(
    tenant: str, meter_no: str, operation_id: str, body: PriorityChange
) -> OperationView:
    actor = authorize(tenant, Permission.OPERATE)
    changed = operations.prioritise(actor, unquote(meter_no), unquote(operation_id), body.priority)
    return _views([changed])[0]


@router.delete(
    "/tenants/<tenant>/meters/<meter_no>/backfill/<operation_id>",
    summary="Cancel a backfill operation. Its points are given up",
)
def cancel_backfill(tenant: str, meter_no: str, operation_id: str) -> OperationView:
    actor = authorize(tenant, Permission.OPERATE)
    return _view(operations.cancel(actor, unquote(meter_no), unquote(operation_id)), None)
