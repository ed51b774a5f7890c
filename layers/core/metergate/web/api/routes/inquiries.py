"""Reading a meter now, pinging it, and what came of either."""

from datetime import datetime
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from pydantic import BaseModel, Field

from metergate.adapters.inquiries import newest_inquiries, position
from metergate.domain.access import Actor, Permission
from metergate.domain.inquiries import (
    MAX_SECONDS,
    Mode,
    OnDemandRequest,
    Purpose,
    RequestOptions,
    RequestStatus,
)
from metergate.domain.power import Power
from metergate.services import meters, settings
from metergate.services.inquiries import asking, ending
from metergate.web.api.context import Body, Cursor, Limit, authorize, page
from metergate.web.api.routes.readings import ReadingView, reading_view

router = Router()


class NewPing(Body):
    seconds: int | None = Field(None, ge=1, le=MAX_SECONDS, description="The time allowed")


class NewRead(NewPing):
    profile: str | None = Field(None, max_length=100, description="Such as supervisory")


class InquiryView(BaseModel):
    id: str = Field(description="Also that of its downlink command, if it has one")
    meter_no: str
    fate: RequestStatus
    asked_by: str
    asked_at: datetime
    expires_at: datetime
    ended_at: datetime | None
    mode: Mode | None = Field(description="Of a read")
    readings: list[ReadingView] = Field(description="The answer to a read")
    power: Power | None = Field(description="The answer to a ping")
    error: str | None
    transaction_id: str | None
    delivery: str | None = Field(description="The notification of the outcome, if one is owed")


class ReadPage(BaseModel):
    reads: list[InquiryView]
    next: str | None


class PowerPingPage(BaseModel):
    pings: list[InquiryView]
    next: str | None


def _view(inquiry: OnDemandRequest) -> InquiryView:
    reply_to = inquiry.question.reply_to
    same = ("id", "fate", "asked_by", "asked_at", "expires_at", "ended_at", "power", "error")
    return InquiryView(
        meter_no=inquiry.meter.meter_no,
        mode=inquiry.question.mode,
        readings=[reading_view(each) for each in inquiry.readings],
        transaction_id=reply_to.transaction_id if reply_to else None,
        delivery=ending.delivery_of(inquiry),
        **{name: getattr(inquiry, name) for name in same},
    )


def _ask(actor: Actor, meter_no: str, question: RequestOptions) -> InquiryView:
    [outcome] = asking.ask(actor, [unquote(meter_no).strip()], question)
    if not isinstance(outcome, OnDemandRequest):
        raise outcome
    return _view(outcome)


def _list(
    actor: Actor, purpose: Purpose, meter_no: str, cursor: str | None, limit: int
) -> tuple[list[InquiryView], str | None]:
    meter = meters.get(actor.tenant, unquote(meter_no))
    found = newest_inquiries(actor.tenant, purpose, meter.meter_no, cursor or None)
    entries, following = page(found, limit, position, size=lambda each: 100 * len(each.readings))
    return [_view(each) for each in entries], following


@router.post("/tenants/<tenant>/meters/<meter_no>/reads", summary="Read a meter now")
def start_read(tenant: str, meter_no: str, body: NewRead | None = None) -> InquiryView:
    actor, body = authorize(tenant, Permission.BILLING_PING), body or NewRead.model_construct()
    question = asking.for_reading(settings.of(actor.tenant), body.profile, body.seconds)
    return _ask(actor, meter_no, question)


@router.get("/tenants/<tenant>/meters/<meter_no>/reads", summary="List a meter's on-demand reads")
def list_reads(tenant: str, meter_no: str, cursor: Cursor = None, limit: Limit = 100) -> ReadPage:
    actor = authorize(tenant, Permission.BILLING_PING)
    reads, following = _list(actor, Purpose.READ, meter_no, cursor, limit)
    return ReadPage(reads=reads, next=following)


@router.get("/tenants/<tenant>/reads/<identifier>", summary="Show an on-demand read")
def get_read(tenant: str, identifier: str) -> InquiryView:
    tenant = authorize(tenant, Permission.BILLING_PING).tenant
    return _view(asking.get(tenant, Purpose.READ, unquote(identifier).strip().lower()))


@router.post("/tenants/<tenant>/meters/<meter_no>/pings", summary="Ask a meter if it has power")
def start_power_ping(tenant: str, meter_no: str, body: NewPing | None = None) -> InquiryView:
    actor = authorize(tenant, Permission.OUTAGE_DETECTION)
    question = asking.for_power(settings.of(actor.tenant), body.seconds if body else None)
    return _ask(actor, meter_no, question)


@router.get("/tenants/<tenant>/meters/<meter_no>/pings", summary="List a meter's power pings")
def list_power_pings(
    tenant: str, meter_no: str, cursor: Cursor = None, limit: Limit = 100
) -> PowerPingPage:
    actor = authorize(tenant, Permission.OUTAGE_DETECTION)
    pings, following = _list(actor, Purpose.PING, meter_no, cursor, limit)
    return PowerPingPage(pings=pings, next=following)


@router.get("/tenants/<tenant>/pings/<identifier>", summary="Show a power ping")
def get_power_ping(tenant: str, identifier: str) -> InquiryView:
    tenant = authorize(tenant, Permission.OUTAGE_DETECTION).tenant
    return _view(asking.get(tenant, Purpose.PING, unquote(identifier).strip().lower()))
