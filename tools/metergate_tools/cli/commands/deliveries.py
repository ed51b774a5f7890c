"""`metergate deliveries`."""

from typing import Annotated

import typer

from metergate_tools.cli.output import (
    AsJson,
    Limit,
    about_meter,
    connect,
    print_outcome,
    print_record,
    print_rows,
)

app = typer.Typer()
deliveries = typer.Typer()
app.add_typer(deliveries, name="deliveries")

Fate = Annotated[
    str | None,
    typer.Option(help="pending, retrying, dead-lettered, delivered, parked, refused or withheld."),
]
Meter = Annotated[str | None, typer.Option(help="Only those about this meter.")]

_COLUMNS = ("id", "type", "meter_no", "fate", "raised_at", "tries", "remark")


@deliveries.callback(invoke_without_command=True)
def _newest(
    context: typer.Context,
    fate: Fate = None,
    meter: Meter = None,
    limit: Limit = 100,
    as_json: AsJson = False,
) -> None:
    """Look up and replay outbound notifications. Without a command, list them."""
    if context.invoked_subcommand is None:
        list_deliveries(fate, meter, limit, as_json)
    elif fate or meter or as_json:
        raise typer.BadParameter(f"put the options after `{context.invoked_subcommand}`")


@deliveries.command("list")
def list_deliveries(
    fate: Fate = None, meter: Meter = None, limit: Limit = 100, as_json: AsJson = False
) -> None:
    """List notifications and what became of them, newest first."""
    rows = connect().each("deliveries", "deliveries", fate=fate, meter_no=meter)
    print_rows(about_meter(rows, meter, limit), _COLUMNS, as_json)


@deliveries.command()
def show(identifier: Annotated[str, typer.Argument(metavar="ID")], as_json: AsJson = False) -> None:
    """Show one notification. Its id is the objectID that the destination receives."""
    from metergate_tools.client import segment

    print_record(connect().get(f"deliveries/{segment(identifier)}"), as_json)


@deliveries.command()
def replay(
    identifiers: Annotated[list[str] | None, typer.Argument(metavar="[ID]...")] = None,
    fate: Annotated[str, typer.Option(help="Without ids: all that have this fate.")] = "parked",
    meter: Meter = None,
    as_json: AsJson = False,
) -> None:
    """Send the given notifications again now, or else all that are parked."""
    from metergate_tools.client import segment

    client = connect()
    for identifier in identifiers or ():
        client.post(f"deliveries/{segment(identifier)}/replay")
    count, cursor = len(identifiers or ()), None
    while not identifiers:
        page = client.post("deliveries/replay", fate=fate, meter_no=meter, cursor=cursor)
        count += page["replayed"]
        if not (cursor := page["next"]):
            break
    print_outcome(f"Replayed {count}.", {"replayed": count}, as_json)
