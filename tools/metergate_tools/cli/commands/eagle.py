"""`metergate eagle`."""

import time
from datetime import UTC, datetime, timedelta
from typing import Annotated

import typer

from metergate.domain.gateways import Model
from metergate_tools.cli.commands.gateways import Mac, path
from metergate_tools.cli.output import (
    AsJson,
    Limit,
    connect,
    limited,
    print_record,
    print_rows,
)

app = typer.Typer(
    name="eagle", help="Send commands to EAGLE gateways, or simulate one.", no_args_is_help=True
)

End = Annotated[str | None, typer.Option(help="An ISO 8601 time. By default, now.")]


@app.command()
def set_fast_poll(
    mac: Mac,
    frequency: Annotated[int, typer.Option(help="Seconds between readings, 1 to 255.")],
    duration: Annotated[int, typer.Option(help="Minutes, up to 15. 0 stops it.")] = 15,
    as_json: AsJson = False,
) -> None:
    """Read demand more often for a while (RFA-Z109)."""
    _queue(mac, as_json, name="set_fast_poll", frequency=frequency, duration=duration)


@app.command()
def get_fast_poll_status(mac: Mac, as_json: AsJson = False) -> None:
    """Ask whether fast poll is on (RFA-Z109)."""
    _queue(mac, as_json, name="get_fast_poll_status")


@app.command()
def get_history_data(
    mac: Mac,
    start: Annotated[str, typer.Option(help="An ISO 8601 time. Ask for a day at a time.")],
    end: End = None,
    frequency: Annotated[int | None, typer.Option(help="Seconds between samples.")] = None,
    as_json: AsJson = False,
) -> None:
    """Fetch the register readings that the gateway has kept (RFA-Z109)."""
    _queue(mac, as_json, name="get_history_data", start=start, end=end, frequency=frequency)


@app.command()
def get_profile_data(
    mac: Mac,
    periods: Annotated[int, typer.Option(help="How many intervals, 1 to 12.")] = 12,
    channel: Annotated[str, typer.Option(help="Delivered or Received.")] = "Delivered",
    end: End = None,
    as_json: AsJson = False,
) -> None:
    """Fetch intervals from the meter (RFA-Z109)."""
    _queue(mac, as_json, name="get_profile_data", periods=periods, channel=channel, end=end)


@app.command()
def set_schedule(
    mac: Mac,
    event: Annotated[str, typer.Option(help="price, summation, demand or message.")],
    frequency: Annotated[int, typer.Option(help="Seconds between polls, 1 to 65535.")],
    enabled: Annotated[bool, typer.Option("--enabled/--disabled")] = True,
    as_json: AsJson = False,
) -> None:
    """Change how often the gateway polls its meter."""
    _queue(mac, as_json, name="set_schedule", event=event, frequency=frequency, enabled=enabled)


@app.command()
def commands(mac: Mac, as_json: AsJson = False, limit: Limit = 0) -> None:
    """List a gateway's commands and what became of them, newest first."""
    columns = ("id", "name", "parameters", "state", "detail", "queued_by")
    print_rows(
        limited(connect().each(f"{path(mac)}/commands", "commands"), limit), columns, as_json
    )


@app.command()
def simulate(
    mac: Annotated[str, typer.Argument(help="A MAC that is not registered yet.")],
    meter_no: Annotated[str, typer.Argument(help="The meter. It is installed if it is new.")],
    model: Annotated[Model, typer.Option(case_sensitive=False)] = Model.Z109,
    offline_hours: Annotated[
        float, typer.Option(min=0, max=720, help="Start with an outage this long, ending now.")
    ] = 0,
    seconds: Annotated[
        int | None, typer.Option(min=0, help="Stop after this long. By default, at Ctrl-C.")
    ] = None,
) -> None:
    """Register a simulated gateway, and run it in real time."""
    from metergate_tools.simulators.eagle import SimulatedEagle

    client, began = connect(), datetime.now(UTC)
    outage = began - timedelta(hours=offline_hours)
    since = outage - timedelta(minutes=4)
    gateway = client.post(
        "gateways", {"mac": mac, "meter_no": meter_no, "since": since.isoformat()}
    )
    eagle = SimulatedEagle(client, gateway["upload_url"], mac, since, model)
    eagle.run_until(outage)
    eagle.online = False
    eagle.run_until(began)
    eagle.online = True
    typer.echo(f"A simulated {model} is uploading as {eagle.mac}, for meter {meter_no}.")
    while True:
        eagle.run_until(now := datetime.now(UTC))
        while eagle.obeyed:
            typer.echo(f"It obeyed {eagle.obeyed.pop(0)}.")
        if seconds is not None and now >= began + timedelta(seconds=seconds):
            return
        time.sleep(1)


def _queue(mac: str, as_json: bool, **command: object) -> None:
    print_record(connect().post(f"{path(mac)}/commands", command), as_json)
