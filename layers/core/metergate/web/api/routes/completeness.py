"""How complete the data is, by day, and which meters have gone silent."""

from datetime import date, datetime
from typing import Annotated
from urllib.parse import unquote
from zoneinfo import ZoneInfo

from aws_lambda_powertools.event_handler.api_gateway import Router
from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import BaseModel, Field

from metergate.adapters import clock
from metergate.adapters.completeness import SURVEYS, day_totals, silent_meters, survey_key
from metergate.adapters.store import Transaction
from metergate.domain.access import Permission
from metergate.domain.completeness import Count, GapDiscoveryPass, Point, Tally, days_from
from metergate.domain.errors import InvalidError
from metergate.domain.exports import DAY, local_day, parse_day
from metergate.domain.settings.meters import TIME_ZONE
from metergate.domain.times import EARLIEST
from metergate.services import meters, settings
from metergate.services.backfill import coverage, survey
from metergate.web.api.context import Cursor, Limit, authorize, page

router = Router()

MAX_TENANT_DAYS = 800
MAX_METER_DAYS = 92
_SURVEY_SECONDS = 10

First = Annotated[
    str | None, Query(alias="from", description="A date. Default: a week before `to`")
]
Last = Annotated[str | None, Query(alias="to", description="A date, included. Default: today")]


class DayView(BaseModel):
    day: date = Field(description="In each meter's own time zone")
    percent: str | None = Field(description="Stored of expected. Null if none is expected")
    complete: bool
    meters: int
    complete_meters: int
    incomplete: list[str] = Field(description="Of a fleet, the first meters that are not complete")
    expected: int = Field(description="Sample points: stored, missing, given up and overdue")
    stored: int
    backfilled: int = Field(description="Of those stored")
    missing: int
    given_up: int
    overdue: int = Field(description="Since the last word of a meter that has gone silent")
    pending: int = Field(description="Not yet due, and so not expected")
    counted_at: datetime


class SurveyView(BaseModel):
    last: Count | None = Field(description="The last pass over the fleet that ended")
    current: Count | None = Field(description="The pass under way, as far as it has come")


class TenantCompleteness(SurveyView):
    days: list[DayView]


class MeterCompleteness(BaseModel):
    meter_no: str
    silent: bool
    heard_until: datetime | None = Field(description="Its newest sample point")
    days: list[DayView]


class SilentView(BaseModel):
    meter_no: str
    heard_until: datetime | None = Field(description="Null if it was never heard")


class SilentPage(BaseModel):
    meters: list[SilentView]
    next: str | None


def _day_view(day: date, tally: Tally, counted_at: datetime) -> DayView:
    return DayView(
        day=day,
        percent=None if tally.percent is None else str(tally.percent),
        complete=tally.complete_meters == tally.meters,
        meters=tally.meters,
        complete_meters=tally.complete_meters,
        incomplete=list(tally.incomplete),
        expected=tally.expected,
        stored=tally.stored,
        backfilled=tally.count(Point.BACKFILLED),
        missing=tally.count(Point.MISSING),
        given_up=tally.count(Point.GIVEN_UP),
        overdue=tally.count(Point.OVERDUE),
        pending=tally.count(Point.PENDING),
        counted_at=counted_at,
    )


def _days(start: str | None, end: str | None, zone: str, most: int) -> list[date]:
    """Those asked for that have begun."""
    today, earliest = local_day(clock.now(), ZoneInfo(zone)), EARLIEST.date()
    last = max(min(parse_day(end), today), earliest) if end else today
    first = max(parse_day(start), earliest) if start else last - 7 * DAY
    if first > last:
        raise InvalidError(f"from ({first}) is later than {last}, the last day of the range")
    if (last - first).days >= most:
        raise InvalidError(f"Ask for at most {most} days at a time")
    return days_from(first, last)


@router.get("/tenants/<tenant>/completeness", summary="Show the fleet's completeness by day")
def get_completeness(tenant: str, start: First = None, end: Last = None) -> TenantCompleteness:
    tenant = authorize(tenant, Permission.GET_METER_READ).tenant
    days = _days(start, end, settings.of(tenant)[TIME_ZONE], MAX_TENANT_DAYS)
    state = SURVEYS.get(survey_key(tenant)) or GapDiscoveryPass(tenant)
    totals = day_totals(tenant, days[0], days[-1])
    views = [_day_view(total.day, total.tally, total.counted_at) for total in totals]
    return TenantCompleteness(last=state.last, current=state.current, days=views)


@router.get(
    "/tenants/<tenant>/completeness/silent", summary="List the meters that have gone silent"
)
def list_silent_meters(tenant: str, cursor: Cursor = None, limit: Limit = 100) -> SilentPage:
    found = silent_meters(authorize(tenant, Permission.GET_METER_READ).tenant, cursor or None)
    entries, following = page(found, limit, lambda each: each.meter_no)
    views = [SilentView.model_validate(each, from_attributes=True) for each in entries]
    return SilentPage(meters=views, next=following)


@router.post(
    "/tenants/<tenant>/completeness/survey",
    summary="Begin or go on with a pass of gap discovery, which also counts completeness",
)
def run_survey(tenant: str) -> SurveyView:
    state = survey.advance(authorize(tenant, Permission.OPERATE).tenant, _SURVEY_SECONDS)
    return SurveyView(last=state.last, current=state.current)


@router.get(
    "/tenants/<tenant>/meters/<meter_no>/completeness", summary="Show a meter's completeness by day"
)
def get_meter_completeness(
    tenant: str, meter_no: str, start: First = None, end: Last = None
) -> MeterCompleteness:
    meter = meters.get(authorize(tenant, Permission.GET_METER_READ).tenant, unquote(meter_no))
    days = _days(start, end, meter.zone_name(settings.of(meter.tenant)), MAX_METER_DAYS)
    now = clock.now()
    found = coverage.examine(Transaction(), meter, days, now).coverage
    return MeterCompleteness(
        meter_no=meter.meter_no,
        silent=found.silent,
        heard_until=found.heard_until,
        days=[_day_view(day, tally, now) for day, tally in found.days.items()],
    )
