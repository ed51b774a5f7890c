"""Exports: one meter's on demand, and a tenant's daily ones."""

import base64
import re
from datetime import date, datetime
from typing import Annotated
from urllib.parse import unquote

from aws_lambda_powertools.event_handler import Response
from aws_lambda_powertools.event_handler.api_gateway import Router
from aws_lambda_powertools.event_handler.openapi.params import Path, Query
from pydantic import BaseModel, Field

from metergate.adapters import exports
from metergate.domain.access import Permission
from metergate.domain.errors import NotFoundError
from metergate.domain.export_runs import ExportRun, RunState
from metergate.domain.exports import Content, Format, Period, Subject, parse_day, requested_period
from metergate.domain.text import member_named, shown
from metergate.protocols.exports import WRITERS
from metergate.services import meters
from metergate.services.exports import on_demand, runs
from metergate.web.api.context import Body, Limit, authorize, page

router = Router()

PIECE_BYTES = 3_000_000
"""In base64 this is 4 MB, within Lambda's reply of 6 MB."""

_BOUND = "A date, which is that whole local day, or a time, which is local unless it has an offset"
_CONTENT = "readings, as the devices sent them, or usage: intervals only, with estimates marked"

Start = Annotated[str | None, Query(alias="from", description=_BOUND)]
End = Annotated[str | None, Query(alias="to", description=_BOUND)]
Number = Annotated[int, Path(ge=1, lt=10**9)]


class Scope(BaseModel):
    subject: Subject
    period: Period


class NewRun(Body):
    day: str | None = Field(None, description="Left out, yesterday", examples=["2026-01-31"])


class RunView(BaseModel):
    number: int
    day: date
    state: RunState
    formats: list[Format]
    content: Content = Content.READINGS
    started_by: str
    started_at: datetime
    finished_at: datetime | None
    tasks_done: int
    tasks_left: int
    meters: int = Field(description="Those with readings in the files")
    late_days: int = Field(description="Meter-days other than `day` that are in the files")
    readings: int
    omitted: int = Field(description="Meters of which days are left out. The manifest says why")
    failures: int = Field(description="Failed tries of a task, and times that it stalled")
    error: str | None = Field(description="The last failure, until the export is complete")
    manifest: str | None = Field(description="Its S3 address, once the export is complete")


class RunPage(BaseModel):
    exports: list[RunView]
    next: str | None


class Piece(BaseModel):
    data: str = Field(description="Base64")
    next: int | None = Field(description="The offset of the next piece")


@router.get(
    "/tenants/<tenant>/meters/<meter_no>/export",
    summary="Export a meter's readings or usage as one file",
    responses={
        200: {
            "description": "The file. One past the limit is refused with 413, never cut short",
            "content": {each.media_type: {"schema": {}} for each in WRITERS.values()},
        }
    },
)
def export_meter(
    tenant: str,
    meter_no: str,
    format: Annotated[str, Query(description="csv, greenbutton or cmep")] = "csv",
    start: Start = None,
    end: End = None,
    content: Annotated[str, Query(description=_CONTENT)] = "readings",
) -> Response[str]:
    meter = meters.get(authorize(tenant, Permission.GET_METER_READ).tenant, unquote(meter_no))
    chosen = member_named(Format, "format", format)
    period = requested_period(start, end, on_demand.subject_of(meter).zone)
    name = f"{re.sub(r'[^A-Za-z0-9_-]', '_', meter.meter_no)}.{WRITERS[chosen].extension}"
    return Response(
        200,
        f"{WRITERS[chosen].media_type}; charset=utf-8",
        on_demand.document(meter, period, chosen, member_named(Content, "content", content)),
        {"Content-Disposition": f'attachment; filename="{name}"'},
    )


@router.get(
    "/tenants/<tenant>/meters/<meter_no>/export/scope",
    summary="Show what an export covers, to make a long one from the pages of readings",
)
def get_scope(tenant: str, meter_no: str, start: Start = None, end: End = None) -> Scope:
    meter = meters.get(authorize(tenant, Permission.GET_METER_READ).tenant, unquote(meter_no))
    subject = on_demand.subject_of(meter)
    return Scope(subject=subject, period=requested_period(start, end, subject.zone))


@router.post("/tenants/<tenant>/exports", summary="Export a day and all late data", status_code=202)
def start_export(tenant: str, body: NewRun | None = None) -> RunView:
    actor = authorize(tenant, Permission.OPERATE, Permission.GET_METER_READ)
    return _view(runs.start(actor, parse_day(body.day) if body and body.day else None))


@router.get("/tenants/<tenant>/exports", summary="List a tenant's exports, newest first")
def list_exports(
    tenant: str, cursor: Annotated[int | None, Query(ge=1, lt=10**9)] = None, limit: Limit = 100
) -> RunPage:
    found = exports.newest_runs(authorize(tenant, Permission.GET_METER_READ).tenant, cursor)
    entries, following = page(found, limit, lambda run: str(run.number))
    return RunPage(exports=[_view(run) for run in entries], next=following)


@router.get("/tenants/<tenant>/exports/<number>", summary="Show an export")
def get_export(tenant: str, number: Number) -> RunView:
    return _view(runs.get(authorize(tenant, Permission.GET_METER_READ).tenant, number))


@router.post(
    "/tenants/<tenant>/exports/<number>/abandon",
    summary="End an export that is stuck. The next one makes up for it",
)
def abandon_export(tenant: str, number: Number) -> RunView:
    actor = authorize(tenant, Permission.OPERATE, Permission.GET_METER_READ)
    return _view(runs.abandon(actor, number))


@router.get(
    "/tenants/<tenant>/exports/<number>/files/<name>",
    summary="Read a piece of manifest.json, or of a file that it lists",
)
def get_piece(
    tenant: str, number: Number, name: str, offset: Annotated[int, Query(ge=0, lt=2**40)] = 0
) -> Piece:
    run = runs.get(authorize(tenant, Permission.GET_METER_READ).tenant, number)
    is_name = re.fullmatch(r"[a-z][a-z0-9.-]{0,63}", name)
    found = exports.read(f"{run.folder}/{name}", offset, PIECE_BYTES) if is_name else None
    if found is None:
        raise NotFoundError(f"Export {number} has no file {shown(name)} with a byte {offset}")
    data, size = found
    end = offset + len(data)
    return Piece(data=base64.b64encode(data).decode(), next=end if end < size else None)


def _view(run: ExportRun) -> RunView:
    fields = {name: getattr(run, name) for name in RunView.model_fields}
    manifest = exports.location(run.manifest) if run.finished_at else None
    return RunView.model_validate(fields | {"manifest": manifest})
