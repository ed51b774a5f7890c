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
from metergate.domain.meter_details import CLEARABLE, MeterDetails
from metergate.domain.meters import Lifecycle, LogicalState, Meter, PlannedOutage, ServiceType
from metergate.domain.numbers import plain
from metergate.domain.power import Power
from metergate.domain.text import E, member_named
from metergate.services import meter_list, meter_shop, meters
from metergate.services.devices import refiling
from metergate.services.meter_list import Condition, ListedMeter, MeterFilter
from metergate.services.search import finding, indexing
from metergate.web.api.context import Body, Limit, authorize, page

router = Router()


DecimalText = Annotated[str | None, BeforeValidator(lambda value: value and plain(Decimal(value)))]
Number = Annotated[str | StrictInt, Field(examples=["40"])]
When = Annotated[
    str | None,
    Field(description="An ISO 8601 time or date, in the meter's zone unless it has an offset"),
]


class MeterSummary(BaseModel):
    account_number: str | None
    customer_name: str | None
    address: str | None
    billing_cycle: str | None
    condition: Condition
    power: Power = Field(description="on, off, or unknown before any power event or ping")
    last_heard_at: datetime | None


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
    details: MeterSummary | None = Field(None, description="With `details`, `q` or a filter")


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
    account_number: str | None = None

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
    next: str | None = Field(description="Follow it even from an empty page")
    indexing: bool = Field(default=False, description="Older meters are still being indexed")


Choice = Annotated[str, Query(max_length=64)]
Details = Annotated[bool, Query(description="Add the customer, the power and when it was heard")]
ListCursor = Annotated[str | None, Query(max_length=1000, description="`next` of the page before")]


def _choice(members: type[E], what: str, text: str) -> E | None:
    return member_named(members, what, text) if text.strip() else None


def _detailed(listed: ListedMeter) -> MeterView:
    served, location = listed.served, listed.served.location
    details = MeterSummary(
        account_number=served.account_number,
        customer_name=served.customer.name if served.customer else None,
        address=location.address() if location else None,
        billing_cycle=location.billing_cycle if location else None,
        condition=listed.condition,
        power=listed.power,
        last_heard_at=listed.last_heard_at,
    )
    return MeterView.model_validate(served.meter).model_copy(update={"details": details})


@router.get("/tenants/<tenant>/meters", summary="List meters by meter number, or search for them")
def list_meters(
    tenant: str,
    prefix: Annotated[str, Query(description="How the meter number starts")] = "",
    cursor: ListCursor = None,
    limit: Limit = 100,
    q: Annotated[
        str,
        Query(
            max_length=200,
            description="A meter's number or its start or end, a device, a location, an account, "
            "or words of a name or an address",
        ),
    ] = "",
    lifecycle: Choice = "",
    state: Choice = "",
    service_type: Choice = "",
    cycle: Choice = "",
    condition: Annotated[str, Query(description=f"One of: {', '.join(Condition)}")] = "",
    details: Details = False,
) -> MeterPage:
    actor = authorize(tenant, Permission.GET_METER)
    wanted = MeterFilter(
        _choice(Lifecycle, "lifecycle", lifecycle),
        _choice(LogicalState, "state", state),
        _choice(ServiceType, "service type", service_type),
        cycle.strip() or None,
        _choice(Condition, "condition", condition),
        prefix.strip(),
    )
    if (q := q.strip()) or details or wanted != MeterFilter(prefix=wanted.prefix):
        is_whole = not (q or cycle) or indexing.catch_up(actor.tenant, indexing.REQUEST_SECONDS)
        listed, following = meter_list.find(actor.tenant, q, wanted, cursor or None, limit)
        return MeterPage(meters=[*map(_detailed, listed)], next=following, indexing=not is_whole)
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
def get_meter(tenant: str, meter_no: str, details: Details = False) -> MeterView:
    meter = meters.get(authorize(tenant, Permission.GET_METER).tenant, unquote(meter_no))
    if details:
        return _detailed(meter_list.described(finding.served([meter]))[0])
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
