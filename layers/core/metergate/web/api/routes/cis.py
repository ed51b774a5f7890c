"""The tenant's CIS: checking the connection, and synchronising with it."""

from datetime import datetime
from typing import Annotated, Any
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import BaseModel, Field

from metergate.adapters.http import NoAnswerError
from metergate.adapters.sync import runs_of
from metergate.domain.access import Permission
from metergate.domain.errors import ConflictError
from metergate.domain.settings.multispeak import CIS_VERSION
from metergate.domain.settings.outbound import CIS
from metergate.domain.sync import MAX_ERRORS, Refusal, SyncOutcome, SyncRun, SyncSubject
from metergate.domain.text import member_named
from metergate.protocols.multispeak.calls import Answer, SoapRequest
from metergate.protocols.multispeak.envelope import Version
from metergate.services import outbound, settings
from metergate.services.sync import control
from metergate.web.api.context import authorize

router = Router()

_MAX_CALL_SECONDS = 20  # API Gateway hangs up after 29

LastReceived = Annotated[str | None, Query(description="Start after this cursor")]


class DestinationPing(BaseModel):
    errors: list[str] = Field(description="What the CIS reports. Empty if all is well")


class Methods(BaseModel):
    methods: list[str]


class Sync(BaseModel):
    subject: SyncSubject
    state: str = Field(
        default="never-run",
        description="Or waiting, running, stopped, failed, completed, completed-with-errors",
    )
    reason: str | None = Field(default=None, description="Why it is retrying, or ended early")
    started_by: str | None = None
    started_at: datetime | None = None
    updated_at: datetime | None = None
    last_received: str | None = Field(default=None, description="Where it would resume")
    pages: int = 0
    remaining: int | None = None
    received: int = 0
    applied: int = 0
    ignored: int = Field(default=0, description="Meters of another AMRType")
    skipped: int = Field(default=0, description="Not known here, and not to be added")
    refused: int = 0
    errors: list[Refusal] = Field(default=[], description=f"The first {MAX_ERRORS} refusals")


class Syncs(BaseModel):
    syncs: list[Sync]


def _view(run: SyncRun) -> Sync:
    same = ("subject", "state", "reason", "started_by", "started_at", "updated_at", "pages")
    counts: dict[str, Any] = {outcome.value: run.counts.get(outcome, 0) for outcome in SyncOutcome}
    return Sync(
        last_received=run.cursor,
        remaining=run.remaining,
        received=sum(run.counts.values()),
        errors=list(run.errors),
        **{name: getattr(run, name) for name in same} | counts,
    )


def _subjects(segment: str) -> list[SyncSubject]:
    name = unquote(segment)
    return (
        list(SyncSubject) if name.lower() == "all" else [member_named(SyncSubject, "subject", name)]
    )


def _status(tenant: str, subjects: list[SyncSubject]) -> Syncs:
    views = {run.subject: _view(run) for run in runs_of(tenant)}
    return Syncs(syncs=[views.get(subject) or Sync(subject=subject) for subject in subjects])


def _ask(tenant: str, method: str) -> Answer:
    rules = settings.fresh(authorize(tenant, Permission.OPERATE).tenant)
    seconds = min(rules[CIS.timeout] / 1000, _MAX_CALL_SECONDS)
    try:
        request = SoapRequest(method, version=Version(rules[CIS_VERSION]))
        return outbound.ask(rules, CIS, request, seconds=seconds)
    except NoAnswerError as error:  # the CIS's trouble, which must not look like an outage of ours
        raise ConflictError(str(error)) from None


@router.post("/tenants/<tenant>/cis/ping", summary="Call the CIS's PingURL")
def ping_cis(tenant: str) -> DestinationPing:
    return DestinationPing(errors=[text for _, text in _ask(tenant, "PingURL").receipt.errors])


@router.get("/tenants/<tenant>/cis/methods", summary="Call the CIS's GetMethods")
def list_cis_methods(tenant: str) -> Methods:
    return Methods(
        methods=[name for each in _ask(tenant, "GetMethods").items if (name := each.text())]
    )


@router.get(
    "/tenants/<tenant>/cis/syncs/<subject>",
    summary="Show the sync of `meters`, `service-locations` or `all`",
)
def get_syncs(tenant: str, subject: str) -> Syncs:
    return _status(authorize(tenant, Permission.OPERATE).tenant, _subjects(subject))


@router.post("/tenants/<tenant>/cis/syncs/<subject>/start", summary="Start a sync", status_code=202)
def start_syncs(
    tenant: str,
    subject: str,
    last_meter: LastReceived = None,
    last_location: LastReceived = None,
    resume: Annotated[bool, Query(description="Go on from where it stopped or failed")] = False,
) -> Syncs:
    actor = authorize(tenant, Permission.OPERATE, Permission.ADD_METER, Permission.UPDATE_METER)
    cursors = {SyncSubject.METERS: last_meter, SyncSubject.LOCATIONS: last_location}
    runs = control.start(actor, {each: cursors[each] for each in _subjects(subject)}, resume=resume)
    return Syncs(syncs=[_view(run) for run in runs])


@router.post("/tenants/<tenant>/cis/syncs/<subject>/stop", summary="Stop a sync, if it is active")
def stop_syncs(tenant: str, subject: str) -> Syncs:
    actor, subjects = authorize(tenant, Permission.OPERATE), _subjects(subject)
    control.stop(actor, subjects)
    return _status(actor.tenant, subjects)
