"""`metergate export`."""

import sys
import time
from collections import Counter
from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metergate.domain.exports import Format
from metergate.domain.readings import Reading
from metergate.domain.text import member_named
from metergate_tools.cli.output import (
    AsJson,
    Limit,
    connect,
    limited,
    print_record,
    print_rows,
    progress,
)
from metergate_tools.errors import CommandError

if TYPE_CHECKING:
    from metergate_tools.client import Client

app = typer.Typer(
    name="export", help="Export readings as CSV or Green Button.", no_args_is_help=True
)

_COLUMNS = (
    "number",
    "day",
    "state",
    "started_by",
    "meters",
    "late_days",
    "readings",
    "omitted",
    "error",
)

Number = Annotated[int, typer.Argument(min=1, help="The export's number.")]
Wait = Annotated[bool, typer.Option("--wait", help="Return when it is complete, or fails a try.")]


@app.command()
def meter(
    meter_no: Annotated[str, typer.Argument(help="The meter number.")],
    start: Annotated[
        str | None, typer.Option("--from", help="The first local day, or an ISO 8601 time.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", help="The last local day, or a time.")] = None,
    format: Annotated[
        str | None, typer.Option(help="csv or greenbutton. Left out, csv unless the file is .xml.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="A file, instead of standard output.")
    ] = None,
) -> None:
    """Export one meter's intervals and registers, for a period of any length."""
    from metergate.protocols.exports import WRITERS
    from metergate_tools.export_files import meter_readings, whole_file

    implied = Format.GREEN_BUTTON if output and output.suffix.lower() == ".xml" else Format.CSV
    writer = WRITERS[member_named(Format, "format", format) if format else implied]
    subject, readings = meter_readings(connect(), meter_no, start, end)
    counts = Counter[bool]()

    def counted(reading: Reading) -> Reading:
        counts[reading.value is not None] += 1
        return reading

    with whole_file(output) if output else nullcontext(sys.stdout.buffer) as file:
        bars = progress()
        with nullcontext() if file.isatty() else bars:  # a bar would draw over the rows
            found = map(counted, bars.track(readings, description="Exporting"))
            for piece in writer.document(subject, found, datetime.now(UTC)):
                file.write(piece.encode())
    typer.echo(f"{counts[True]:,} readings, {counts[False]:,} missing points.", err=True)


@app.command()
def start(
    day: Annotated[
        str | None, typer.Option(help="Such as 2026-01-31. Left out, yesterday.")
    ] = None,
    wait: Wait = False,
    as_json: AsJson = False,
) -> None:
    """Export one day of every meter to S3, with all data that came late."""
    client = connect()
    _show(client, client.post("exports", {"day": day}), wait, as_json)


@app.command("list")
def list_exports(limit: Limit = 30, as_json: AsJson = False) -> None:
    """List the tenant's exports, newest first."""
    print_rows(limited(connect().each("exports", "exports"), limit), _COLUMNS, as_json)


@app.command()
def show(number: Number, wait: Wait = False, as_json: AsJson = False) -> None:
    """Show one of the tenant's exports."""
    client = connect()
    _show(client, client.get(f"exports/{number}"), wait, as_json)


@app.command()
def abandon(number: Number, as_json: AsJson = False) -> None:
    """End an export that is stuck. Its finished files stay, and the next export has its day too."""
    print_record(connect().post(f"exports/{number}/abandon"), as_json)


@app.command()
def fetch(
    number: Number,
    folder: Annotated[Path, typer.Argument(help="Where to put the files.")],
    as_json: AsJson = False,
) -> None:
    """Copy a complete export from S3, and check it. This needs no AWS credentials."""
    from metergate_tools import export_files

    client = connect()
    if (state := client.get(f"exports/{number}")["state"]) not in ("complete", "abandoned"):
        raise CommandError(f"Export {number} is still {state}")
    with progress() as bars:
        bar = bars.add_task("Fetching", total=None)
        count = export_files.fetch(
            client, number, folder, lambda done, of: bars.update(bar, completed=done, total=of)
        )
    print_record({"manifest": str(folder / export_files.MANIFEST), "files": count}, as_json)


def _show(client: "Client", run: dict[str, Any], wait: bool, as_json: bool) -> None:
    if wait:
        run = _awaited(client, run)
    print_record(run, as_json)
    if wait and run["state"] == "abandoned":
        raise CommandError(f"Export {run['number']} was abandoned")
    if wait and run["state"] != "complete":
        raise CommandError(f"Export {run['number']} failed a try, and goes on: {run['error']}")


def _awaited(client: "Client", run: dict[str, Any]) -> dict[str, Any]:
    failures = run["failures"]
    with progress() as bars:
        bar = bars.add_task("Exporting", total=None)
        while not run["finished_at"] and run["failures"] == failures:
            time.sleep(0.5)
            run = client.get(f"exports/{run['number']}")
            done = run["tasks_done"]
            bars.update(bar, completed=done, total=done + run["tasks_left"])
    return run
