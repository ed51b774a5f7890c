"""Importing meters, and what a CIS has said about their locations and customers."""

from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from pydantic import BaseModel, Field

from metergate.domain.access import Permission
from metergate.domain.customers import Customer
from metergate.domain.locations import ServiceLocation
from metergate.services import customers, inventory, locations
from metergate.services.devices import refiling
from metergate.services.inventory import Imported
from metergate.web.api.context import Body, authorize

router = Router()


class ImportRow(Body):
    """All text, so that a bad value fails its own row and not the request."""

    meter_no: str | None = None
    transponder_id: str | None = None
    service_type: str | None = None
    service_location: str | None = None
    rate_code: str | None = None
    dials: str | None = None
    form: str | None = None
    time_zone: str | None = None
    multiplier: str | None = None
    demand_multiplier: str | None = None
    has_switch: str | None = None
    protected: str | None = Field(None, description="An import can set it, and never lifts it")
    since: str | None = Field(None, description="When it was installed. It needs `install`")
    account_number: str | None = None
    customer_name: str | None = None
    first_name: str | None = None
    last_name: str | None = None
    address1: str | None = Field(None, description="With no service_location, one is made for it")
    address2: str | None = None
    city: str | None = None
    state: str | None = None
    zip: str | None = None
    billing_cycle: str | None = None


class Import(Body):
    meters: list[ImportRow] = Field(max_length=500)
    install: bool = Field(False, description="Put them into service, not into the inventory")
    dry_run: bool = Field(False, description="Say what would happen, and change nothing")


class RowOutcome(BaseModel):
    outcome: Imported | None = None
    error: str | None = None


class ImportOutcomes(BaseModel):
    meters: list[RowOutcome] = Field(description="In the order of the request")


@router.post("/tenants/<tenant>/meter-imports", summary="Create or change many meters")
def import_meters(tenant: str, body: Import) -> ImportOutcomes:
    actor = authorize(tenant, Permission.ADD_METER, Permission.UPDATE_METER)
    rows = [{name: text for name, text in row if text} for row in body.meters]
    outcomes = inventory.import_all(actor, rows, install=body.install, dry_run=body.dry_run)
    refiling.follow_up(actor.tenant)
    return ImportOutcomes(
        meters=[
            RowOutcome(outcome=each) if isinstance(each, Imported) else RowOutcome(error=str(each))
            for each in outcomes
        ]
    )


@router.get("/tenants/<tenant>/locations/<location_id>", summary="Show a service location")
def get_location(tenant: str, location_id: str) -> ServiceLocation:
    return locations.get(authorize(tenant, Permission.GET_METER).tenant, unquote(location_id))


@router.get("/tenants/<tenant>/customers/<customer_id>", summary="Show a customer")
def get_customer(tenant: str, customer_id: str) -> Customer:
    return customers.get(authorize(tenant, Permission.GET_METER).tenant, unquote(customer_id))
