"""Meters."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, StrictInt

from metergate.adapters.meters import meters_in_order
from metergate.domain.access import Permission
from metergate.domain.errors import InvalidError
from metergate.domain.meters import (
    CLEARABLE,
    Lifecycle,
    LogicalState,
    Meter,
    MeterDetails,
    PlannedOutage,
    ServiceType,
)
from metergate.domain.numbers import plain
from metergate.services import meter_shop, meters
from metergate.services.devices import refiling
from metergate.web.api.context import Body, Cursor, Limit, authorize, page

router = Router()


DecimalText = Annotated[str | None, BeforeValidator(lambda value: value and plain(Decimal(value)))]
Number = Annotated[str | StrictInt, Field(examples=["40"])]
When = Annotated[
    str | None,
    Field(description="An ISO 8601 time or date, in the meter's zone unless it has an offset"),
]


class MeterView(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    tenant: str
    meter_no: str
    lifecycle: Lifecycle = Lifecycle.INVENTORY
    logical_state: LogicalState | None = None
    service_type: ServiceType = ServiceType.ELECTRIC
    transponder_id: str | None = None
    gateway: str | None = None
    service_location: str | None = None
    rate_code: str | None = None
    dials: int | None = None
    form: str | None = None
    time_zone: str | None = None
    installed_at: datetime | None = None
    modified_at: datetime | None = None
    moved_out_at: datetime | None = None
    planned_outages: tuple[PlannedOutage, ...] = ()
    multiplier: DecimalText = Field(None, description="Usage is readings times this. Null is 1")
    demand_multiplier: DecimalText = None
    retired_at: datetime | None = None
    has_switch: bool = False
    protected: bool = False


class MeterFields(Body):
    transponder_id: str | None = None
    service_type: str | None = Field(None, examples=["Electric", "Gas", "Water"])
    service_location: str | None = None
    rate_code: str | None = None
    dials: int | None = None
    form: str | None = None
    time_zone: str | None = Field(None, examples=["America/Chicago"])
    multiplier: Number | None = None
    demand_multiplier: Number | None = None
    since: When = None

    def details(self, **more: Any) -> MeterDetails:
        given = {name: getattr(self, name) for name in MeterFields.model_fields}
        for name in ("multiplier", "demand_multiplier"):
            given[name] = None if given[name] is None else str(given[name])
        return MeterDetails(**given, **more)


class SwitchFields(MeterFields):
    has_switch: StrictBool | None = Field(None, description="It can be connected and disconnected")
    protected: StrictBool | None = Field(
        None, description="It is never disconnected. Lifting this needs the permission Operate"
    )

    def details(self, **more: Any) -> MeterDetails:
        return super().details(has_switch=self.has_switch, protected=self.protected, **more)


class MeterChanges(SwitchFields):
    clear: list[str] = Field([], max_length=20, description=f"Of: {', '.join(CLEARABLE)}")


class NewMeter(SwitchFields):
    meter_no: str
    install: bool = Field(False, description="Put it into service, not into the inventory")


class MeterPage(BaseModel):
    meters: list[MeterView]
    next: str | None


@router.get("/tenants/<tenant>/meters", summary="List meters by meter number")
def list_meters(
    tenant: str,
    prefix: Annotated[str, Query(description="How the meter number starts")] = "",
    cursor: Cursor = None,
    limit: Limit = 100,
) -> MeterPage:
    actor = authorize(tenant, Permission.GET_METER)
    found = meters_in_order(actor.tenant, after=cursor, prefix=prefix.strip(), expected=limit)
    entries, following = page(found, limit, lambda meter: meter.meter_no)
    return MeterPage(meters=[MeterView.model_validate(each) for each in entries], next=following)


@router.post("/tenants/<tenant>/meters", summary="Add a meter", status_code=201)
def create_meter(tenant: str, body: NewMeter) -> MeterView:
    actor = authorize(tenant, Permission.ADD_METER)
    if body.since and not body.install:
        raise InvalidError("since is the date of an installation, so it needs install")
    return saved(meters.create(actor, body.details(meter_no=body.meter_no), install=body.install))


@router.get("/tenants/<tenant>/meters/<meter_no>", summary="Show a meter")
def get_meter(tenant: str, meter_no: str) -> MeterView:
    meter = meters.get(authorize(tenant, Permission.GET_METER).tenant, unquote(meter_no))
    return MeterView.model_validate(meter)


@router.patch("/tenants/<tenant>/meters/<meter_no>", summary="Change a meter")
def change_meter(tenant: str, meter_no: str, body: MeterChanges) -> MeterView:
    lifting = (Permission.OPERATE,) if body.protected is False else ()
    actor = authorize(tenant, Permission.UPDATE_METER, *lifting)
    return saved(meters.change(actor, unquote(meter_no), body.details(clear=tuple(body.clear))))


@router.delete("/tenants/<tenant>/meters/<meter_no>", summary="Delete a meter that has no readings")
def delete_meter(tenant: str, meter_no: str) -> MeterView:
    actor = authorize(tenant, Permission.ADD_METER, Permission.UPDATE_METER)
    return saved(meter_shop.delete(actor, unquote(meter_no)))


def saved(meter: Meter) -> MeterView:
    """The reply to a change, once whatever follows from it has been seen to."""
    refiling.follow_up(meter.tenant)
    return MeterView.model_validate(meter)
