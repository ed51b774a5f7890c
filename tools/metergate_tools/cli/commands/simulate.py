"""`metergate simulate`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from metergate_tools.cli.output import AsJson, connect, print_record, progress
from metergate_tools.errors import CommandError

app = typer.Typer()


def _share(meaning: str) -> Any:
    def checked(share: float) -> float:
        if not 0 <= share <= 1:  # a range alone would let nan through
            raise typer.BadParameter(f"{share} is not from 0 to 1.")
        return share

    return typer.Option(callback=checked, metavar="0..1", help=meaning)


@app.command()
def simulate(
    meters: Annotated[int, typer.Option(min=1, max=100_000, help="How many meters.")] = 20,
    days: Annotated[int, typer.Option(min=1, max=400, help="How long ago they were set up.")] = 1,
    loss: Annotated[float, _share("The chance that a frame is lost, either way.")] = 0,
    seed: Annotated[int, typer.Option(help="The same seed makes the same fleet.")] = 1,
    duplicate: Annotated[float, _share("The chance that a frame is heard twice.")] = 0,
    reorder: Annotated[float, _share("The chance that a frame is overtaken.")] = 0,
    reconfigure: Annotated[float, _share("The share of meters reprogrammed halfway.")] = 0,
    cut_power: Annotated[float, _share("The share of meters that have an outage.")] = 0,
    masked: Annotated[
        bool, typer.Option("--masked", help="Record the fourth channel without reporting it.")
    ] = False,
    load: Annotated[
        Path | None, typer.Option(help="A CSV file: time, then a column of Wh for each household.")
    ] = None,
    truth: Annotated[
        Path | None,
        typer.Option(
            help="A CSV file to write: every interval value, or with --difficult each day's usage."
        ),
    ] = None,
    until_complete: Annotated[
        bool, typer.Option("--until-complete", help="Keep answering until no gap is left.")
    ] = False,
    timeout: Annotated[
        int | None,
        typer.Option(min=1, help="Seconds to keep answering, at most. Default: 3 a meter, or 600."),
    ] = None,
    as_json: AsJson = False,
    difficult: Annotated[
        bool,
        typer.Option(
            "--difficult",
            help="Give each meter one of 14 real faults, such as a wrong clock or an exchange.",
        ),
    ] = False,
    stay: Annotated[
        int, typer.Option(min=0, help="Then answer reads and switch commands for so many seconds.")
    ] = 0,
    load_side_voltage: Annotated[
        float, _share("With --stay, the share of meters whose switch refuses to close.")
    ] = 0,
) -> None:
    """Simulate a fleet of radio meters behind a collector. Its meters are added to the tenant."""
    from metergate_tools.simulators.difficult.plan import DifficultPlan
    from metergate_tools.simulators.difficult.run import DifficultFleet
    from metergate_tools.simulators.fleet.load import Load, read_load
    from metergate_tools.simulators.fleet.network import Air
    from metergate_tools.simulators.fleet.plan import Plan
    from metergate_tools.simulators.fleet.run import Fleet

    if difficult and (reconfigure or cut_power or masked or load or stay):
        raise typer.BadParameter(
            "--difficult has its own faults and load: "
            "leave out --reconfigure, --cut-power, --masked, --load and --stay."
        )
    use = read_load(load) if load else Load()
    plan = Plan(meters, days, seed, use, reconfigure, cut_power, masked)
    client = connect()
    try:
        truth_file = truth.open("w", encoding="utf-8", newline="") if truth else None
    except OSError as error:
        raise CommandError(f"{truth} cannot be written: {error.strerror}") from None
    air = Air(loss, duplicate, reorder, seed)
    hard = DifficultPlan(meters, days, seed, datetime.now(UTC).date())
    fleet = DifficultFleet(client, hard, air) if difficult else Fleet(client, plan, air)
    with progress() as bars:
        installing = bars.add_task("Installing meters", total=meters)
        fleet.provision(lambda: bars.advance(installing))
        if truth_file:
            with truth_file:
                fleet.write_truth(truth_file)
        sending = bars.add_task("Sending days", total=days)
        fleet.send_history(lambda share: bars.update(sending, completed=share * days))
        answering = bars.add_task("Answering commands", total=None)
        (fleet.until_complete if until_complete else fleet.until_read)(
            timeout or max(600, 3 * meters)
        )
        bars.update(answering, total=fleet.requests.total(), completed=fleet.requests.total())
    backlog = client.get("esm/backlog")
    summary = {
        "first_meter": fleet.plan.meter_no(0),
        "last_meter": fleet.plan.meter_no(meters - 1),
        "frames_sent": fleet.sent,
        "frames_lost": fleet.air.lost,
        "requests": dict(fleet.requests),
        "held": backlog["held"],
        "gaps": backlog["gaps"],
    }
    print_record(summary, as_json)
    if isinstance(fleet, Fleet):
        fleet.stay(stay, load_side_voltage)
