"""Collectors and their tokens."""

from datetime import datetime
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from pydantic import BaseModel, Field

from metergate.adapters.collectors import collectors_in_order
from metergate.domain.access import Permission
from metergate.domain.collectors import Collector
from metergate.domain.credentials import DeviceToken
from metergate.services import collectors
from metergate.services.devices.tokens import TO_ISSUE
from metergate.web.api.context import Body, Cursor, Limit, authorize, current_request, page

router = Router()


class NewCollector(Body):
    name: str = Field(examples=["north-tower"])


class CollectorView(BaseModel):
    name: str
    registered_at: datetime
    revoked: bool


class CollectorWithToken(CollectorView):
    token: str = Field(description="The bearer token. It is shown only now")
    uplink_url: str
    downlink_url: str


class CollectorPage(BaseModel):
    collectors: list[CollectorView]
    next: str | None


def _view(collector: Collector) -> CollectorView:
    revoked = collector.token_hash is None
    return CollectorView(
        name=collector.name, registered_at=collector.registered_at, revoked=revoked
    )


def _with_token(collector: Collector, token: DeviceToken) -> CollectorWithToken:
    field = f"{current_request.get().base_url}/field/v1"
    return CollectorWithToken(
        **dict(_view(collector)),
        token=token.text,
        uplink_url=f"{field}/uplink",
        downlink_url=f"{field}/downlink",
    )


@router.get("/tenants/<tenant>/collectors", summary="List collectors")
def list_collectors(tenant: str, cursor: Cursor = None, limit: Limit = 100) -> CollectorPage:
    found = collectors_in_order(authorize(tenant, Permission.OPERATE).tenant, cursor or None)
    entries, following = page(found, limit, lambda collector: collector.name)
    return CollectorPage(collectors=[_view(each) for each in entries], next=following)


@router.post("/tenants/<tenant>/collectors", summary="Register a collector", status_code=201)
def register_collector(tenant: str, body: NewCollector) -> CollectorWithToken:
    actor = authorize(tenant, *TO_ISSUE)
    return _with_token(*collectors.register(actor, body.name))


@router.get("/tenants/<tenant>/collectors/<name>", summary="Show a collector")
def get_collector(tenant: str, name: str) -> CollectorView:
    return _view(collectors.get(authorize(tenant, Permission.OPERATE).tenant, unquote(name)))


@router.post("/tenants/<tenant>/collectors/<name>/token", summary="Replace a collector's token")
def rotate_collector_token(tenant: str, name: str) -> CollectorWithToken:
    actor = authorize(tenant, *TO_ISSUE)
    return _with_token(*collectors.rotate_token(actor, unquote(name)))


@router.delete("/tenants/<tenant>/collectors/<name>/token", summary="Revoke a collector's token")
def revoke_collector_token(tenant: str, name: str) -> CollectorView:
    return _view(collectors.revoke_token(authorize(tenant, Permission.OPERATE), unquote(name)))
