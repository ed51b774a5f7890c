"""`metergate collectors`."""

from typing import Annotated

import typer

from metergate.domain.collectors import collector_name
from metergate_tools.cli.output import (
    AsJson,
    Limit,
    connect,
    limited,
    print_record,
    print_rows,
)

app = typer.Typer(name="collectors", help="Register and inspect collectors.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="The collector's name.")]


@app.command("list")
def list_collectors(as_json: AsJson = False, limit: Limit = 0) -> None:
    """List the collectors, with each one's last contact, backlog and meters."""
    rows = limited(connect().each("collectors", "collectors"), limit)
    columns = ("state", "last_contact", "backlog", "meter_count", "troubled_count")
    print_rows(rows, ("name", "registered_at", "revoked", *columns), as_json)


@app.command()
def show(name: Name, as_json: AsJson = False) -> None:
    """Show a collector's last report of itself and of its meters, the troubled first."""
    collector = connect().get(f"collectors/{collector_name(name)}")
    meters = [] if as_json else collector.pop("meters")
    print_record(collector, as_json)
    if meters:
        typer.echo()
        print_rows(meters, list(meters[0]), as_json=False)


@app.command()
def add(name: Name, as_json: AsJson = False) -> None:
    """Register a collector. Its token is shown only now."""
    collector = connect().post("collectors", {"name": name})
    known = {field: value for field, value in collector.items() if value not in (None, [])}
    print_record(collector if as_json else known, as_json)


@app.command()
def rotate(name: Name, as_json: AsJson = False) -> None:
    """Give a collector a new token. The old one stops working at once."""
    print_record(connect().post(f"collectors/{collector_name(name)}/token"), as_json)


@app.command()
def revoke(name: Name, as_json: AsJson = False) -> None:
    """Shut a collector out until its token is rotated."""
    print_record(connect().delete(f"collectors/{collector_name(name)}/token"), as_json)
