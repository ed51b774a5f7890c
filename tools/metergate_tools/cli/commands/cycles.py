"""`metergate cycles`."""

from typing import Annotated, Any

import typer

from metergate_tools.cli.output import AsJson, Limit, connect, limited, print_rows, progress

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
    ready, cursor = 0, None
    with progress() as bars:
        bar = bars.add_task("Checking", total=None)
        while True:
            page = client.get(path, date=date, look_back=look_back, cursor=cursor)
            held, ready, date = held + page["meters"], ready + page["ready"], page["date"]
            bars.advance(bar, page["checked"])
            if not (cursor := page["next"]):
                break
    if held or as_json:
        print_rows(limited(held, limit), ("meter_no", "address", "cause", "next_step"), as_json)
    typer.echo(f"{ready:,} of {ready + len(held):,} meters can be billed on {date}.", err=as_json)
    if held:
        raise typer.Exit(1)
