"""`metergate cycles`."""

from typing import Annotated, Any

import typer

from metergate_tools.cli.output import AsJson, Limit, connect, limited, print_rows, progress, warn

app = typer.Typer(name="cycles", help="Prepare billing cycles.", no_args_is_help=True)


@app.command("list")
def list_cycles(limit: Limit = 0, as_json: AsJson = False) -> None:
    """List the billing cycles."""
    rows = ({"cycle": name} for name in connect().get("billing-cycles")["cycles"])
    print_rows(limited(rows, limit), ("cycle",), as_json)


@app.command()
def readiness(
    cycle: Annotated[str, typer.Argument(help="The billing cycle.")],
    date: Annotated[str | None, typer.Option(help="The billing date. By default, today.")] = None,
    look_back: Annotated[int, typer.Option(min=0, help="How many days older a read may be.")] = 1,
    limit: Limit = 0,
    as_json: AsJson = False,
) -> None:
    """List the meters that cannot be billed yet, and why. It exits with 1 if there are any."""
    from metergate_tools.client import segment

    client, path = connect(), f"billing-cycles/{segment(cycle)}/readiness"
    held: list[dict[str, Any]] = []
    ready, earlier, days_back, cursor = 0, 0, 0, None
    with progress() as bars:
        bar = bars.add_task("Checking", total=None)
        while True:
            page = client.get(path, date=date, look_back=look_back, cursor=cursor)
            held, ready, date = held + page["meters"], ready + page["ready"], page["date"]
            earlier, days_back = earlier + page["earlier"], max(days_back, page["days_back"])
            bars.advance(bar, page["checked"])
            if not (cursor := page["next"]):
                break
    if held or as_json:
        rows = held if as_json else [each | {"at": _when(each)} for each in held]
        columns = ("meter_no", "address", "reason", "at", "cause", "next_step")
        print_rows(limited(rows, limit), columns, as_json)
    typer.echo(f"{ready:,} of {ready + len(held):,} meters can be billed on {date}.", err=as_json)
    if earlier:
        warn(
            f"For {earlier:,} of them the read is from before that day. "
            f"Your billing system must send a kWhLookBack of at least {days_back}"
        )
    if held:
        raise typer.Exit(1)


def _when(held: dict[str, Any]) -> str | None:
    """When it left, or else the time of the read that is in doubt or too old."""
    time: str | None = held["reading"]["time"] if held["reading"] else None
    return held["removed_at"] if held["reason"] == "no_closing_read" else time
