"""Pinging the meters of another head-end."""

from datetime import datetime
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from pydantic import BaseModel, Field

from metergate.adapters.inquiries import newest_remote_pings, position
from metergate.domain.access import Permission
from metergate.domain.power import Power
from metergate.domain.remote_pings import MAX_METERS, RemotePing, RemotePingStatus
from metergate.services import remote_pings
from metergate.web.api.context import Cursor, Limit, authorize, current_request, page
from metergate.web.api.routes.inquiries import NewPing

router = Router()


class NewRemotePing(NewPing):
    meter_nos: list[str] = Field(min_length=1, max_length=MAX_METERS)


class RemoteAnswer(BaseModel):
    meter_no: str
    power: Power | None = Field(description="null until the head-end says")
    time: datetime | None


class RemotePingView(BaseModel):
    id: str = Field(description="The transactionID")
    fate: RemotePingStatus
    asked_by: str
    asked_at: datetime
    expires_at: datetime
    tries: int
    error: str | None
    meters: list[RemoteAnswer]


class RemotePingPage(BaseModel):
    pings: list[RemotePingView]
    next: str | None


def _view(ping: RemotePing) -> RemotePingView:
    answers = [
        RemoteAnswer(meter_no=no, power=a.power if a else None, time=a.time if a else None)
        for no, a in ping.answers.items()
    ]
    own = {name: getattr(ping, name) for name in RemotePingView.model_fields.keys() - {"meters"}}
    return RemotePingView(meters=answers, **own)


@router.post("/tenants/<tenant>/remote-pings", summary="Ping meters of another head-end")
def start_remote_ping(tenant: str, body: NewRemotePing) -> RemotePingView:
    actor, base_url = authorize(tenant, Permission.OUTAGE_DETECTION), current_request.get().base_url
    return _view(remote_pings.start(actor, body.meter_nos, body.seconds, base_url))


@router.get("/tenants/<tenant>/remote-pings", summary="List pings of another head-end")
def list_remote_pings(tenant: str, cursor: Cursor = None, limit: Limit = 100) -> RemotePingPage:
    found = newest_remote_pings(
        authorize(tenant, Permission.OUTAGE_DETECTION).tenant, cursor or None
    )
    entries, following = page(found, limit, position, size=lambda each: 100 * len(each.answers))
    return RemotePingPage(pings=[_view(each) for each in entries], next=following)


@router.get(
    "/tenants/<tenant>/remote-pings/<identifier>", summary="Show a ping of another head-end"
)
def get_remote_ping(tenant: str, identifier: str) -> RemotePingView:
    tenant = authorize(tenant, Permission.OUTAGE_DETECTION).tenant
    return _view(remote_pings.get(tenant, unquote(identifier)))
