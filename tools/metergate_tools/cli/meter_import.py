"""`metergate meters import`."""

import json
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metergate_tools.cli.meter_options import Install
from metergate_tools.cli.output import AsJson, Limit, connect, limited, print_rows, progress

if TYPE_CHECKING:
    from metergate.protocols.inventory import Inventory

app = typer.Typer()

_BATCH = 200

Map = Annotated[
    list[str] | None,
    typer.Option("--map", metavar="COLUMN=FIELD", help="Repeatable. COLUMN= ignores a column."),
]


@app.command("import")
def import_meters(
    file: Annotated[Path, typer.Argument(help="A CSV or xlsx file with a header row.")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would be stored, and change nothing.")
    ] = False,
    install: Install = False,
    encoding: Annotated[
        str | None, typer.Option(help="Of a CSV that is neither Unicode nor Windows-1252.")
    ] = None,
    as_json: AsJson = False,
    mapping: Map = None,
    limit: Limit = 20,
) -> None:
    """Create or change the meters in a file. A bad row is reported, and the others go through.

    Columns are known by their usual headings. The fields are meter_no, transponder_id,
    service_type, time_zone, service_location, rate_code, dials, form, multiplier,
    demand_multiplier, has_switch, protected, since, account_number, customer_name, first_name,
    last_name, address1, address2, city, state, zip and billing_cycle.

    --limit is the number of meters that a dry run shows.
    """
    from metergate_tools.inventory_file import read_inventory

    inventory = read_inventory(file, encoding, mapping or ())
    for part in inventory.ignored:
        typer.echo(f"Ignoring {part}.", err=True)
    for warning in inventory.warnings:
        typer.echo(f"Warning: {warning}.", err=True)
    outcomes = _send(inventory, install, dry_run)
    counts = Counter({"created": 0, "changed": 0, "unchanged": 0})
    counts.update(each["outcome"] for each in outcomes if "outcome" in each)
    errors = [each for each in outcomes if "error" in each]
    stored = [each for each in outcomes if "outcome" in each]
    if as_json:
        summary = {"dry_run": dry_run, **counts, "failed": len(errors), "errors": errors}
        preview = {"mapping": dict(inventory.mapping), "meters": stored} if dry_run else {}
        typer.echo(json.dumps(summary | preview, indent=2))
    else:
        if dry_run:
            _preview(inventory, stored, limit)
        if errors:
            print_rows(errors, ("row", "meter_no", "error"), as_json=False)
        totals = ", ".join(f"{count:,} {name}" for name, count in counts.items())
        prefix = "Dry run, so nothing was changed: " if dry_run else ""
        typer.echo(f"{prefix}{totals}, {len(errors):,} failed.")
    if errors:
        raise typer.Exit(1)


def _send(inventory: "Inventory", install: bool, dry_run: bool) -> list[dict[str, Any]]:
    """What became of each row."""
    sound = [row for row in inventory.rows if not row.error]
    client = connect()
    replies: dict[int, dict[str, Any]] = {}
    with progress() as bars:
        task = bars.add_task("Checking" if dry_run else "Importing", total=len(sound))
        for at in range(0, len(sound), _BATCH):
            rows = sound[at : at + _BATCH]
            body = {"meters": [row.fields for row in rows], "install": install, "dry_run": dry_run}
            answers = client.post("meter-imports", body)["meters"]
            replies |= dict(zip((row.number for row in rows), answers, strict=True))
            bars.advance(task, len(rows))
    return [
        {"row": row.number, "meter_no": row.fields.get("meter_no"), "error": error}
        if (error := row.error or replies[row.number]["error"])
        else {"row": row.number, "outcome": replies[row.number]["outcome"], **row.fields}
        for row in inventory.rows
    ]


def _preview(inventory: "Inventory", stored: list[dict[str, Any]], limit: int) -> None:
    columns = [{"column": name, "field": each or "(ignored)"} for name, each in inventory.mapping]
    print_rows(columns, ("column", "field"), as_json=False)
    typer.echo()
    if stored:
        fields = [each for _, each in inventory.mapping if each]
        print_rows(limited(stored, limit), ("row", "outcome", *fields), as_json=False)
        typer.echo()
