"""`metergate replay`."""

import time
from typing import Annotated

import typer

from metergate_tools.cli.output import AsJson, connect, print_record, progress, warn
from metergate_tools.errors import CommandError

app = typer.Typer()


@app.command()
def replay(
    start: Annotated[
        str | None, typer.Option("--from", help="The earliest arrival: a local date, or a time.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", help="A date includes that day.")] = None,
    meter: Annotated[str | None, typer.Option(help="Only this meter's frames.")] = None,
    timeout: Annotated[
        int, typer.Option(min=0, help="Seconds to wait for the processing. 0 does not wait.")
    ] = 600,
    as_json: AsJson = False,
) -> None:
    """Process archived uploads again. It is safe to repeat, and pings no meter."""
    client = connect()
    body = {"from": start, "to": end, "meter_no": meter}
    totals = {"uploads": 0, "frames": 0}
    with progress() as bars:
        queueing = bars.add_task("Queueing frames", total=None)
        while True:
            part = client.post("esm/replay", body)
            totals = {name: count + part[name] for name, count in totals.items()}
            bars.update(queueing, completed=totals["frames"])
            if not part["next"]:
                break
            body["cursor"] = part["next"]
        frames, deadline = totals["frames"], time.monotonic() + timeout
        bars.update(queueing, total=frames)
        processing = bars.add_task("Processing them", total=frames, visible=bool(timeout))
        while timeout and frames and (left := client.get("esm/backlog")["tracked_frames"]):
            bars.update(processing, completed=max(frames - left, 0))
            if time.monotonic() > deadline:
                raise CommandError(f"{left} frames are still queued after {timeout} s")
            time.sleep(0.5)
        bars.update(processing, completed=frames)
    print_record(totals, as_json)
    if (start or end) and not totals["uploads"]:
        warn("No upload arrived then. These dates are those of arrival, not of the readings")
