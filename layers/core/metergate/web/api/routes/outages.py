"""Which meters are without power, and what each has been through."""

from datetime import datetime
from typing import Annotated
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import BaseModel, Field

from metergate.adapters.events import EVENTS
from metergate.adapters.power import outage_position, without_power
from metergate.adapters.store import joined
from metergate.domain.access import Permission
from metergate.domain.events import EventCode
from metergate.domain.power import Cause, Outage, Power
from metergate.domain.text import member_named
from metergate.domain.times import parse_period
from metergate.services import alarms, meters, power, settings
from metergate.web.api.context import Cursor, End, Limit, Start, authorize, page

router = Router()

CauseName = Annotated[str | None, Query(description=f"One of: {', '.join(Cause)}")]
# An event's position holds its argument, which is a meter's own text.
EventCursor = Annotated[str | None, Query(max_length=1024, description="`next` of the page before")]


class OutageView(BaseModel):
    meter_no: str
    started_at: datetime
    ended_at: datetime | None
    cause: Cause = Field(description="An unplanned outage is an incident")


class OutagePage(BaseModel):
    outages: list[OutageView]
    next: str | None


class PowerView(BaseModel):
    meter_no: str
    power: Power = Field(description="on, off, or unknown before any power event or ping")
    as_of: datetime | None = Field(description="The time of the newest power event or answer")
    outages: list[OutageView] = Field(description="The recent ones, newest first")


class MeterEventView(BaseModel):
    time: datetime
    code: EventCode
    argument: str | None


class MeterEventPage(BaseModel):
    events: list[MeterEventView]
    next: str | None


def _view(meter_no: str, outage: Outage) -> OutageView:
    return OutageView(
        meter_no=meter_no,
        started_at=outage.started_at,
        ended_at=outage.ended_at,
        cause=outage.cause,
    )


@router.get("/tenants/<tenant>/outages", summary="List the open outages, newest first")
def list_outages(
    tenant: str, cause: CauseName = None, cursor: Cursor = None, limit: Limit = 100
) -> OutagePage:
    tenant = authorize(tenant, Permission.GET_METER).tenant
    causes = [member_named(Cause, "cause", cause)] if cause else list(Cause)
    states, following = page(without_power(tenant, causes, cursor or None), limit, outage_position)
    outages = [_view(state.meter_no, state.outages()[-1]) for state in states]
    return OutagePage(outages=outages, next=following)


@router.get("/tenants/<tenant>/outages/history", summary="List outages by start, newest first")
def list_outage_history(
    tenant: str,
    start: Start = None,
    end: End = None,
    cursor: EventCursor = None,
    limit: Limit = 100,
) -> OutagePage:
    tenant = authorize(tenant, Permission.GET_METER).tenant
    first, last = parse_period(start, end, settings.zone_of(tenant))
    found, following = alarms.outages_begun(tenant, first, last, cursor or None, limit)
    return OutagePage(outages=[_view(*each) for each in found], next=following)


@router.get("/tenants/<tenant>/meters/<meter_no>/power", summary="Show a meter's power state")
def get_power(tenant: str, meter_no: str) -> PowerView:
    tenant = authorize(tenant, Permission.GET_METER).tenant
    state = power.state_of(meters.get(tenant, unquote(meter_no)))
    known = Power.ON if state.powered else Power.OFF
    return PowerView(
        meter_no=state.meter_no,
        power=known if state.observations else Power.UNKNOWN,
        as_of=state.observations[-1].time if state.observations else None,
        outages=[_view(state.meter_no, outage) for outage in reversed(state.outages())],
    )


@router.get(
    "/tenants/<tenant>/meters/<meter_no>/events", summary="List a meter's events, newest first"
)
def list_meter_events(
    tenant: str, meter_no: str, cursor: EventCursor = None, limit: Limit = 100
) -> MeterEventPage:
    tenant = authorize(tenant, Permission.GET_METER_READ).tenant
    partition = joined(tenant, "events", meters.get(tenant, unquote(meter_no)).meter_no)
    found = EVENTS.query(partition, after=cursor or None, descending=True)
    entries, following = page(found, limit, lambda event: EVENTS.key(event).sort)
    events = [MeterEventView.model_validate(each, from_attributes=True) for each in entries]
    return MeterEventPage(events=events, next=following)
