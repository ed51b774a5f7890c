"""`metergate meters`."""

from itertools import islice
from typing import Annotated, Any

import typer

from metergate_tools.cli import meter_import
from metergate_tools.cli import meter_shop as shop
from metergate_tools.cli.meter_options import (
    Dials,
    Form,
    Install,
    Location,
    MeterNo,
    Multiplier,
    RateCode,
    Service,
    Since,
    Transponder,
    Zone,
    given,
    meter_path,
)
from metergate_tools.cli.output import AsJson, connect, print_record, print_rows
from metergate_tools.errors import CommandError

app = typer.Typer(
    name="meters",
    help="List, add, change, exchange, import and explain meters.",
    no_args_is_help=True,
)

_LISTED = (
    "meter_no",
    "lifecycle",
    "logical_state",
    "service_type",
    "transponder_id",
    "service_location",
    "rate_code",
)
_USAGE = (
    "meter_no",
    "service_location",
    "moved_out_at",
    "last_reading",
    "last_read_at",
    "used",
    "used_after_move_out",
    "unit",
    "flagged",
)

app.add_typer(shop.app)
app.add_typer(meter_import.app)


@app.command("list")
def list_meters(
    prefix: Annotated[str | None, typer.Option(help="How the meter number starts.")] = None,
    limit: Annotated[int | None, typer.Option(min=1, help="The most meters to list.")] = None,
    as_json: AsJson = False,
) -> None:
    """List meters by meter number."""
    found = connect().each("meters", "meters", prefix=prefix, limit=min(limit or 1000, 1000))
    print_rows(islice(found, limit), _LISTED, as_json)


@app.command()
def show(meter_no: MeterNo, as_json: AsJson = False) -> None:
    """Show one meter."""
    print_record(connect().get(meter_path(meter_no)), as_json)


@app.command()
def explain(
    meter_no: MeterNo,
    day: Annotated[
        str | None, typer.Option(help="A local date. Default: today and the week before.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Say why a meter's data is missing, and what to do next."""
    why = connect().get(f"{meter_path(meter_no)}/explanation", day=day)
    if as_json:
        print_record(why, as_json)
        return
    checks = [check | {"result": "ok" if check["ok"] else "FAULT"} for check in why["checks"]]
    print_rows(checks, ("stage", "result", "finding"), as_json)
    typer.echo()
    summary = {
        "Days": " to ".join(sorted({why["first_day"], why["last_day"]})),
        "Stored": f"{why['stored']:,} of {why['expected']:,} sample points",
        "Cause": why["cause"],
        "Next step": why["next_step"] or "None.",
    }
    print_record(summary, as_json)


@app.command()
def add(
    meter_no: MeterNo,
    transponder: Transponder = None,
    service_type: Service = None,
    location: Location = None,
    rate_code: RateCode = None,
    dials: Dials = None,
    form: Form = None,
    time_zone: Zone = None,
    install: Install = False,
    as_json: AsJson = False,
    multiplier: Multiplier = None,
    since: Since = None,
) -> None:
    """Add a meter to the inventory."""
    fields = _fields(transponder, service_type, location, rate_code, dials, form, time_zone)
    fields |= given(multiplier=multiplier, since=since)
    meter = connect().post("meters", {"meter_no": meter_no, "install": install, **fields})
    print_record(meter, as_json)


@app.command()
def change(
    meter_no: MeterNo,
    transponder: Transponder = None,
    service_type: Service = None,
    location: Location = None,
    rate_code: RateCode = None,
    dials: Dials = None,
    form: Form = None,
    time_zone: Zone = None,
    as_json: AsJson = False,
    multiplier: Multiplier = None,
    since: Since = None,
    clear: Annotated[
        list[str] | None, typer.Option(help="A field to empty, such as rate_code. Repeatable.")
    ] = None,
) -> None:
    """Change a meter. What is not named stays as it is.

    With --since, a new location or multiplier counts from then. Alone, it corrects the date of
    the installation.
    """
    fields = _fields(transponder, service_type, location, rate_code, dials, form, time_zone)
    cleared = [_field_name(name) for each in clear or () for name in each.split(",")]
    fields |= given(multiplier=multiplier, since=since, clear=cleared or None)
    if not fields:
        raise CommandError("Name something to change, as in --rate-code R1")
    print_record(connect().patch(meter_path(meter_no), fields), as_json)


@app.command("usage-report")
def usage_report(
    flagged: Annotated[bool, typer.Option("--flagged", help="Only meters with usage.")] = False,
    as_json: AsJson = False,
) -> None:
    """List inactive meters, and flag those that have moved since the move-out."""
    rows = connect().each("usage-report", "meters")
    print_rows((row for row in rows if row["flagged"] or not flagged), _USAGE, as_json)


def _field_name(typed: str) -> str:
    """A field may be named as its option is."""
    name = typed.strip().lower().replace("-", "_")
    return {"transponder": "transponder_id", "location": "service_location"}.get(name, name)


def _fields(*values: str | int | None) -> dict[str, Any]:
    names = [
        "transponder_id",
        "service_type",
        "service_location",
        "rate_code",
        "dials",
        "form",
        "time_zone",
    ]
    return {name: value for name, value in zip(names, values, strict=True) if value is not None}
