"""Commands for EAGLE gateways, and their fates."""

from datetime import datetime
from typing import Any
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from pydantic import BaseModel, Field

from metergate.adapters import clock
from metergate.adapters.gateways import newest_commands
from metergate.domain.access import Permission
from metergate.domain.gateway_commands import (
    CommandName,
    GatewayCommand,
    GatewayCommandStatus,
    IntervalChannel,
    Order,
    ScheduleEvent,
)
from metergate.domain.text import member_named
from metergate.domain.times import parse_time
from metergate.services import gateway_commands, gateways
from metergate.web.api.context import Body, Cursor, Limit, authorize, page

router = Router()


class NewCommand(Body):
    name: str = Field(description=f"One of: {', '.join(CommandName)}")
    frequency: int | None = Field(
        None,
        description="Seconds. set_fast_poll: 1 to 255. "
        "set_schedule, and optionally get_history_data: 1 to 65535",
    )
    duration: int | None = Field(None, description="set_fast_poll: 0 to 15 minutes; 0 stops it")
    start: str | None = Field(None, description="get_history_data: an ISO 8601 time")
    end: str | None = Field(
        None, description="get_history_data, get_profile_data: an ISO 8601 time, by default now"
    )
    periods: int | None = Field(None, description="get_profile_data: 1 to 12")
    channel: str | None = Field(None, description="get_profile_data: Delivered or Received")
    event: str | None = Field(None, description=f"set_schedule: {', '.join(ScheduleEvent)}")
    enabled: bool | None = Field(None, description="set_schedule: by default true")


class CommandView(BaseModel):
    id: str
    name: CommandName
    parameters: dict[str, Any]
    state: GatewayCommandStatus
    detail: str | None = Field(description="The answer, or why it was refused or expired")
    queued_by: str
    queued_at: datetime
    sends: int
    sent_at: datetime | None
    answered_at: datetime | None
    expires_at: datetime


class CommandPage(BaseModel):
    commands: list[CommandView]
    next: str | None


def _order(body: NewCommand) -> Order:
    return Order(
        member_named(CommandName, "command", body.name),
        frequency=body.frequency,
        duration=body.duration,
        start=parse_time("start", body.start) if body.start else None,
        end=parse_time("end", body.end) if body.end else None,
        periods=body.periods,
        channel=member_named(IntervalChannel, "channel", body.channel) if body.channel else None,
        event=member_named(ScheduleEvent, "event", body.event) if body.event else None,
        enabled=body.enabled,
    )


def _view(command: GatewayCommand) -> CommandView:
    fate = command.fate(clock.now())
    silence = "No answer came" if command.sends else "No upload came that could carry it"
    return CommandView(
        id=command.id,
        name=command.order.name,
        parameters=command.order.parameters,
        state=fate,
        detail=silence
        if fate is GatewayCommandStatus.EXPIRED
        else command.answer or command.refusal,
        queued_by=command.queued_by,
        queued_at=command.queued_at,
        sends=command.sends,
        sent_at=command.sent_at,
        answered_at=command.answered_at,
        expires_at=command.expires_at,
    )


@router.post(
    "/tenants/<tenant>/gateways/<mac>/commands", summary="Queue a command", status_code=201
)
def queue_gateway_command(tenant: str, mac: str, body: NewCommand) -> CommandView:
    actor = authorize(tenant, Permission.OPERATE)
    return _view(gateway_commands.submit(actor, unquote(mac), _order(body)))


@router.get("/tenants/<tenant>/gateways/<mac>/commands", summary="List commands, newest first")
def list_gateway_commands(
    tenant: str, mac: str, cursor: Cursor = None, limit: Limit = 100
) -> CommandPage:
    gateway = gateways.get(authorize(tenant, Permission.GET_METER).tenant, unquote(mac))
    found = newest_commands(gateway.tenant, gateway.mac, cursor or None)
    entries, following = page(found, limit, lambda command: command.id)
    return CommandPage(commands=[_view(command) for command in entries], next=following)


@router.get("/tenants/<tenant>/gateways/<mac>/commands/<command_id>", summary="Show a command")
def get_gateway_command(tenant: str, mac: str, command_id: str) -> CommandView:
    actor = authorize(tenant, Permission.GET_METER)
    return _view(gateway_commands.get(actor.tenant, unquote(mac), unquote(command_id)))
