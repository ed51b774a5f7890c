"""The commands of `metergate meters` that change where a meter is, and which device it has."""

import re
from typing import Annotated, Any

import typer

from metergate_tools.cli.meter_options import (
    Dials,
    Location,
    MeterNo,
    Multiplier,
    Since,
    Transponder,
    given,
    meter_path,
)
from metergate_tools.cli.output import (
    AsJson,
    Limit,
    connect,
    limited,
    print_outcome,
    print_record,
    print_rows,
    warn,
)

app = typer.Typer()

Read = Annotated[
    list[str] | None,
    typer.Option(help="As on the meter's face: 41300, '812 gal' or received_kwh=7. Repeatable."),
]
_ASSIGNMENT = ("kind", "id", "since", "until")


@app.command()
def exchange(
    meter_no: Annotated[str, typer.Argument(help="The meter that came out.")],
    new_meter_no: Annotated[str, typer.Argument(help="The one that went in. It may be new.")],
    transponder: Annotated[
        str | None, typer.Option(help="The new meter's radio. It may be the old meter's.")
    ] = None,
    since: Since = None,
    closing_read: Read = None,
    opening_read: Read = None,
    multiplier: Multiplier = None,
    dials: Dials = None,
    as_json: AsJson = False,
) -> None:
    """Take a meter out, and put another in its place."""
    body = given(
        new_meter_no=new_meter_no,
        transponder_id=transponder,
        since=since,
        closing_read=_registers(closing_read),
        opening_read=_registers(opening_read),
        multiplier=multiplier,
        dials=dials,
    )
    outcome = connect().post(f"{meter_path(meter_no)}/exchange", body)
    old, new = outcome["removed"], outcome["installed"]
    words = f"Meter {new['meter_no']} replaces {old['meter_no']} from {new['installed_at']}."
    if not (new["transponder_id"] or new["gateway"]):
        words += " It has no device yet: give it one with `metergate meters assign`."
    print_outcome(words, outcome, as_json)
    warn(*outcome["warnings"])


@app.command()
def install(
    meter_no: MeterNo,
    location: Location = None,
    transponder: Transponder = None,
    multiplier: Multiplier = None,
    since: Since = None,
    opening_read: Read = None,
    as_json: AsJson = False,
) -> None:
    """Put a meter from the inventory into service."""
    body = given(
        service_location=location,
        transponder_id=transponder,
        multiplier=multiplier,
        since=since,
        opening_read=_registers(opening_read),
    )
    _print_meter(connect().post(f"{meter_path(meter_no)}/install", body), as_json)


@app.command()
def uninstall(
    meter_no: MeterNo, until: Since = None, closing_read: Read = None, as_json: AsJson = False
) -> None:
    """Return a meter to the inventory, or correct the date or the read of its removal."""
    body = given(until=until, closing_read=_registers(closing_read))
    _print_meter(connect().post(f"{meter_path(meter_no)}/uninstall", body), as_json)


@app.command()
def assign(
    meter_no: MeterNo,
    transponder: Transponder = None,
    gateway: Annotated[str | None, typer.Option(help="The MAC of a registered gateway.")] = None,
    since: Since = None,
    as_json: AsJson = False,
) -> None:
    """Give a meter a radio or a gateway in place of its own, from whichever meter has it."""
    body = given(transponder_id=transponder, gateway=gateway, since=since)
    found = connect().post(f"{meter_path(meter_no)}/devices", body)["devices"]
    print_rows(found, _ASSIGNMENT, as_json)


@app.command()
def devices(meter_no: MeterNo, as_json: AsJson = False, limit: Limit = 0) -> None:
    """List the radios and gateways that a meter has had."""
    found = connect().get(f"{meter_path(meter_no)}/devices")["devices"]
    print_rows(limited(found, limit), _ASSIGNMENT, as_json)


@app.command()
def installations(meter_no: MeterNo, as_json: AsJson = False, limit: Limit = 0) -> None:
    """List where a meter has been installed."""
    found = connect().get(f"{meter_path(meter_no)}/installations")["installations"]
    if not as_json:
        found = [
            each | {"reads": [f"{read['value']} {read['unit']}" for read in each["reads"]]}
            for each in found
        ]
    print_rows(
        limited(found, limit),
        ("service_location", "multiplier", "since", "until", "reads"),
        as_json,
    )


@app.command()
def radio(
    transponder: Annotated[str, typer.Argument(help="The radio's ID.")], as_json: AsJson = False
) -> None:
    """Show which meters a radio has had, and which it has said that it is in."""
    from metergate_tools.client import segment

    history = connect().get(f"radios/{segment(transponder)}")
    if as_json:
        print_record(history, as_json)
        return
    rows = [each | {"meter_no": each["meter_no"] or "(held)"} for each in history["assignments"]]
    print_rows(rows, ("meter_no", "since", "until"), as_json)
    for each in history["announcements"]:
        print_outcome(f"At {each['time']} it said that it is in {each['meter_no']}.", each, as_json)


@app.command()
def delete(meter_no: MeterNo, as_json: AsJson = False) -> None:
    """Delete a meter that has no readings, such as one added by mistake."""
    meter = connect().delete(meter_path(meter_no))
    print_outcome(f"Deleted meter {meter['meter_no']}.", meter, as_json)


def _print_meter(meter: dict[str, Any], as_json: bool) -> None:
    warnings = meter["warnings"] if as_json else meter.pop("warnings")
    print_record(meter, as_json)
    warn(*warnings)


def _registers(typed: list[str] | None) -> list[dict[str, Any]] | None:
    found = []
    for text in typed or ():
        quantity, _, read = text.rpartition("=")
        with_unit = re.fullmatch(r"\s*(-?[\d.]+)\s*([A-Za-z]\w*)\s*", read)
        value, unit = with_unit.groups() if with_unit else (read, None)
        found.append(given(value=value, quantity=quantity or None, unit=unit))
    return found or None
