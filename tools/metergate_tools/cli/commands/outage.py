"""`metergate outage`, `metergate read-now` and `metergate ping`."""

import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metergate_tools.cli.output import (
    AsJson,
    End,
    Limit,
    Start,
    connect,
    limited,
    print_record,
    print_rows,
)
from metergate_tools.errors import CommandError

if TYPE_CHECKING:
    from metergate_tools.client import Client

app = typer.Typer()
outage = typer.Typer(
    help="See which meters are without power, and ping them.", no_args_is_help=True
)
app.add_typer(outage, name="outage")

Meter = Annotated[str, typer.Argument(metavar="METER")]
Seconds = Annotated[int | None, typer.Option(min=1, help="The time allowed for an answer.")]
Wait = Annotated[bool, typer.Option(help="Wait for the outcome, and fail unless it is an answer.")]

_OUTAGE_COLUMNS = ("meter_no", "started_at", "ended_at", "cause")
_PAUSE_SECONDS = 0.5


@app.command("read-now")
def read_now(
    meter: Meter,
    profile: Annotated[str | None, typer.Option(help="Such as onTheGlass or supervisory.")] = None,
    seconds: Seconds = None,
    wait: Wait = True,
    as_json: AsJson = False,
) -> None:
    """Have a meter read now."""
    client = connect()
    read = client.post(f"{_path(meter)}/reads", {"profile": profile, "seconds": seconds})
    read = _ended(client, "reads", read) if wait else read
    if read["readings"] and not as_json:
        print_rows(read["readings"], ("quantity", "time", "value", "unit"), as_json)
    else:
        print_record(read, as_json)
    _require_no_failure(read)


@outage.command("list")
def list_outages(
    cause: Annotated[str | None, typer.Option(help="unplanned, planned or disconnected.")] = None,
    limit: Limit = 100,
    as_json: AsJson = False,
) -> None:
    """List the meters that are without power, the newest outage first."""
    rows = limited(connect().each("outages", "outages", cause=cause), limit)
    print_rows(rows, ("meter_no", "started_at", "cause"), as_json)


@outage.command()
def history(
    start: Start = None, end: End = None, limit: Limit = 100, as_json: AsJson = False
) -> None:
    """List the outages that began in a period, the newest first."""
    rows = connect().each("outages/history", "outages", **{"from": start, "to": end})
    print_rows(limited(rows, limit), _OUTAGE_COLUMNS, as_json)


@outage.command()
def show(meter: Meter, as_json: AsJson = False) -> None:
    """Show a meter's power state and its recent outages."""
    state = connect().get(f"{_path(meter)}/power")
    outages = [] if as_json else state.pop("outages")
    print_record(state, as_json)
    if outages:
        print_rows(outages, _OUTAGE_COLUMNS, as_json)


@app.command("ping")
@outage.command()
def check(
    meter: Meter, seconds: Seconds = None, wait: Wait = True, as_json: AsJson = False
) -> None:
    """Ping one of this head-end's own meters."""
    client = connect()
    asked = client.post(f"{_path(meter)}/pings", {"seconds": seconds})
    asked = _ended(client, "pings", asked) if wait else asked
    shown = ("id", "meter_no", "fate", "power", "ended_at")
    print_record(asked if as_json else {name: asked[name] for name in shown}, as_json)
    _require_no_failure(asked)


@outage.command("ping-remote")
@outage.command("ping", help="The same as ping-remote. To ping your own meter, use `check`.")
def ping(
    meters: Annotated[list[str], typer.Argument(metavar="METER...")],
    seconds: Seconds = None,
    wait: Wait = True,
    as_json: AsJson = False,
) -> None:
    """Ping meters of the other head-end, which Multispeak.OD.DestinationURL names."""
    client = connect()
    asked = client.post("remote-pings", {"meter_nos": meters, "seconds": seconds})
    asked = _ended(client, "remote-pings", asked) if wait else asked
    _print_ping(asked, as_json)
    _require_no_failure(asked)


@outage.command()
def status(
    identifier: Annotated[str | None, typer.Argument(metavar="[ID]")] = None,
    limit: Limit = 100,
    as_json: AsJson = False,
) -> None:
    """Show a ping of the other head-end, or list them all."""
    from metergate_tools.client import segment

    if identifier:
        _print_ping(connect().get(f"remote-pings/{segment(identifier)}"), as_json)
    else:
        rows = limited(connect().each("remote-pings", "pings"), limit)
        print_rows(rows, ("id", "fate", "asked_at", "tries", "error"), as_json)


def _path(meter: str) -> str:
    from metergate_tools.client import segment

    return f"meters/{segment(meter)}"


def _ended(client: "Client", route: str, asked: dict[str, Any]) -> dict[str, Any]:
    """The server ends every request at its expiry, so this needs no limit of its own."""
    while asked["fate"] in ("sending", "waiting"):
        time.sleep(_PAUSE_SECONDS)
        asked = client.get(f"{route}/{asked['id']}")
    return asked


def _print_ping(asked: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_record(asked, as_json)
    else:
        print_record({name: asked[name] for name in ("id", "fate", "tries", "error")}, as_json)
        print_rows(asked["meters"], ("meter_no", "power", "time"), as_json)


def _require_no_failure(asked: dict[str, Any]) -> None:
    if asked["fate"] in ("failed", "expired"):
        raise CommandError(asked["error"])
