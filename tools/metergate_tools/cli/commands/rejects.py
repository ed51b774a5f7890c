"""`metergate rejects`."""

from typing import Annotated

import typer

from metergate.domain.text import shown
from metergate_tools.cli.output import (
    AsJson,
    Limit,
    about_meter,
    connect,
    print_record,
    print_rows,
)
from metergate_tools.errors import CommandError

app = typer.Typer(
    name="rejects", help="Look at devices' input that could not be used.", no_args_is_help=True
)

_COLUMNS = ("id", "received_at", "source", "device", "meter_no", "reason")

Meter = Annotated[str | None, typer.Option(help="Only those about this meter.")]


@app.command("list")
def list_rejects(meter: Meter = None, limit: Limit = 100, as_json: AsJson = False) -> None:
    """List rejected input, newest first."""
    rows = connect().each("rejects", "rejects", meter_no=meter)
    print_rows(about_meter(rows, meter, limit), _COLUMNS, as_json)


@app.command()
def show(
    identifier: Annotated[str, typer.Argument(metavar="ID")],
    meter: Meter = None,
    as_json: AsJson = False,
) -> None:
    """Show one reject with its content, which is in base64 if it is binary."""
    rows = connect().each("rejects", "rejects", meter_no=meter, limit=1000)
    found = next((row for row in rows if row["id"] == identifier.strip().lower()), None)
    if found is None:
        raise CommandError(f"There is no reject {shown(identifier)}")
    print_record(found, as_json)
