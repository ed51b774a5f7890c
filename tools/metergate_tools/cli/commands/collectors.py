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

app = typer.Typer(
    name="collectors", help="The base stations that relay ESM meters.", no_args_is_help=True
)

Name = Annotated[str, typer.Argument(help="The collector's name.")]


@app.command("list")
def list_collectors(as_json: AsJson = False, limit: Limit = 0) -> None:
    """List the collectors."""
    rows = limited(connect().each("collectors", "collectors"), limit)
    print_rows(rows, ("name", "registered_at", "revoked"), as_json)


@app.command()
def add(name: Name, as_json: AsJson = False) -> None:
    """Register a collector. Its token is shown only now."""
    print_record(connect().post("collectors", {"name": name}), as_json)


@app.command()
def rotate(name: Name, as_json: AsJson = False) -> None:
    """Give a collector a new token. The old one stops working at once."""
    print_record(connect().post(f"collectors/{collector_name(name)}/token"), as_json)


@app.command()
def revoke(name: Name, as_json: AsJson = False) -> None:
    """Shut a collector out until its token is rotated."""
    print_record(connect().delete(f"collectors/{collector_name(name)}/token"), as_json)
