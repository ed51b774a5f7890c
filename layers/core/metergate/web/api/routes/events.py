"""The fleet's alarms and other events."""

from datetime import datetime
from typing import Annotated
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import BaseModel, Field

from metergate.adapters.events import newest_alarms, newest_events, newest_events_of
from metergate.domain.access import Permission
from metergate.domain.events import ALARM_KINDS, AlarmKind, EventCode, MeterEvent
from metergate.domain.text import member_named
from metergate.domain.times import parse_period
from metergate.services import alarms, meters, settings
from metergate.services.search import indexing
from metergate.web.api.context import Body, End, Limit, Start, authorize
from metergate.web.api.routes.outages import EventCursor

router = Router()


class FleetEvent(BaseModel):
    id: str
    meter_no: str
    time: datetime
    code: EventCode
    argument: str | None
    kind: AlarmKind | None = Field(description="Null for an event that is no alarm")
    acknowledged_by: str | None
    acknowledged_at: datetime | None
    note: str | None


class FleetEventPage(BaseModel):
    events: list[FleetEvent]
    next: str | None = Field(description="Follow it even from an empty page")


class AlarmNote(Body):
    note: str = Field("", description="What was found or done")


def _view(event: MeterEvent) -> FleetEvent:
    word = event.acknowledged
    return FleetEvent(
        id=alarms.identifier(event),
        meter_no=event.meter_no,
        time=event.time,
        code=event.code,
        argument=event.argument,
        kind=ALARM_KINDS.get(event.code),
        acknowledged_by=word.by if word else None,
        acknowledged_at=word.at if word else None,
        note=word.note if word else None,
    )


@router.get("/tenants/<tenant>/events", summary="List the fleet's alarms, newest first")
def list_events(
    tenant: str,
    kind: Annotated[str, Query(description=f"One of: {', '.join(AlarmKind)}")] = "",
    code: Annotated[str, Query(description="Only this event, whether an alarm or not")] = "",
    meter_no: Annotated[str, Query(max_length=64)] = "",
    acknowledged: bool | None = None,
    everything: Annotated[bool, Query(alias="all", description="Routine events too")] = False,
    start: Start = None,
    end: End = None,
    cursor: EventCursor = None,
    limit: Limit = 100,
) -> FleetEventPage:
    tenant = authorize(tenant, Permission.GET_METER_READ).tenant
    codes = {member_named(EventCode, "code", code)} if code else set(EventCode)
    if kind or not (code or everything):
        kinds = {member_named(AlarmKind, "kind", kind)} if kind else set(AlarmKind)
        codes = {each for each in codes if ALARM_KINDS.get(each) in kinds}
    where = (*parse_period(start, end, settings.zone_of(tenant)), cursor or None)
    if meter_no:
        events = newest_events_of(tenant, meters.get(tenant, meter_no).meter_no, *where)
    elif codes <= ALARM_KINDS.keys() and indexing.catch_up(tenant, indexing.REQUEST_SECONDS):
        events = newest_alarms(tenant, {ALARM_KINDS[each] for each in codes}, acknowledged, *where)
    else:
        events = newest_events(tenant, *where)

    def is_wanted(event: MeterEvent) -> bool:
        return event.code in codes and acknowledged in (None, event.acknowledged is not None)

    found, following = alarms.page_of(events, is_wanted, limit)
    return FleetEventPage(events=[_view(each) for each in found], next=following)


@router.post("/tenants/<tenant>/events/<event_id>/acknowledge", summary="Acknowledge an alarm")
def acknowledge_event(tenant: str, event_id: str, body: AlarmNote | None = None) -> FleetEvent:
    actor = authorize(tenant, Permission.GET_METER_READ, Permission.OPERATE)
    return _view(alarms.acknowledge(actor, unquote(event_id).strip(), body.note if body else ""))
