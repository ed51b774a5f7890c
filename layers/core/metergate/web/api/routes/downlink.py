"""The fate of commands sent to meters."""

from datetime import datetime
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from pydantic import BaseModel, Field

from metergate.adapters import clock
from metergate.adapters.downlink import command_position, newest_commands
from metergate.domain.access import Permission
from metergate.domain.downlink import DownlinkCommand, DownlinkStatus
from metergate.services import downlink
from metergate.services.esm.radios import transponder_of
from metergate.web.api.context import Cursor, Limit, authorize, page

router = Router()


class DownlinkCommandView(BaseModel):
    id: str
    transponder: int
    collector: str | None
    request: str
    priority: int
    created_at: datetime
    expires_at: datetime
    fate: DownlinkStatus
    deliveries: int = Field(description="How often a collector has taken it")


class DownlinkPage(BaseModel):
    commands: list[DownlinkCommandView]
    next: str | None


def command_view(command: DownlinkCommand) -> DownlinkCommandView:
    return DownlinkCommandView.model_validate(command.at(clock.now()), from_attributes=True)


@router.get("/tenants/<tenant>/downlink/<command_id>", summary="Show a command to a meter")
def get_downlink_command(tenant: str, command_id: str) -> DownlinkCommandView:
    tenant = authorize(tenant, Permission.OPERATE).tenant
    return command_view(downlink.get(tenant, unquote(command_id).strip().lower()))


@router.get(
    "/tenants/<tenant>/meters/<meter_no>/downlink", summary="List a meter's commands, newest first"
)
def list_downlink_commands(
    tenant: str, meter_no: str, cursor: Cursor = None, limit: Limit = 100
) -> DownlinkPage:
    tenant = authorize(tenant, Permission.OPERATE).tenant
    found = newest_commands(tenant, transponder_of(tenant, unquote(meter_no)), cursor or None)
    entries, following = page(found, limit, command_position)
    return DownlinkPage(commands=[command_view(each) for each in entries], next=following)
