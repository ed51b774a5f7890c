"""`metergate collect`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from metergate_tools.cli.output import AsJson, print_rows
from metergate_tools.errors import CommandError

app = typer.Typer()


@app.command()
def collect(
    config: Annotated[Path, typer.Option(help="The TOML file that lists the meters.")],
    once: Annotated[
        bool, typer.Option("--once", help="Read what the sources have, upload it and exit.")
    ] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Show one reading of each meter. Send nothing.")
    ] = False,
    listen: Annotated[
        float,
        typer.Option(
            min=0,
            help="With --once or --check, the most seconds to listen to a source that has no end.",
        ),
    ] = 30,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log every skipped record.")] = False,
    as_json: AsJson = False,
) -> None:
    """Run the edge collector: read DLMS, ERT and P1 meters, and upload to the head-end.

    Its token is METERGATE_COLLECTOR_TOKEN, or is in the configuration's token_file.
    """
    from metergate_tools import collector
    from metergate_tools.collector import running
    from metergate_tools.collector.config import read_config

    logging.basicConfig(format="%(levelname)s %(message)s")
    logging.getLogger(collector.__name__).setLevel(logging.DEBUG if verbose else logging.INFO)
    if not check:
        running.collect(read_config(config), listen if once else None)
        return
    rows = running.trial(read_config(config), listen)
    print_rows(
        rows, ("meter_no", "driver", "time", "quantity", "value", "unit", "problem"), as_json
    )
    if troubled := sum("problem" in row for row in rows):
        raise CommandError(f"Meters with a problem: {troubled}")
