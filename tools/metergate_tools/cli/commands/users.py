"""`metergate users`."""

from typing import Annotated

import typer

from metergate.domain.access import Permission, user_name
from metergate_tools.cli.output import (
    AsJson,
    Limit,
    connect,
    limited,
    print_record,
    print_rows,
    read_secret,
)

app = typer.Typer(name="users", help="Manage users and their permissions.", no_args_is_help=True)

_PERMISSION = typer.Option(
    "--permission", help=f"Repeat it, or use commas: {', '.join(Permission)}; or all."
)

Name = Annotated[str, typer.Argument(help="The user's name.")]
Tenants = Annotated[
    list[str] | None,
    typer.Option("--tenant", help="Repeat it, or use commas; '*' is every tenant."),
]


@app.command("list")
def list_users(as_json: AsJson = False, limit: Limit = 0) -> None:
    """List the users that you manage."""
    print_rows(
        limited(connect().get("/users")["users"], limit),
        ("name", "tenants", "permissions"),
        as_json,
    )


@app.command()
def show(
    name: Annotated[str | None, typer.Argument(help="By default, yourself.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show one user."""
    print_record(connect().get(_path(name) if name else "/me"), as_json)


@app.command()
def add(
    name: Name,
    permissions: Annotated[list[str], _PERMISSION],
    tenants: Tenants = None,
    generate: Annotated[
        bool, typer.Option("--generate", help="Make a password, and show it only now.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Add a user, of your present tenant unless you name others.

    The password is asked for, or read from standard input.
    """
    client = connect()
    user = {
        "name": user_name(name),
        "permissions": _permissions(permissions),
        "tenants": _split(tenants or [client.connection.tenant]),
        "password": None if generate else read_secret("Password"),
    }
    created = client.post("/users", user)
    print_record({field: value for field, value in created.items() if value is not None}, as_json)


@app.command()
def change(
    name: Name,
    permissions: Annotated[list[str] | None, _PERMISSION] = None,
    tenants: Tenants = None,
    as_json: AsJson = False,
) -> None:
    """Replace a user's permissions, tenants or both."""
    if not permissions and not tenants:
        raise typer.BadParameter("name something to change, as in --permission 'Get Meter'")
    changes = {
        "permissions": _permissions(permissions) if permissions else None,
        "tenants": _split(tenants) if tenants else None,
    }
    print_record(connect().patch(_path(name), changes), as_json)


@app.command()
def password(
    name: Annotated[str | None, typer.Argument(help="By default, yourself.")] = None,
    as_json: AsJson = False,
) -> None:
    """Give a user a new password, which is asked for or read from standard input."""
    client = connect()
    name = name or client.connection.user
    print_record(client.patch(_path(name), {"password": read_secret("Password")}), as_json)


@app.command()
def delete(name: Name, as_json: AsJson = False) -> None:
    """Delete a user. Their entries in the audit trail stay."""
    print_record(connect().delete(_path(name)), as_json)


def _path(name: str) -> str:
    from metergate_tools.client import segment

    return f"/users/{segment(user_name(name))}"


def _split(options: list[str]) -> list[str]:
    return [part.strip() for option in options for part in option.split(",") if part.strip()]


def _permissions(options: list[str]) -> list[str]:
    names = _split(options)
    return list(Permission) if [name.lower() for name in names] == ["all"] else names
