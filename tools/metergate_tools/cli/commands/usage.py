"""`metergate usage`."""

from typing import Annotated

import typer

from metergate.domain.vee.periods import Every
from metergate_tools.cli.output import AsJson, Limit, connect, limited, print_rows

app = typer.Typer()

_COLUMNS = ("start", "end", "quantity", "value", "unit", "quality", "flags")


@app.command()
def usage(
    meter_no: Annotated[str, typer.Argument(help="The meter number.")],
    start: Annotated[
        str | None, typer.Option("--from", help="The first local day, or an ISO 8601 time.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", help="The last local day, or a time.")] = None,
    every: Annotated[
        Every, typer.Option(case_sensitive=False, help="What each row covers.")
    ] = Every.DAY,
    quantity: Annotated[
        str | None, typer.Option(help="Only this register, such as delivered_kwh.")
    ] = None,
    estimates: Annotated[bool, typer.Option(help="Whether gaps are estimated.")] = True,
    limit: Limit = 1000,
    as_json: AsJson = False,
) -> None:
    """Show what a meter used, with its multiplier applied and the quality of each value."""
    from datetime import datetime
    from zoneinfo import ZoneInfo

    from metergate_tools.client import segment

    client, path = connect(), f"meters/{segment(meter_no)}"
    query = {"from": start, "to": end, "every": every.value, "estimates": estimates}
    found = client.each(f"{path}/usage", "usage", **query)
    wanted = quantity and quantity.strip().lower()
    rows = limited((row for row in found if wanted in (None, row["quantity"])), limit)
    if rows and not as_json:
        zone = ZoneInfo(client.get(f"{path}/export/scope")["subject"]["time_zone"])

        def local(time: str) -> str:
            return datetime.fromisoformat(time).astimezone(zone).isoformat(" ", "minutes")

        rows = [{**row, "start": local(row["start"]), "end": local(row["end"])} for row in rows]
    print_rows(rows, _COLUMNS, as_json)
