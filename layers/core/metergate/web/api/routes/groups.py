"""The meter groups that a CIS has made over MultiSpeak."""

from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from pydantic import BaseModel

from metergate.adapters.groups import groups_in_order
from metergate.domain.access import Permission
from metergate.domain.groups import MeterGroup
from metergate.services import groups
from metergate.web.api.context import Cursor, Limit, authorize, page

router = Router()


class MeterGroupSummary(BaseModel):
    name: str
    meters: int


class MeterGroupPage(BaseModel):
    groups: list[MeterGroupSummary]
    next: str | None


@router.get("/tenants/<tenant>/meter-groups", summary="List meter groups")
def list_groups(tenant: str, cursor: Cursor = None, limit: Limit = 100) -> MeterGroupPage:
    found = groups_in_order(authorize(tenant, Permission.GET_METER).tenant, cursor)
    summaries = (MeterGroupSummary(name=each.name, meters=len(each.meter_nos)) for each in found)
    entries, following = page(summaries, limit, lambda each: each.name)
    return MeterGroupPage(groups=entries, next=following)


@router.get("/tenants/<tenant>/meter-groups/<name>", summary="Show a meter group")
def get_group(tenant: str, name: str) -> MeterGroup:
    return groups.get(authorize(tenant, Permission.GET_METER).tenant, unquote(name))
