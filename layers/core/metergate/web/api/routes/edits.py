"""Edits: replacing or voiding a reading."""

from datetime import datetime
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from pydantic import BaseModel, ConfigDict, Field, StrictFloat, StrictInt, StrictStr

from metergate.adapters.edits import edits_of, position
from metergate.domain.access import Permission
from metergate.domain.edits import Edit, EditRequest
from metergate.domain.numbers import plain
from metergate.domain.times import iso
from metergate.services import edits, meters
from metergate.web.api.context import Cursor, Limit, authorize, page

router = Router()

_PATH = "/tenants/<tenant>/meters/<meter_no>/edits"


class NewEdit(BaseModel):
    model_config = ConfigDict(extra="forbid")

    quantity: str = Field(description="As the list of readings names it")
    time: str = Field(description="The reading's time. In the meter's zone unless it has an offset")
    value: StrictStr | StrictInt | StrictFloat | None = Field(
        description="Before the multiplier, best as an exact decimal string. Null voids the reading"
    )
    reason: str
    unit: str | None = Field(None, description="Only if the time has the quantity in two units")
    seconds: int | None = Field(None, description="Only if it has intervals of two lengths")


class EditView(BaseModel):
    id: str
    quantity: str
    time: str
    value: str | None = Field(description="Null if the reading was voided")
    previous: str | None = Field(description="The value that was shown before")
    unit: str
    reason: str
    made_by: str
    made_at: datetime
    undone_by: str | None
    undone_at: datetime | None


class NewEditView(EditView):
    warnings: list[str] = Field(description="It is stored, though it may be a slip")


class EditPage(BaseModel):
    edits: list[EditView]
    next: str | None


@router.post(_PATH, summary="Replace or void a reading", status_code=201)
def make_edit(tenant: str, meter_no: str, body: NewEdit) -> NewEditView:
    actor = authorize(tenant, Permission.UPDATE_METER, Permission.GET_METER_READ)
    value = None if body.value is None else str(body.value)
    request = EditRequest(body.quantity, body.time, value, body.reason, body.unit, body.seconds)
    edit = edits.make(actor, unquote(meter_no), request)
    warnings = edits.warnings(meters.get(actor.tenant, edit.meter_no), [edit.reading])
    return NewEditView(**dict(_view(edit)), warnings=warnings)


@router.get(_PATH, summary="List a meter's edits, by the time of the reading")
def list_edits(tenant: str, meter_no: str, cursor: Cursor = None, limit: Limit = 100) -> EditPage:
    meter = meters.get(authorize(tenant, Permission.GET_METER_READ).tenant, unquote(meter_no))
    entries, following = page(edits_of(meter.tenant, meter.meter_no, after=cursor), limit, position)
    return EditPage(edits=[_view(each) for each in entries], next=following)


@router.delete(f"{_PATH}/<edit_id>", summary="Undo an edit")
def undo_edit(tenant: str, meter_no: str, edit_id: str) -> EditView:
    actor = authorize(tenant, Permission.UPDATE_METER, Permission.GET_METER_READ)
    return _view(edits.undo(actor, unquote(meter_no), edit_id))


def _view(edit: Edit) -> EditView:
    reading = edit.reading
    return EditView(
        id=str(edit.number),
        quantity=reading.quantity,
        time=iso(reading.time),
        value=None if reading.value is None else plain(reading.value),
        previous=None if edit.previous is None else plain(edit.previous),
        unit=reading.unit,
        reason=edit.reason,
        made_by=edit.made_by,
        made_at=edit.made_at,
        undone_by=edit.undone_by,
        undone_at=edit.undone_at,
    )
