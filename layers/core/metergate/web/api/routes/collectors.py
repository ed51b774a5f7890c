"""Collectors and their tokens."""

from datetime import datetime
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from pydantic import BaseModel, Field

from metergate.adapters.collectors import collectors_in_order
from metergate.domain.access import Permission
from metergate.domain.collector_health import CollectorState, MeterHealth
from metergate.domain.collectors import Collector
from metergate.domain.credentials import DeviceToken
from metergate.services import collector_health, collectors
from metergate.services.collector_health import CollectorCondition
from metergate.services.devices.tokens import TO_ISSUE
from metergate.web.api.context import Body, Cursor, Limit, authorize, current_request, page

router = Router()


class NewCollector(Body):
    name: str = Field(examples=["north-tower"])


class CollectorView(BaseModel):
    name: str
    registered_at: datetime
    revoked: bool
    state: CollectorState
    last_contact: datetime | None = Field(description="Its last call, to within five minutes")
    reported_at: datetime | None = Field(
        default=None,
        description="When it last reported on itself. The fields that follow are from then",
    )
    version: str | None = None
    backlog: int | None = Field(
        default=None, description="Frames and intervals that it had yet to upload"
    )
    dropped: int | None = Field(
        default=None, description="Those that it lost because its spool was full"
    )
    spool_bytes: int | None = None
    damaged: int | None = Field(
        default=None, description="Records that it skipped since it started"
    )
    clock_drift_seconds: int | None = Field(
        default=None, description="By how much its clock was ahead"
    )
    meter_count: int | None = None
    troubled_count: int | None = Field(
        default=None, description="Meters with a problem, or not yet heard"
    )


class CollectorWithMeters(CollectorView):
    meters: list[MeterHealth] = Field(description="At most 1,000, the troubled first")


class CollectorWithToken(CollectorView):
    token: str = Field(description="The bearer token. It is shown only now")
    uplink_url: str
    downlink_url: str


class CollectorPage(BaseModel):
    collectors: list[CollectorView]
    next: str | None


def view_of(condition: CollectorCondition) -> CollectorView:
    collector, health = condition.collector, condition.health
    view = CollectorView(
        name=collector.name,
        registered_at=collector.registered_at,
        revoked=collector.token_hash is None,
        state=condition.state,
        last_contact=condition.last_contact,
    )
    if health is None:
        return view
    report = health.report
    told = {
        name: getattr(report, name) for name in CollectorView.model_fields if hasattr(report, name)
    }
    drift = round((report.clock - health.received_at).total_seconds()) if report.clock else None
    return view.model_copy(
        update=told | {"reported_at": health.received_at, "clock_drift_seconds": drift}
    )


def _view(collector: Collector) -> CollectorView:
    return view_of(*collector_health.conditions([collector]))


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
    return CollectorPage(
        collectors=[*map(view_of, collector_health.conditions(entries))], next=following
    )


@router.post("/tenants/<tenant>/collectors", summary="Register a collector", status_code=201)
def register_collector(tenant: str, body: NewCollector) -> CollectorWithToken:
    actor = authorize(tenant, *TO_ISSUE)
    return _with_token(*collectors.register(actor, body.name))


@router.get("/tenants/<tenant>/collectors/<name>", summary="Show a collector")
def get_collector(tenant: str, name: str) -> CollectorWithMeters:
    collector = collectors.get(authorize(tenant, Permission.OPERATE).tenant, unquote(name))
    [condition] = collector_health.conditions([collector])
    meters = [*condition.health.report.meters] if condition.health else []
    return CollectorWithMeters(**dict(view_of(condition)), meters=meters)


@router.post("/tenants/<tenant>/collectors/<name>/token", summary="Replace a collector's token")
def rotate_collector_token(tenant: str, name: str) -> CollectorWithToken:
    actor = authorize(tenant, *TO_ISSUE)
    return _with_token(*collectors.rotate_token(actor, unquote(name)))


@router.delete("/tenants/<tenant>/collectors/<name>/token", summary="Revoke a collector's token")
def revoke_collector_token(tenant: str, name: str) -> CollectorView:
    return _view(collectors.revoke_token(authorize(tenant, Permission.OPERATE), unquote(name)))
