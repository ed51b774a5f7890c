"""`metergate tenants`."""

from typing import Annotated

import typer

from metergate_tools.cli.output import (
    AsJson,
    Limit,
    connect,
    limited,
    print_record,
    print_rows,
)

app = typer.Typer(name="tenants", help="List and add utilities.", no_args_is_help=True)


@app.command("list")
def list_tenants(as_json: AsJson = False, limit: Limit = 0) -> None:
    """List the tenants that you may see."""
    print_rows(limited(connect().get("/tenants")["tenants"], limit), ("id", "name"), as_json)


@app.command()
def add(
    identifier: Annotated[str, typer.Argument(metavar="ID", help="MultiSpeak's CustomerID.")],
    name: Annotated[str, typer.Option(help="The utility's name.")] = "",
    as_json: AsJson = False,
) -> None:
    """Add a tenant. Set METERGATE_TENANT to work in it."""
    print_record(connect().post("/tenants", {"id": identifier, "name": name}), as_json)
