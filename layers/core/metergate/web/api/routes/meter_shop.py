"""A meter's devices and installations, and the work that changes them."""

from datetime import datetime
from typing import Annotated
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from pydantic import BaseModel, Field

from metergate.adapters.store import Transaction
from metergate.domain.access import Permission
from metergate.domain.devices import GATEWAY, RADIO, Assignment, is_meter
from metergate.domain.errors import InvalidError, NotFoundError
from metergate.domain.exchanges import MAX_FACE_READS, Exchange, FaceRead
from metergate.domain.meter_details import checked_transponder
from metergate.domain.meters import Lifecycle, Meter
from metergate.domain.text import shown
from metergate.services import edits, gateways, meter_shop, meters, settings
from metergate.services.devices import history_of, refiling
from metergate.services.devices.tokens import TO_ISSUE
from metergate.web.api.context import Body, authorize
from metergate.web.api.routes.meters import DecimalText, MeterFields, MeterView, Number, When, saved
from metergate.web.api.routes.readings import ReadingView, reading_view

router = Router()


class AssignmentView(BaseModel):
    kind: str = Field(examples=[RADIO, GATEWAY])
    transponder_id: str | None
    gateway: str | None
    id: str = Field(description="The device's, whatever its kind")
    meter_no: str | None = Field(description="Null while its data is held for no meter")
    since: datetime | None = Field(description="Null reaches back without limit")
    until: datetime | None


class DeviceList(BaseModel):
    devices: list[AssignmentView] = Field(description="Oldest first")


class AnnouncementView(BaseModel):
    time: datetime
    meter_no: str


class RadioHistory(BaseModel):
    assignments: list[AssignmentView] = Field(description="All of time, oldest first")
    announcements: list[AnnouncementView] = Field(description="Each change of the meter it names")
    held_since: datetime | None


class NewDevice(Body):
    transponder_id: str | int | None = None
    gateway: str | None = Field(None, description="The MAC of a gateway that is registered")
    since: When = None


class InstallationView(BaseModel):
    service_location: str | None
    multiplier: DecimalText
    demand_multiplier: DecimalText
    since: datetime | None = Field(description="Null reaches back without limit")
    until: datetime | None
    reads: list[ReadingView] = Field(description="The opening read, and then the closing one")


class InstallationList(BaseModel):
    installations: list[InstallationView] = Field(description="Oldest first")


class RegisterValue(Body):
    value: Number
    quantity: str | None = Field(None, description="By default the meter's main register")
    unit: str | None = Field(None, description="By default that of the register's last reading")


Read = Annotated[
    Number | Annotated[list[RegisterValue], Field(max_length=MAX_FACE_READS)] | None,
    Field(description="The main register as its face shows it, or a list of registers"),
]


class Install(MeterFields):
    opening_read: Read = None


class Uninstall(Body):
    until: When = None
    closing_read: Read = None


class NewExchange(MeterFields):
    new_meter_no: str = Field(description="It is added if it is new. The other fields describe it")
    closing_read: Read = None
    opening_read: Read = None


Warnings = Annotated[list[str], Field(description="What is stored, but may be a slip")]


class ReadMeterView(MeterView):
    warnings: Warnings


class ExchangeOutcome(BaseModel):
    removed: MeterView
    installed: MeterView
    warnings: Warnings


def warnings_of(meter: Meter) -> list[str]:
    is_in = meter.lifecycle is Lifecycle.INSTALL
    return edits.warnings(meter) + (meter_shop.radio_warnings(meter) if is_in else [])


def _with_warnings(meter: Meter) -> ReadMeterView:
    return ReadMeterView(**dict(saved(meter)), warnings=warnings_of(meter))


def _assignment_view(each: Assignment) -> AssignmentView:
    kind, identity = each.device.kind, each.device.id
    return AssignmentView(
        kind=kind,
        transponder_id={RADIO: identity}.get(kind),
        gateway={GATEWAY: identity}.get(kind),
        id=identity,
        meter_no=each.meter_no if is_meter(each.meter_no) else None,
        since=each.since,
        until=each.until,
    )


def _devices(meter: Meter) -> DeviceList:
    return DeviceList(devices=[_assignment_view(each) for each in meter.device_history])


def _face_reads(read: str | int | list[RegisterValue] | None) -> tuple[FaceRead, ...]:
    if isinstance(read, list):
        return tuple(FaceRead(str(each.value), each.quantity, each.unit) for each in read)
    return () if read in (None, "") else (FaceRead(str(read)),)


