"""`metergate switch`."""

import time
from typing import Annotated

import typer

from metergate_tools.cli.meter_options import MeterNo, given, meter_path
from metergate_tools.cli.output import AsJson, Limit, connect, print_record, print_rows
from metergate_tools.errors import CommandError

app = typer.Typer(name="switch", help="Connect and disconnect meters.", no_args_is_help=True)

Reason = Annotated[str, typer.Option(help="Why, for the audit trail.")]
Seconds = Annotated[int | None, typer.Option(min=1, help="The time until the command expires.")]
Wait = Annotated[bool, typer.Option(help="Wait for the meter, and fail unless it confirms.")]

_COLUMNS = ("asked_at", "action", "asked_by", "reason", "fate", "error")
_PAUSE_SECONDS = 0.5


def _order(
    action: str, meter_no: str, reason: str, seconds: int | None, wait: bool, as_json: bool
) -> None:
    client = connect()
    order = given(action=action, reason=reason, seconds=seconds)
    command = client.post(f"{meter_path(meter_no)}/switch", order)
    while wait and command["fate"] == "waiting":  # the server ends it at its expiry
        time.sleep(_PAUSE_SECONDS)
        command = client.get(f"switch-commands/{command['id']}")
    print_record(command, as_json)
    if command["error"]:
        raise CommandError(command["error"])


def _add_command(action: str, summary: str) -> None:
    @app.command(action, help=summary)
    def command(
        meter_no: MeterNo,
        reason: Reason,
        seconds: Seconds = None,
        wait: Wait = True,
        as_json: AsJson = False,
    ) -> None:
        _order(action, meter_no, reason, seconds, wait, as_json)


_add_command("disconnect", "Open a meter's switch, which cuts the customer off.")
_add_command("connect", "Close a meter's switch.")
_add_command("arm", "Let the customer close an open switch with the meter's button.")


@app.command()
def check(
    meter_no: MeterNo, seconds: Seconds = None, wait: Wait = True, as_json: AsJson = False
) -> None:
    """Ask a meter for the state of its switch."""
    _order("check", meter_no, "Checked from the command line", seconds, wait, as_json)


@app.command()
def show(meter_no: MeterNo, limit: Limit = 20, as_json: AsJson = False) -> None:
    """Show the last state that a meter confirmed, and its newest commands."""
    switch = connect().get(f"{meter_path(meter_no)}/switch", limit=min(limit or 1000, 1000))
    del switch["next"]
    commands = [] if as_json else switch.pop("commands")
    print_record(switch, as_json)
    if commands:
        print_rows(commands, _COLUMNS, as_json)


@app.command("set")
def set_fields(
    meter_no: MeterNo,
    has_switch: Annotated[
        bool | None, typer.Option("--has-switch/--no-switch", help="Whether it has a switch.")
    ] = None,
    protected: Annotated[
        bool | None, typer.Option("--protected/--unprotected", help="Never disconnect it.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Record that a meter has a switch, or protect it from being disconnected."""
    if not (fields := given(has_switch=has_switch, protected=protected)):
        raise CommandError("Name something to change, as in --has-switch or --protected")
    meter = connect().patch(meter_path(meter_no), fields)
    print_record({name: meter[name] for name in ("meter_no", "has_switch", "protected")}, as_json)
