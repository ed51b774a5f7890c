"""Billing cycles, and whether their meters are ready to be billed."""

from datetime import date as Date  # noqa: N812 (a parameter is named date)
from datetime import datetime
from typing import Annotated
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import BaseModel, Field

from metergate.adapters import clock
from metergate.domain.access import Permission
from metergate.domain.billing import BillingWindow
from metergate.domain.errors import InvalidError
from metergate.domain.exports import local_day, parse_day
from metergate.domain.readiness import Obstacle
from metergate.domain.times import EARLIEST, LATEST
from metergate.services import billing_cycles, settings
from metergate.web.api.context import authorize
from metergate.web.api.routes.meters import ListCursor
from metergate.web.api.routes.readings import ReadingView, reading_view

router = Router()


class CycleList(BaseModel):
    cycles: list[str]


class HeldMeter(BaseModel):
    meter_no: str
    account_number: str | None
    address: str | None
    reason: Obstacle
    cause: str
    next_step: str
    reading: ReadingView | None = Field(description="The one in doubt, or the last good one")
    removed_at: datetime | None = Field(None, description="If it left by the billing date")


class Readiness(BaseModel):
    cycle: str
    date: Date
    checked: int = Field(description="The meters that this page looked at")
    ready: int = Field(description="Those of them that can be billed")
    earlier: int = Field(description="Those of them whose read only a kWhLookBack will find")
    days_back: int = Field(description="The least kWhLookBack that finds them all")
    meters: list[HeldMeter] = Field(description="Those that cannot")
    next: str | None = Field(description="Follow it even from an empty page")


@router.get("/tenants/<tenant>/billing-cycles", summary="List the billing cycles")
def list_cycles(tenant: str) -> CycleList:
    return CycleList(cycles=billing_cycles.names(authorize(tenant, Permission.GET_METER).tenant))


@router.get(
    "/tenants/<tenant>/billing-cycles/<cycle>/readiness",
    summary="List a cycle's meters that cannot be billed yet, and why",
)
def get_readiness(
    tenant: str,
    cycle: str,
    date: Annotated[str | None, Query(description="The billing date. Default: today")] = None,
    look_back: Annotated[
        int, Query(ge=0, le=366, description="How many days older a read may be, as kWhLookBack")
    ] = 1,
    cursor: ListCursor = None,
    limit: Annotated[int, Query(ge=1, le=200, description="The most meters to check")] = 100,
) -> Readiness:
    tenant = authorize(tenant, Permission.GET_METER, Permission.GET_METER_READ).tenant
    day = parse_day(date) if date else local_day(clock.now(), settings.zone_of(tenant))
    if not EARLIEST.year + 1 < day.year < LATEST.year:
        raise InvalidError(f"date {day} is no billing date")
    window, cycle = BillingWindow(day, look_back, look_back), unquote(cycle).strip()
    found = billing_cycles.check(tenant, cycle, window, cursor or None, limit)
    held = [
        HeldMeter(
            meter_no=served.meter.meter_no,
            account_number=served.account_number,
            address=served.location.address() if served.location else None,
            reason=hold.obstacle,
            cause=hold.cause,
            next_step=hold.next_step,
            reading=reading_view(hold.reading) if hold.reading else None,
            removed_at=hold.removed_at,
        )
        for served, hold in found.held
    ]
    checked = found.ready + len(held)
    return Readiness(
        cycle=cycle,
        date=day,
        checked=checked,
        ready=found.ready,
        earlier=found.earlier,
        days_back=found.days_back,
        meters=held,
        next=found.next,
    )
