"""`metergate alarms`."""

from typing import Annotated

import typer

from metergate_tools.cli.output import AsJson, End, Limit, Start, connect, limited, print_rows

app = typer.Typer(
    name="alarms", help="List and acknowledge tampering, leaks and faults.", no_args_is_help=True
)

_COLUMNS = ("time", "meter_no", "code", "argument", "acknowledged_by", "id")


@app.command("list")
def list_alarms(
    kind: Annotated[
        str | None, typer.Option(help="tamper, leak, fault, battery or supply.")
    ] = None,
    meter: Annotated[str | None, typer.Option(help="Only this meter's.")] = None,
    acknowledged: Annotated[
        bool | None, typer.Option("--acknowledged/--open", help="By default, both.")
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Routine events too.")] = False,
    start: Start = None,
    end: End = None,
    limit: Limit = 100,
    as_json: AsJson = False,
) -> None:
    """List alarms, newest first."""
    query = {"kind": kind, "meter_no": meter, "acknowledged": acknowledged, "all": everything}
    rows = connect().each("events", "events", **query | {"from": start, "to": end})
    print_rows(limited(rows, limit), _COLUMNS, as_json)


@app.command()
def acknowledge(
    identifiers: Annotated[list[str], typer.Argument(metavar="ID...")],
    note: Annotated[str, typer.Option(help="What was found or done.")] = "",
    as_json: AsJson = False,
) -> None:
    """Record that someone has seen to these alarms."""
    from metergate_tools.client import segment

    client = connect()
    paths = (f"events/{segment(each)}/acknowledge" for each in identifiers)
    print_rows((client.post(path, {"note": note}) for path in paths), _COLUMNS, as_json)
