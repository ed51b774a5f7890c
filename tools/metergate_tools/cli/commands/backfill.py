"""`metergate backfill`."""

from typing import Annotated

import typer

from metergate_tools.cli.output import (
    AsJson,
    Limit,
    connect,
    in_words,
    limited,
    print_record,
    print_rows,
)

app = typer.Typer(
    name="backfill", help="Follow and steer the fetching of missing data.", no_args_is_help=True
)

MeterNo = Annotated[str, typer.Argument(metavar="METER")]
Operation = Annotated[str, typer.Argument(metavar="ID", help="As `list` shows it.")]
Meter = Annotated[str | None, typer.Option(help="Only this meter.")]

_COLUMNS = ("meter_no", "id", "after", "until", "priority", "status", "attempts")
_DAY_COLUMNS = ("day", "percent", "complete", "expected", "missing", "given_up", "overdue")


@app.command("list")
def list_operations(
    meter: Meter = None,
    given_up: Annotated[bool, typer.Option("--given-up", help="List the given-up ones.")] = False,
    limit: Limit = 100,
    as_json: AsJson = False,
) -> None:
    """List the gaps that are being asked for (operations), the first in line first."""
    state, remark = ("given_up", "reason") if given_up else ("open", "hold")
    rows = connect().each("backfill", "operations", state=state, meter_no=meter)
    print_rows(in_words(limited(rows, limit), as_json), (*_COLUMNS, remark), as_json)


@app.command()
def run(as_json: AsJson = False) -> None:
    """Send a round of requests now. More follow by themselves while there are gaps."""
    print_record(connect().post("backfill/run"), as_json)


@app.command()
def priority(
    meter_no: MeterNo,
    operation: Operation,
    level: Annotated[
        str, typer.Argument(metavar="PRIORITY", help="0 to 99, the highest first; or `auto`.")
    ],
    as_json: AsJson = False,
) -> None:
    """Change an operation's priority, from the next round."""
    level = level.strip().lower()
    if level != "auto" and not (level.isdecimal() and len(level) <= 2):
        raise typer.BadParameter("PRIORITY must be from 0 to 99, or `auto`.")
    body = {"priority": None if level == "auto" else int(level)}
    print_record(connect().patch(_path(meter_no, "backfill", operation), body), as_json)


@app.command()
def cancel(meter_no: MeterNo, operation: Operation, as_json: AsJson = False) -> None:
    """Stop asking for a gap. Its readings are still stored if they come."""
    print_record(connect().delete(_path(meter_no, "backfill", operation)), as_json)


@app.command()
def request(
    meter_no: MeterNo,
    start: Annotated[str, typer.Option("--from", help="A local date, or an ISO 8601 time.")],
    end: Annotated[
        str | None, typer.Option("--to", help="A date includes that day. Default: now.")
    ] = None,
    channel: Annotated[
        list[int] | None, typer.Option(help="A channel's number, masked or not. Repeat for more.")
    ] = None,
    data_set: int = 1,
    level: Annotated[int | None, typer.Option("--priority", min=0, max=99)] = None,
    as_json: AsJson = False,
) -> None:
    """Ask a meter for a range, whatever is stored or was given up."""
    body = {"from": start, "to": end, "channels": channel or [], "data_set": data_set}
    made = connect().post(_path(meter_no, "backfill"), body | {"priority": level})
    print_rows(in_words(made["operations"], as_json), _COLUMNS, as_json)


@app.command()
def completeness(
    meter: Meter = None,
    start: Annotated[str | None, typer.Option("--from", help="A date. By default, a week.")] = None,
    end: Annotated[str | None, typer.Option("--to", help="A date. By default, today.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show by day how much has arrived: one meter's now, or the fleet's as last counted."""
    path = _path(meter, "completeness") if meter else "completeness"
    days = connect().get(path, **{"from": start, "to": end})["days"]
    fleet = () if meter else ("meters", "complete_meters", "counted_at")
    print_rows(days, (*_DAY_COLUMNS, *fleet), as_json)


@app.command()
def silent(limit: Limit = 100, as_json: AsJson = False) -> None:
    """List the meters that had gone silent when last counted."""
    rows = connect().each("completeness/silent", "meters")
    print_rows(limited(rows, limit), ("meter_no", "heard_until"), as_json)


@app.command()
def discover(as_json: AsJson = False) -> None:
    """Check every meter for gaps now, and count completeness."""
    client = connect()
    while (survey := client.post("completeness/survey"))["current"]:
        typer.echo(f"{survey['current']['meters']:,} meters so far.", err=True)
    print_record(survey["last"], as_json)


def _path(*parts: str) -> str:
    from metergate_tools.client import segment

    return "/".join(["meters", *map(segment, parts)])
