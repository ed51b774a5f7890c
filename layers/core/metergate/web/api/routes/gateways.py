"""EAGLE gateways: their state, their meter and their tokens."""

from datetime import datetime
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from pydantic import BaseModel, Field

from metergate.adapters import clock
from metergate.adapters.gateways import gateways_in_order, held_position, held_readings
from metergate.domain.access import Permission
from metergate.domain.credentials import DeviceToken
from metergate.domain.gateway_status import DeviceInfo, MeterInfo, MeterMessage, NetworkInfo
from metergate.domain.gateways import Gateway, Model, zigbee_mac
from metergate.domain.numbers import plain
from metergate.domain.readings import Reading
from metergate.services import gateways
from metergate.services.devices import refiling
from metergate.services.devices.tokens import TO_ISSUE
from metergate.web.api.context import Body, Cursor, Limit, authorize, caller, current_request, page
from metergate.web.api.routes.meters import When

router = Router()


class Move(Body):
    meter_no: str
    meter_mac: str | None = Field(
        None, description="The meter's Zigbee MAC. By default it is learnt from the readings"
    )
    replaces: bool = Field(False, description="It takes the place of the meter's gateway")
    since: When = None


class NewGateway(Move):
    mac: str = Field(examples=["0xd8d5b9001001"])


class FastPollView(BaseModel):
    active: bool
    frequency: int = Field(description="Seconds")
    ends_at: datetime | None


class HeldReadingView(BaseModel):
    quantity: str
    time: datetime
    value: str | None
    unit: str


class HeldReadingPage(BaseModel):
    readings: list[HeldReadingView]
    next: str | None


class GatewayView(BaseModel):
    mac: str
    meter_no: str
    meter_mac: str | None
    registered_at: datetime
    detached_at: datetime | None = Field(description="Since when it has been no meter's")
    revoked: bool
    model: Model | None
    radio_mac: str | None
    last_heard_at: datetime | None = Field(description="Up to 5 minutes before the last upload")
    newest_summation_at: datetime | None
    clock_lag: int = Field(description="Seconds by which its own clock is known to be slow")
    device: DeviceInfo | None
    network: NetworkInfo | None
    meter: MeterInfo | None
    fast_poll: FastPollView | None
    message: MeterMessage | None
    unknown_fragments: dict[str, int] = Field(description="How many came, by name")
    other_meters: dict[str, datetime] = Field(
        description="Meters whose readings are held, by MAC, and when each was last heard"
    )
    unscaled_intervals: list[HeldReadingView] = Field(
        description="Profile data that waits for a summation to give its scale. "
        "Empty without the permission Get Meter Read"
    )


class MoveOutcome(BaseModel):
    gateway: GatewayView
    released: int = Field(description="Held readings that are now in the meter's series")
    more: bool = Field(description="Send the same request again to release the rest")


class GatewayWithToken(GatewayView):
    token: str = Field(description="Shown only now. It is also the password for Basic auth")
    upload_url: str


class GatewayPage(BaseModel):
    gateways: list[GatewayView]
    next: str | None


def _view(gateway: Gateway) -> GatewayView:
    may_read = Permission.GET_METER_READ in caller().permissions
    status, fast_poll = gateway.status, None
    if poll := status.fast_poll:
        active = poll.is_active(clock.now())
        fast_poll = FastPollView(active=active, frequency=poll.frequency, ends_at=poll.ends_at)
    return GatewayView(
        mac=gateway.mac,
        meter_no=gateway.meter_no,
        meter_mac=gateway.meter_mac,
        registered_at=gateway.registered_at,
        detached_at=gateway.detached_at,
        revoked=gateway.token_hash is None,
        model=gateway.model,
        radio_mac=gateway.radio_mac,
        last_heard_at=gateway.last_heard_at,
        newest_summation_at=gateway.newest_summation_at,
        clock_lag=gateway.clock_lag,
        device=status.device,
        network=status.network,
        meter=status.meter,
        fast_poll=fast_poll,
        message=status.message,
        unknown_fragments=gateway.unknown_fragments,
        other_meters=gateway.other_meters,
        unscaled_intervals=[_held_view(interval) for interval in gateway.unscaled if may_read],
    )


def _held_view(reading: Reading) -> HeldReadingView:
    value = None if reading.value is None else plain(reading.value)
    return HeldReadingView(
        quantity=reading.quantity, time=reading.time, value=value, unit=reading.unit
    )


def _with_token(gateway: Gateway, token: DeviceToken) -> GatewayWithToken:
    url = f"{current_request.get().base_url}/eagle/{token.text}"
    return GatewayWithToken(**dict(_view(gateway)), token=token.text, upload_url=url)


@router.get("/tenants/<tenant>/gateways", summary="List gateways")
def list_gateways(tenant: str, cursor: Cursor = None, limit: Limit = 100) -> GatewayPage:
    found = gateways_in_order(authorize(tenant, Permission.GET_METER).tenant, cursor or None)
    entries, following = page(found, limit, lambda g: g.mac, size=lambda g: len(repr(g)) // 4)
    return GatewayPage(gateways=[_view(gateway) for gateway in entries], next=following)


@router.post("/tenants/<tenant>/gateways", summary="Register a gateway", status_code=201)
def register_gateway(tenant: str, body: NewGateway) -> GatewayWithToken:
    actor = authorize(tenant, *TO_ISSUE)
    return _with_token(
        *gateways.register(
            actor, body.mac, body.meter_no, body.meter_mac, replaces=body.replaces, since=body.since
        )
    )


@router.get("/tenants/<tenant>/gateways/<mac>", summary="Show a gateway")
def get_gateway(tenant: str, mac: str) -> GatewayView:
    return _view(gateways.get(authorize(tenant, Permission.GET_METER).tenant, unquote(mac)))


@router.post("/tenants/<tenant>/gateways/<mac>/token", summary="Replace a gateway's token")
def rotate_gateway_token(tenant: str, mac: str) -> GatewayWithToken:
    return _with_token(*gateways.rotate_token(authorize(tenant, *TO_ISSUE), unquote(mac)))


@router.delete("/tenants/<tenant>/gateways/<mac>/token", summary="Revoke a gateway's token")
def revoke_gateway_token(tenant: str, mac: str) -> GatewayView:
    return _view(gateways.revoke_token(authorize(tenant, Permission.OPERATE), unquote(mac)))


@router.post("/tenants/<tenant>/gateways/<mac>/move", summary="Move a gateway to another meter")
def move_gateway(tenant: str, mac: str, body: Move) -> MoveOutcome:
    actor = authorize(tenant, *TO_ISSUE)
    gateway, released, more = gateways.move(
        actor, unquote(mac), body.meter_no, body.meter_mac, replaces=body.replaces, since=body.since
    )
    if not more:
        refiling.follow_up(actor.tenant)
    return MoveOutcome(gateway=_view(gateway), released=released, more=more)


@router.get(
    "/tenants/<tenant>/gateways/<mac>/held/<meter_mac>",
    summary="List the readings held from another meter, demand last",
)
def list_held_readings(
    tenant: str, mac: str, meter_mac: str, cursor: Cursor = None, limit: Limit = 100
) -> HeldReadingPage:
    gateway = gateways.get(authorize(tenant, Permission.GET_METER_READ).tenant, unquote(mac))
    other = zigbee_mac(unquote(meter_mac))
    found = held_readings(gateway.tenant, gateway.mac, other, cursor or None)
    entries, following = page(found, limit, held_position)
    return HeldReadingPage(readings=[_held_view(held.reading) for held in entries], next=following)
