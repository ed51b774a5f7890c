"""`metergate readings`."""

from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer

from metergate.domain.readings import Series
from metergate_tools.cli.output import (
    AsJson,
    End,
    Limit,
    Start,
    connect,
    in_words,
    limited,
    print_outcome,
    print_rows,
    warn,
)

app = typer.Typer(
    name="readings", help="List and correct a meter's readings.", no_args_is_help=True
)

_COLUMNS = ("time", "quantity", "value", "unit", "status", "flags", "rivals")
_EDIT_COLUMNS = ("id", "time", "quantity", "previous", "value", "reason", "made_by", "undone_by")

MeterNo = Annotated[str, typer.Argument(help="The meter number.")]
Quantity = Annotated[str, typer.Argument(help="As `readings list` names it: delivered_kwh, say.")]
Time = Annotated[str, typer.Argument(help="The reading's time, as `readings list` shows it.")]
Reason = Annotated[str, typer.Option(help="Why. It is kept in the audit trail.")]
Unit = Annotated[str | None, typer.Option(help="If that time has the quantity in two units.")]
Seconds = Annotated[int | None, typer.Option(help="If that time has intervals of two lengths.")]


@app.command("list")
def list_readings(
    meter_no: MeterNo,
    start: Start = None,
    end: End = None,
    series: Annotated[
        Series | None, typer.Option(case_sensitive=False, help="Only this kind.")
    ] = None,
    missing: Annotated[bool, typer.Option("--missing", help="Only missing points.")] = False,
    limit: Limit = 1000,
    as_json: AsJson = False,
    quantity: Annotated[str | None, typer.Option(help="Only this one: delivered_kwh, say.")] = None,
    local: Annotated[bool, typer.Option("--local", help="Show times in the meter's zone.")] = False,
) -> None:
    """List readings, oldest first. An interval is stamped at its end."""
    from metergate_tools.client import segment

    query = {"from": start, "to": end, "series": series and series.value, "limit": 5000}
    found = connect().each(f"meters/{segment(meter_no)}/readings", "readings", **query)
    wanted = (row for row in found if not quantity or row["quantity"] == quantity.strip().lower())
    rows = limited((row for row in wanted if row["value"] is None or not missing), limit)
    if local:
        zone = ZoneInfo(
            connect().get(f"meters/{segment(meter_no)}/export/scope")["subject"]["time_zone"]
        )
        times = (datetime.fromisoformat(row["time"]).astimezone(zone) for row in rows)
        rows = [{**row, "time": time.isoformat()} for row, time in zip(rows, times, strict=True)]
    if not as_json:
        rows = [
            {**row, "rivals": [r["value"] for r in row["rivals"]]}
            for row in in_words(rows, as_json)
        ]
    print_rows(rows, _COLUMNS, as_json)


@app.command("edit")
def edit_reading(
    meter_no: MeterNo,
    quantity: Quantity,
    time: Time,
    value: Annotated[str, typer.Argument(help="The right value, before the multiplier.")],
    reason: Reason,
    unit: Unit = None,
    seconds: Seconds = None,
    as_json: AsJson = False,
) -> None:
    """Replace a reading's value, or fill in one that is missing. The device's value is kept."""
    body = {"quantity": quantity, "time": time, "value": value, "reason": reason}
    edit = connect().post(_edits(meter_no), body | {"unit": unit, "seconds": seconds})
    print_outcome(
        f"Edit {edit['id']}: {_point(edit)} is now {edit['value']} {edit['unit']}.", edit, as_json
    )
    warn(*edit["warnings"])


@app.command("void")
def void_reading(
    meter_no: MeterNo,
    quantity: Quantity,
    time: Time,
    reason: Reason,
    unit: Unit = None,
    seconds: Seconds = None,
    as_json: AsJson = False,
) -> None:
    """Stop a reading from counting. The device's value is kept."""
    body = {"quantity": quantity, "time": time, "value": None, "reason": reason}
    edit = connect().post(_edits(meter_no), body | {"unit": unit, "seconds": seconds})
    print_outcome(f"Edit {edit['id']}: {_point(edit)} is voided.", edit, as_json)


@app.command("edits")
def list_edits(meter_no: MeterNo, limit: Limit = 1000, as_json: AsJson = False) -> None:
    """List a meter's edits, those that were undone too."""
    print_rows(limited(connect().each(_edits(meter_no), "edits"), limit), _EDIT_COLUMNS, as_json)


@app.command("undo")
def undo_edit(
    meter_no: MeterNo,
    edit_id: Annotated[int, typer.Argument(help="The id that `readings edits` shows.")],
    as_json: AsJson = False,
) -> None:
    """Undo an edit."""
    edit = connect().delete(f"{_edits(meter_no)}/{edit_id}")
    print_outcome(f"Edit {edit['id']} of {_point(edit)} is undone.", edit, as_json)


def _edits(meter_no: str) -> str:
    from metergate_tools.client import segment

    return f"meters/{segment(meter_no)}/edits"


def _point(edit: Mapping[str, Any]) -> str:
    return f"{edit['quantity']} at {edit['time']}"
