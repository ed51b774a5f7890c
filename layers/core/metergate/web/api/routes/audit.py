"""The audit trail."""

from typing import Annotated

from aws_lambda_powertools.event_handler.api_gateway import Router
from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import BaseModel, Field

from metergate.domain.access import EVERY_TENANT, Permission
from metergate.domain.audit import AuditEntry, AuditSearch
from metergate.domain.errors import ForbiddenError
from metergate.domain.times import parse_period
from metergate.services import audit, settings
from metergate.web.api.context import Cursor, End, Limit, Start, authorize, caller

router = Router()

Noun = Annotated[str, Query(max_length=32, description="What was changed, such as meter")]
Subject = Annotated[str, Query(max_length=128, description="Which one, such as a meter number")]
Who = Annotated[str, Query(max_length=128, description="Who changed it")]


class AuditPage(BaseModel):
    entries: list[AuditEntry]
    next: str | None = Field(description="Follow it even from an empty page")


@router.get("/tenants/<tenant>/audit", summary="List a tenant's changes, newest first")
def list_changes(
    tenant: str,
    noun: Noun = "",
    subject: Subject = "",
    actor: Who = "",
    start: Start = None,
    end: End = None,
    cursor: Cursor = None,
    limit: Limit = 100,
) -> AuditPage:
    # Entries quote meters, devices and settings, so they need the right to see each of those.
    reader = authorize(tenant, Permission.GET_METER, Permission.OPERATE, Permission.CONFIGURE)
    return _page(reader.tenant, start, end, (noun, subject, actor), limit, cursor)


@router.get("/audit", summary="List the changes to users and shared settings, newest first")
def list_installation_changes(
    noun: Noun = "",
    subject: Subject = "",
    actor: Who = "",
    start: Start = None,
    end: End = None,
    cursor: Cursor = None,
    limit: Limit = 100,
) -> AuditPage:
    if not caller(Permission.MANAGE_USERS, Permission.CONFIGURE).sees(EVERY_TENANT):
        raise ForbiddenError("Access denied. Only a user of every tenant may see this trail")
    return _page(EVERY_TENANT, start, end, (noun, subject, actor), limit, cursor)


def _page(
    tenant: str,
    start: str | None,
    end: str | None,
    about: tuple[str, str, str],
    limit: int,
    cursor: str | None,
) -> AuditPage:
    noun, subject, actor = map(str.strip, about)
    first, last = parse_period(start, end, settings.zone_of(tenant))
    search = AuditSearch(first, last, audit.noun_named(noun), subject, actor)
    entries, following = audit.find(tenant, search, limit, cursor or None)
    return AuditPage(entries=entries, next=following)
