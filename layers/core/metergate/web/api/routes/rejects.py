"""Input that could not be used."""

from dataclasses import replace
from typing import Annotated

from aws_lambda_powertools.event_handler.api_gateway import Router
from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import BaseModel

from metergate.adapters.rejects import newest_rejects, position
from metergate.domain.access import Permission
from metergate.domain.meters import MAX_METER_NO_LENGTH
from metergate.domain.rejects import Reject
from metergate.web.api.context import Cursor, Limit, authorize, caller, page

router = Router()


class RejectPage(BaseModel):
    rejects: list[Reject]
    next: str | None


@router.get("/tenants/<tenant>/rejects", summary="List rejected input, newest first")
def list_rejects(
    tenant: str,
    meter_no: Annotated[str | None, Query(max_length=MAX_METER_NO_LENGTH)] = None,
    cursor: Cursor = None,
    limit: Limit = 100,
) -> RejectPage:
    found = newest_rejects(authorize(tenant, Permission.OPERATE).tenant, meter_no, cursor or None)
    entries, following = page(found, limit, position, size=lambda reject: len(reject.content))
    if Permission.GET_METER_READ not in caller().permissions:  # the input may hold readings
        entries = [replace(reject, content="") for reject in entries]
    return RejectPage(rejects=entries, next=following)
