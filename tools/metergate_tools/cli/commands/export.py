"""`metergate export`."""

import sys
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from metergate.domain.exports import Content, Format, Subject
from metergate.domain.readings import Reading
from metergate.domain.text import member_named
from metergate.domain.vee.values import UsageValue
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
    from metergate.protocols.exports import Writer
    from metergate_tools.client import Client

app = typer.Typer(
    name="export",
    help="Export readings or usage as CSV, Green Button or CMEP.",
    no_args_is_help=True,
)

T = TypeVar("T", Reading, UsageValue)

_FORMATS = {".xml": Format.GREEN_BUTTON, ".cmep": Format.CMEP}
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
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
        str | None,
        typer.Option(help="csv, greenbutton or cmep. By default, the file's name decides."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="A file, instead of standard output.")
    ] = None,
    content: Annotated[
        Content,
        typer.Option(
            case_sensitive=False,
            help="Readings are as the devices sent them. Usage is multiplied, with gaps estimated.",
        ),
    ] = Content.READINGS,
) -> None:
    """Export one meter's readings or usage, for a period of any length."""
    from metergate.protocols.exports import USAGE_WRITERS, WRITERS
    from metergate_tools.export_files import meter_readings, meter_usage

    suffix = output.suffix.lower() if output else ""
    if suffix in _WORKBOOKS:
        raise CommandError(f"{output} would not be a workbook. Name it .csv, which Excel opens")
    chosen = member_named(Format, "format", format) if format else _FORMATS.get(suffix, Format.CSV)
    if content is Content.USAGE:
        values = _write(
            USAGE_WRITERS[chosen], *meter_usage(connect(), meter_no, start, end), output
        )
        typer.echo(f"{values[True]:,} intervals, {values[False]:,} missing.", err=True)
    else:
        values = _write(WRITERS[chosen], *meter_readings(connect(), meter_no, start, end), output)
        typer.echo(f"{values[True]:,} readings, {values[False]:,} missing points.", err=True)


def _write(
    writer: "Writer[T]", subject: Subject, found: Iterable[T], output: Path | None
) -> Counter[bool]:
    """Returns how many had a value, and how many had none."""
    from metergate_tools.export_files import whole_file

    counts = Counter[bool]()

    def counted(each: T) -> T:
        counts[each.value is not None] += 1
        return each

    with whole_file(output) if output else nullcontext(sys.stdout.buffer) as file:
        bars = progress()
        with nullcontext() if file.isatty() else bars:  # a bar would draw over the rows
            tracked = map(counted, bars.track(found, description="Exporting"))
            for piece in writer.document(subject, tracked, datetime.now(UTC)):
                file.write(piece.encode())
    return counts


@app.command()
def start(
    day: Annotated[
        str | None, typer.Option(help="Such as 2026-01-31. By default, yesterday.")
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