@router.get("/tenants/<tenant>/meters/<meter_no>/devices", summary="List a meter's devices")
def list_devices(tenant: str, meter_no: str) -> DeviceList:
    return _devices(meters.get(authorize(tenant, Permission.GET_METER).tenant, unquote(meter_no)))


@router.post(
    "/tenants/<tenant>/meters/<meter_no>/devices",
    summary="Give a meter a device in place of its own, from whichever meter has it",
)
def assign_device(tenant: str, meter_no: str, body: NewDevice) -> DeviceList:
    actor = authorize(tenant, Permission.UPDATE_METER, *(TO_ISSUE if body.gateway else ()))
    meter = meters.get(actor.tenant, unquote(meter_no))
    if (body.transponder_id in (None, "")) == (not body.gateway):
        raise InvalidError("Give either transponder_id or gateway")
    if body.gateway:
        gateways.move(actor, body.gateway, meter.meter_no, None, replaces=True, since=body.since)
    else:
        meter_shop.fit_radio(actor, meter.meter_no, str(body.transponder_id), body.since)
    refiling.follow_up(actor.tenant)
    return _devices(meters.get(actor.tenant, meter.meter_no))


@router.get("/tenants/<tenant>/radios/<transponder_id>", summary="Show whose a radio's data is")
def get_radio_history(tenant: str, transponder_id: str) -> RadioHistory:
    tenant = authorize(tenant, Permission.GET_METER).tenant
    radio = checked_transponder(unquote(transponder_id), settings.of(tenant))
    history = history_of(Transaction(), tenant, radio)
    if not (history.claims or history.announcements):
        raise NotFoundError(f"Transponder {shown(radio.id)} has no meter, and has named none")
    return RadioHistory(
        assignments=[_assignment_view(each) for each in history.stretches()],
        announcements=[
            AnnouncementView(time=each.time, meter_no=each.meter_no) for each in history.changes
        ],
        held_since=history.held_since,
    )


@router.get(
    "/tenants/<tenant>/meters/<meter_no>/installations", summary="List where a meter has been"
)
def list_installations(tenant: str, meter_no: str) -> InstallationList:
    actor = authorize(tenant, Permission.GET_METER, Permission.GET_METER_READ)
    return InstallationList(
        installations=[
            InstallationView.model_validate(
                {
                    "service_location": each.location,
                    "multiplier": each.multiplier,
                    "demand_multiplier": each.demand_multiplier,
                    "since": each.since,
                    "until": each.until,
                    "reads": [reading_view(read) for read in each.entered],
                }
            )
            for each in meters.get(actor.tenant, unquote(meter_no)).installation_history
        ]
    )


@router.post("/tenants/<tenant>/meters/<meter_no>/install", summary="Put a meter into service")
def install_meter(tenant: str, meter_no: str, body: Install) -> ReadMeterView:
    actor = authorize(tenant, Permission.ADD_METER, Permission.UPDATE_METER)
    details = body.details(meter_no=unquote(meter_no))
    return _with_warnings(meter_shop.install(actor, details, _face_reads(body.opening_read)))


@router.post("/tenants/<tenant>/meters/<meter_no>/uninstall", summary="Take a meter out of service")
def uninstall_meter(tenant: str, meter_no: str, body: Uninstall) -> ReadMeterView:
    actor = authorize(tenant, Permission.UPDATE_METER)
    closing = _face_reads(body.closing_read)
    return _with_warnings(meter_shop.uninstall(actor, unquote(meter_no), body.until, closing))


@router.post("/tenants/<tenant>/meters/<meter_no>/exchange", summary="Exchange a meter for another")
def exchange_meter(tenant: str, meter_no: str, body: NewExchange) -> ExchangeOutcome:
    actor = authorize(tenant, Permission.ADD_METER, Permission.UPDATE_METER)
    reads = _face_reads(body.closing_read), _face_reads(body.opening_read)
    order = Exchange(unquote(meter_no), body.details(meter_no=body.new_meter_no), *reads)
    removed, installed = meter_shop.exchange(actor, order)
    return ExchangeOutcome(
        removed=MeterView.model_validate(removed),
        installed=saved(installed),
        warnings=warnings_of(removed) + warnings_of(installed),
    )
