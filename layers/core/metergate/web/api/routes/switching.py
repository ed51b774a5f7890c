"""Connecting and disconnecting a meter, and what came of it."""

from datetime import datetime
from typing import Annotated
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from pydantic import BaseModel, BeforeValidator, Field

from metergate.adapters.store import Transaction
from metergate.adapters.switching import newest_switch_commands, position
from metergate.domain.access import Permission
from metergate.domain.inquiries import MAX_SECONDS
from metergate.domain.switching import (
    MAX_REASON_LENGTH,
    SwitchAction,
    SwitchCommand,
    SwitchOrder,
    SwitchOutcome,
    SwitchState,
    checked_reason,
)
from metergate.services import meters
from metergate.services.switching import ordering, results
from metergate.web.api.context import Body, Cursor, Limit, authorize, page

router = Router()

_AnyCase = BeforeValidator(lambda text: text.strip().lower() if isinstance(text, str) else text)


class NewSwitchCommand(Body):
    action: Annotated[SwitchAction, _AnyCase]
    reason: str = Field(
        min_length=1, max_length=MAX_REASON_LENGTH, description="For the audit trail"
    )
    seconds: int | None = Field(None, ge=1, le=MAX_SECONDS, description="Until it expires")


class SwitchCommandView(BaseModel):
    id: str = Field(description="Also that of its downlink command")
    meter_no: str
    action: SwitchAction
    reason: str
    fate: SwitchOutcome
    state: SwitchState = Field(description="As the meter answered this command")
    error: str | None
    asked_by: str
    asked_at: datetime
    expires_at: datetime
    sent_at: datetime | None
    ended_at: datetime | None
    transaction_id: str | None


class SwitchView(BaseModel):
    meter_no: str
    has_switch: bool
    protected: bool
    state: SwitchState = Field(description="The last that the meter confirmed")
    confirmed_at: datetime | None
    commands: list[SwitchCommandView] = Field(description="Newest first")
    next: str | None


def _view(command: SwitchCommand) -> SwitchCommandView:
    same = SwitchCommandView.model_fields.keys() - {"transaction_id"}
    return SwitchCommandView(
        transaction_id=command.reply_to.transaction_id if command.reply_to else None,
        **{name: getattr(command, name) for name in same},
    )


@router.post(
    "/tenants/<tenant>/meters/<meter_no>/switch", summary="Connect, disconnect or arm a meter"
)
def order_switch(tenant: str, meter_no: str, body: NewSwitchCommand) -> SwitchCommandView:
    actor = authorize(tenant, Permission.CONNECT_DISCONNECT)
    order = SwitchOrder(unquote(meter_no).strip(), body.action, checked_reason(body.reason))
    return _view(ordering.order_one(actor, order, body.seconds))


@router.get(
    "/tenants/<tenant>/meters/<meter_no>/switch", summary="Show a meter's switch and its commands"
)
def get_switch(tenant: str, meter_no: str, cursor: Cursor = None, limit: Limit = 100) -> SwitchView:
    meter = meters.get(authorize(tenant, Permission.GET_METER).tenant, unquote(meter_no))
    switch = results.switch_of(Transaction(), meter)
    found = newest_switch_commands(meter.tenant, meter.meter_no, cursor or None)
    commands, following = page(found, limit, position, size=lambda each: len(each.reason))
    return SwitchView(
        meter_no=meter.meter_no,
        has_switch=meter.has_switch,
        protected=meter.protected,
        state=switch.state,
        confirmed_at=switch.report.time if switch.report else None,
        commands=[_view(each) for each in commands],
        next=following,
    )


@router.get("/tenants/<tenant>/switch-commands/<identifier>", summary="Show a switch command")
def get_switch_command(tenant: str, identifier: str) -> SwitchCommandView:
    tenant = authorize(tenant, Permission.GET_METER).tenant
    return _view(results.get(tenant, unquote(identifier).strip().lower()))
