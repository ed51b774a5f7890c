"""`metergate meters`."""

import heapq
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from metergate_tools.cli import meter_import
from metergate_tools.cli import meter_shop as shop
from metergate_tools.cli.meter_options import (
    Dials,
    Form,
    Install,
    Location,
    MeterNo,
    Multiplier,
    RateCode,
    Service,
    Since,
    Transponder,
    Zone,
    given,
    meter_path,
)
from metergate_tools.cli.output import (
    AsJson,
    Limit,
    connect,
    limited,
    print_record,
    print_rows,
    warn_about_zone,
)

app = typer.Typer(
    name="meters",
    help="Find, add, change, exchange, import and explain meters.",
    no_args_is_help=True,
)

_LISTED = (
    "meter_no",
    "lifecycle",
    "logical_state",
    "service_type",
    "transponder_id",
    "service_location",
    "rate_code",
)
_FOUND = ("meter_no", "customer_name", "address", "account_number", "condition", "last_heard_at")
_USAGE = (
    "meter_no",
    "service_location",
    "moved_out_at",
    "last_reading",
    "last_read_at",
    "used",
    "used_after_move_out",
    "unit",
    "flagged",
)

Account = Annotated[str | None, typer.Option(help="The customer's account number.")]
HasSwitch = Annotated[
    bool | None, typer.Option("--has-switch/--no-switch", help="It can be disconnected remotely.")
]
Protected = Annotated[
    bool | None, typer.Option("--protected/--unprotected", help="It is never disconnected.")
]

app.add_typer(shop.app)
app.add_typer(meter_import.app)


@app.command("list")
def list_meters(
    prefix: Annotated[str | None, typer.Option(help="How the meter number starts.")] = None,
    limit: Limit = 0,
    as_json: AsJson = False,
    cycle: Annotated[str | None, typer.Option(help="Only this billing cycle's.")] = None,
    lifecycle: Annotated[str | None, typer.Option(help="Install, Inventory or Unknown.")] = None,
    service_type: Service = None,
    condition: Annotated[
        str | None, typer.Option(help="no_power, no_device, never_heard, silent or reporting.")
    ] = None,
) -> None:
    """List meters by meter number."""
    client, size = connect(), min(limit + 1 if limit else 1000, 1000)
    query = given(cycle=cycle, lifecycle=lifecycle, service_type=service_type, condition=condition)
    spellings = {prefix, prefix.upper(), prefix.lower()} if prefix else {""}
    lists = (client.each("meters", "meters", prefix=p, limit=size, **query) for p in spellings)
    found = limited(heapq.merge(*lists, key=lambda meter: meter["meter_no"]), limit)
    if query:
        _print_found(found, as_json)
    else:
        print_rows(found, _LISTED, as_json)


@app.command()
def search(
    text: Annotated[list[str], typer.Argument(metavar="TEXT...")],
    limit: Limit = 100,
    as_json: AsJson = False,
) -> None:
    """Find meters by number, device, location, account, name or address."""
    _print_found(limited(connect().each("meters", "meters", q=" ".join(text)), limit), as_json)


def _print_found(meters: list[Mapping[str, Any]], as_json: bool) -> None:
    print_rows(meters if as_json else [{**m, **m["details"]} for m in meters], _FOUND, as_json)


@app.command()
def show(meter_no: MeterNo, as_json: AsJson = False) -> None:
    """Show one meter, with its customer and when it was last heard."""
    meter = connect().get(meter_path(meter_no), details=True)
    details = {} if as_json else meter.pop("details")
    print_record(meter | details, as_json)


@app.command()
def explain(
    meter_no: MeterNo,
    day: Annotated[
        str | None, typer.Option(help="A local date. Default: today and the week before.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Say why a meter's data is missing, and what to do next."""
    why = connect().get(f"{meter_path(meter_no)}/explanation", day=day)
    if as_json:
        print_record(why, as_json)
        return
    checks = [check | {"result": "ok" if check["ok"] else "FAULT"} for check in why["checks"]]
    print_rows(checks, ("stage", "result", "finding"), as_json)
    typer.echo()
    summary = {
        "Days": " to ".join(sorted({why["first_day"], why["last_day"]})),
        "Stored": f"{why['stored']:,} of {why['expected']:,} sample points",
        "Cause": why["cause"],
        "Next step": why["next_step"] or "None.",
    }
    print_record(summary, as_json)


@app.command()
def add(
    meter_no: MeterNo,
    transponder: Transponder = None,
    service_type: Service = None,
    location: Location = None,
    rate_code: RateCode = None,
    dials: Dials = None,
    form: Form = None,
    time_zone: Zone = None,
    install: Install = False,
    as_json: AsJson = False,
    multiplier: Multiplier = None,
    since: Since = None,
    account: Account = None,
    has_switch: HasSwitch = None,
    protected: Protected = None,
) -> None:
    """Add a meter to the inventory."""
    fields = _fields(transponder, service_type, location, rate_code, dials, form, time_zone)
    fields |= given(multiplier=multiplier, since=since, account_number=account)
    fields |= given(has_switch=has_switch, protected=protected)
    warn_about_zone(time_zone)
    meter = connect().post("meters", {"meter_no": meter_no, "install": install, **fields})
    print_record(meter, as_json)


@app.command()
def change(
    meter_no: MeterNo,
    transponder: Transponder = None,
    service_type: Service = None,
    location: Location = None,
    rate_code: RateCode = None,
    dials: Dials = None,
    form: Form = None,
    time_zone: Zone = None,
    as_json: AsJson = False,
    multiplier: Multiplier = None,
    since: Since = None,
    clear: Annotated[
        list[str] | None, typer.Option(help="A field to empty, such as rate_code. Repeatable.")
    ] = None,
    account: Account = None,
    has_switch: HasSwitch = None,
    protected: Protected = None,
) -> None:
    """Change a meter. What is not named stays as it is, and an empty value clears its field.

    With --since, a new location or multiplier counts from then. Alone, it corrects the date of
    the installation.
    """
    fields = _fields(transponder, service_type, location, rate_code, dials, form, time_zone)
    cleared = [_field_name(name) for each in clear or () for name in each.split(",")]
    fields |= given(multiplier=multiplier, account_number=account)
    cleared += [name for name, value in fields.items() if isinstance(value, str) and not value]
    fields |= given(since=since, clear=cleared or None, has_switch=has_switch, protected=protected)
    warn_about_zone(time_zone)
    if not fields:
        raise typer.BadParameter("name something to change, as in --rate-code R1")
    print_record(connect().patch(meter_path(meter_no), fields), as_json)


@app.command("usage-report")
def usage_report(
    flagged: Annotated[bool, typer.Option("--flagged", help="Only meters with usage.")] = False,
    as_json: AsJson = False,
    limit: Limit = 0,
) -> None:
    """List inactive meters, and flag those that have moved since the move-out."""
    rows = connect().each("usage-report", "meters")
    print_rows(
        limited((row for row in rows if row["flagged"] or not flagged), limit), _USAGE, as_json
    )


def _field_name(typed: str) -> str:
    """A field may be named as its option is."""
    name = typed.strip().lower().replace("-", "_")
    return {"transponder": "transponder_id", "location": "service_location"}.get(name, name)


def _fields(*values: str | int | None) -> dict[str, Any]:
    names = [
        "transponder_id",
        "service_type",
        "service_location",
        "rate_code",
        "dials",
        "form",
        "time_zone",
    ]
    return {name: value for name, value in zip(names, values, strict=True) if value is not None}
