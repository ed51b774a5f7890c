"""`metergate cb`, with the operations and flags of a Sensus RNI's cb.sh."""

import json
import time
from dataclasses import replace
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metergate_tools.cli.output import AsJson, print_record, print_rows, warn
from metergate_tools.connection import find_connection
from metergate_tools.errors import CommandError

if TYPE_CHECKING:
    from metergate_tools.client import Client

app = typer.Typer()

_SYNCS = {
    "StartSyncAll": ("start", "all"),
    "StartSyncMeters": ("start", "meters"),
    "StartSyncServiceLocations": ("start", "service-locations"),
    "StopSyncAll": ("stop", "all"),
    "StopSyncMeters": ("stop", "meters"),
    "StopSyncServiceLocations": ("stop", "service-locations"),
    "GetSyncMeterStatus": ("status", "meters"),
    "GetSyncServiceLocationStatus": ("status", "service-locations"),
}
_OPERATIONS = {name.casefold(): name for name in ("PingURL", "GetMethods", *_SYNCS)}
_COUNTS = ("received", "applied", "ignored", "skipped", "refused")
_ERRORS_SHOWN = 10
_WHY_METERS_ARE_SKIPPED = (
    "Those skipped are unknown here. A meter is added only if it has a transponderID, and "
    "LifeCycle.AllowBypassInventoryState is true"
)
_WHY_LOCATIONS_ARE_SKIPPED = (
    "Those skipped are unknown here, and no meter names them. To add them, set "
    "meterlifecycle.serviceLocation.strictUpdateDisable to true"
)


class _Style(StrEnum):
    QUIET = "quiet"
    NORMAL = "normal"
    VERBOSE = "verbose"
    JSON = "json"


@app.command()
def cb(
    operation: Annotated[
        str, typer.Argument(help=f"One of {', '.join(_OPERATIONS.values())}.", show_default=False)
    ],
    customer: Annotated[
        str | None, typer.Option("-c", "--customer", help="The tenant, if not the usual one.")
    ] = None,
    last_meter: Annotated[
        str | None, typer.Option("-lm", "--last-meter", help="Start after this meter.")
    ] = None,
    last_location: Annotated[
        str | None, typer.Option("-ls", "--last-location", help="Start after this location.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from where it stopped.")] = False,
    wait: Annotated[bool, typer.Option("--wait", help="Return when the sync has ended.")] = False,
    quiet: Annotated[bool, typer.Option("-q", "--quiet", help="Print only the answer.")] = False,
    normal: Annotated[bool, typer.Option("-n", "--normal", help="The usual output.")] = False,
    verbose: Annotated[bool, typer.Option("-v", "--verbose", help="Print everything.")] = False,
    as_json: AsJson = False,
) -> None:
    """Check the connection to the CIS, and synchronise meters and service locations with it."""
    from metergate_tools.client import Client

    if (name := _OPERATIONS.get(operation.casefold())) is None:
        raise typer.BadParameter(f"{operation} is not one of {', '.join(_OPERATIONS.values())}")
    chosen = [style for style, on in zip(_Style, (quiet, normal, verbose), strict=False) if on]
    if len(chosen) > 1:
        raise typer.BadParameter("give only one of -q, -n and -v")
    style = _Style.JSON if as_json else chosen[0] if chosen else _Style.NORMAL
    action, subject = _SYNCS.get(name, (name, ""))
    for flag, given, fits in (
        ("-lm", last_meter, subject != "service-locations"),
        ("-ls", last_location, subject != "meters"),
        ("--resume", resume, True),
    ):
        if given and not (fits and action == "start"):
            raise typer.BadParameter(f"{flag} does not go with {name}")
    connection = find_connection()
    client = Client(replace(connection, tenant=customer or connection.tenant))
    if subject:
        start = {"last_meter": last_meter, "last_location": last_location, "resume": resume}
        _sync(client, action, subject, start, style, wait=wait)
    else:
        (_ping if name == "PingURL" else _methods)(client, style)


def _ping(client: "Client", style: _Style) -> None:
    reply = client.post("cis/ping")
    if style is _Style.JSON:
        typer.echo(json.dumps(reply))
    if reply["errors"]:
        raise CommandError(f"The CIS answered PingURL with errors: {ascii(reply['errors'])[1:-1]}")
    if style in (_Style.NORMAL, _Style.VERBOSE):
        typer.echo("The CIS answered PingURL.")


def _methods(client: "Client", style: _Style) -> None:
    methods = client.get("cis/methods")["methods"]
    lines = (method if method.isprintable() else ascii(method) for method in methods)
    typer.echo(json.dumps(methods) if style is _Style.JSON else "\n".join(lines))
    offered = {method.casefold() for method in methods}
    for needed in ("GetAllMeters", "GetAllServiceLocations"):
        if needed.casefold() not in offered and style is not _Style.QUIET:
            typer.echo(f"The CIS does not list {needed}, which a sync needs.", err=True)


def _sync(
    client: "Client", action: str, subject: str, start: dict[str, Any], style: _Style, *, wait: bool
) -> None:
    path = f"cis/syncs/{subject}"
    if action == "status":
        syncs = client.get(path)["syncs"]
    else:
        syncs = client.post(f"{path}/{action}", **start if action == "start" else {})["syncs"]
    while wait and any(sync["state"] in ("waiting", "running") for sync in syncs):
        time.sleep(0.5)
        syncs = client.get(path)["syncs"]
    if style is _Style.JSON:
        typer.echo(json.dumps(syncs, indent=2))
    elif style is not _Style.QUIET:
        for sync in syncs:
            _print_sync(sync, verbose=style is _Style.VERBOSE)
    elif action == "status":
        typer.echo(syncs[0]["state"])
    for sync in syncs if wait and action != "stop" else ():
        if sync["state"] != "completed":
            cause = sync["reason"] or f"{sync['refused']} refused"
            raise CommandError(f"The sync of {sync['subject']} ended as {sync['state']}: {cause}")


def _print_sync(sync: dict[str, Any], *, verbose: bool) -> None:
    usual = ("subject", "state", "reason", "last_received", *_COUNTS)
    names = [name for name in sync if name != "errors"] if verbose else usual
    print_record({name: sync[name] for name in names if sync[name] is not None}, as_json=False)
    if errors := sync["errors"][: None if verbose else _ERRORS_SHOWN]:
        print_rows(errors, ("object_id", "reason"), as_json=False)
    typer.echo()
    if sync["ignored"]:
        warn("Those ignored have another AMRType than the setting ws.filter.amrVendorId")
    if sync["skipped"]:
        warn(_WHY_METERS_ARE_SKIPPED if sync["subject"] == "meters" else _WHY_LOCATIONS_ARE_SKIPPED)
