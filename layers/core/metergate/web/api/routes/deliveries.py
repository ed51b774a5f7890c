"""The fates of outbound notifications."""

from datetime import datetime
from typing import Annotated, Any
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import BaseModel, Field

from metergate.adapters.notifications import newest_notifications, position
from metergate.domain.access import Permission
from metergate.domain.errors import PermanentError
from metergate.domain.meters import MAX_METER_NO_LENGTH
from metergate.domain.notifications import DeliveryStatus, Notification
from metergate.domain.text import member_named
from metergate.services.delivery import outbox
from metergate.web.api.context import Cursor, Limit, authorize, page

router = Router()

FateName = Annotated[str | None, Query(description=f"One of: {', '.join(DeliveryStatus)}")]
MeterNo = Annotated[str | None, Query(max_length=MAX_METER_NO_LENGTH)]


class Delivery(BaseModel):
    id: str = Field(description="Also the objectID that the destination receives")
    type: str
    meter_no: str
    fate: DeliveryStatus
    transaction_id: str | None
    response_url: str | None
    raised_at: datetime
    tried_at: datetime | None
    due_at: datetime | None = Field(description="When the next try is due")
    tries: int
    recoveries: int
    remark: str | None = Field(description="Why the last try failed, or the destination's errors")


class DeliveryWithContent(Delivery):
    content: Any


class DeliveryPage(BaseModel):
    deliveries: list[Delivery]
    next: str | None


class ReplayOutcome(BaseModel):
    replayed: int
    next: str | None = Field(description="If set, call again with it as `cursor`")


def _view(notification: Notification) -> Delivery:
    lane = notification.lane
    names = Delivery.model_fields.keys() - {"type", "response_url"}
    own = {name: getattr(notification, name) for name in names}
    return Delivery(type=lane.type, response_url=lane.response_url, **own)


def _identifier(segment: str) -> str:
    return unquote(segment).strip().lower()


@router.get("/tenants/<tenant>/deliveries", summary="List notifications, newest first")
def list_deliveries(
    tenant: str,
    fate: FateName = None,
    meter_no: MeterNo = None,
    cursor: Cursor = None,
    limit: Limit = 100,
) -> DeliveryPage:
    tenant = authorize(tenant, Permission.OPERATE).tenant
    wanted = member_named(DeliveryStatus, "fate", fate) if fate else None
    found = newest_notifications(tenant, wanted, meter_no, cursor or None)
    entries, following = page(found, limit, position, size=lambda each: len(each.remark or ""))
    return DeliveryPage(deliveries=[_view(each) for each in entries], next=following)


@router.get("/tenants/<tenant>/deliveries/<identifier>", summary="Show a notification")
def get_delivery(tenant: str, identifier: str) -> DeliveryWithContent:
    actor = authorize(tenant, Permission.OPERATE, Permission.GET_METER_READ)
    notification = outbox.get(actor.tenant, _identifier(identifier))
    return DeliveryWithContent(**dict(_view(notification)), content=notification.content)


@router.post("/tenants/<tenant>/deliveries/<identifier>/replay", summary="Replay a notification")
def replay_delivery(tenant: str, identifier: str) -> Delivery:
    [outcome] = outbox.replay(authorize(tenant, Permission.OPERATE), [_identifier(identifier)])
    if isinstance(outcome, PermanentError):
        raise outcome
    return _view(outcome)


@router.post(
    "/tenants/<tenant>/deliveries/replay", summary="Replay all of one fate, a page at a time"
)
def replay_deliveries(
    tenant: str,
    fate: Annotated[
        str, Query(description=f"One of: {', '.join(DeliveryStatus)}")
    ] = DeliveryStatus.PARKED.value,
    meter_no: MeterNo = None,
    cursor: Cursor = None,
    limit: Limit = 500,
) -> ReplayOutcome:
    actor = authorize(tenant, Permission.OPERATE)
    wanted = member_named(DeliveryStatus, "fate", fate)
    found = newest_notifications(actor.tenant, wanted, meter_no, cursor or None)
    entries, following = page(found, limit, position)
    outcomes = outbox.replay(actor, [each.id for each in entries])
    return ReplayOutcome(
        replayed=sum(isinstance(o, Notification) for o in outcomes), next=following
    )
