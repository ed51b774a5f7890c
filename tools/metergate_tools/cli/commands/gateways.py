"""`metergate gateways`."""

from contextlib import suppress
from typing import Annotated

import typer

from metergate.domain.errors import InvalidError
from metergate.domain.gateways import mac_address, zigbee_mac
from metergate_tools.cli.meter_options import Since, given, meter_path
from metergate_tools.cli.output import (
    AsJson,
    Limit,
    connect,
    limited,
    print_outcome,
    print_record,
    print_rows,
)
from metergate_tools.errors import CommandError

app = typer.Typer(
    name="gateways", help="Register and inspect EAGLE gateways.", no_args_is_help=True
)

Mac = Annotated[str, typer.Argument(help="The gateway's MAC, such as d8:d5:b9:00:10:01.")]
MeterNo = Annotated[str, typer.Argument(help="The meter. It is installed if it is new.")]
MeterMac = Annotated[
    str | None, typer.Option(help="The meter's Zigbee MAC. By default it is learnt.")
]


Replaces = Annotated[
    bool, typer.Option("--replaces", help="It takes the place of the meter's gateway.")
]


def path(mac: str) -> str:
    return f"gateways/{mac_address(mac)}"


@app.command("list")
def list_gateways(as_json: AsJson = False, limit: Limit = 0) -> None:
    """List the gateways."""
    columns = ("mac", "meter_no", "model", "last_heard_at", "newest_summation_at", "revoked")
    print_rows(limited(connect().each("gateways", "gateways"), limit), columns, as_json)


@app.command()
def show(
    mac: Annotated[str, typer.Argument(help="The gateway's MAC, or its meter's number.")],
    as_json: AsJson = False,
) -> None:
    """Show a gateway, and what it says of its network and meter."""
    client = connect()
    try:
        address = path(mac)
    except InvalidError:
        if not (own := client.get(meter_path(mac))["gateway"]):
            raise CommandError(f"Meter {mac} has no gateway") from None
        address = path(own)
    print_record(client.get(address), as_json)


@app.command()
def add(
    mac: Mac,
    meter_no: MeterNo,
    meter_mac: MeterMac = None,
    as_json: AsJson = False,
    replaces: Replaces = False,
    since: Since = None,
) -> None:
    """Register a gateway. Its upload URL is shown only now."""
    body = {"mac": mac, "meter_no": meter_no, "meter_mac": meter_mac}
    body |= given(replaces=replaces or None, since=since)
    client = connect()
    _print_token(client.post("gateways", body), as_json)
    with suppress(CommandError):  # the caller may not be allowed to see meters
        if client.get(meter_path(meter_no))["lifecycle"] == "Inventory":
            note = "is in the inventory. `metergate meters install` puts it into service"
            typer.echo(f"Meter {meter_no} {note}.", err=True)


@app.command()
def rotate(mac: Mac, as_json: AsJson = False) -> None:
    """Give a gateway a new upload URL. The old one stops working."""
    _print_token(connect().post(f"{path(mac)}/token"), as_json)


@app.command()
def revoke(mac: Mac, as_json: AsJson = False) -> None:
    """Refuse a gateway's uploads until its token is rotated."""
    gateway = connect().delete(f"{path(mac)}/token")
    print_outcome(f"Revoked the token of {gateway['mac']}.", gateway, as_json)


@app.command()
def held(
    mac: Mac,
    meter_mac: Annotated[str, typer.Argument(help="One of the gateway's other_meters.")],
    as_json: AsJson = False,
    limit: Limit = 0,
) -> None:
    """List the readings that are held because they came from another meter."""
    readings = connect().each(f"{path(mac)}/held/{zigbee_mac(meter_mac)}", "readings", limit=1000)
    print_rows(limited(readings, limit), ("time", "quantity", "value", "unit"), as_json)


@app.command()
def move(
    mac: Mac,
    meter_no: MeterNo,
    meter_mac: MeterMac = None,
    as_json: AsJson = False,
    replaces: Replaces = False,
    since: Since = None,
) -> None:
    """Move a gateway to another meter, and release the readings held for that meter."""
    client, released, more = connect(), 0, True
    body = given(meter_no=meter_no, meter_mac=meter_mac, replaces=replaces or None, since=since)
    while more:
        outcome = client.post(f"{path(mac)}/move", body)
        released, more = released + outcome["released"], outcome["more"]
        if more:
            typer.echo(f"Released {released:,} held readings so far.", err=True)
    words = f"The gateway reads meter {meter_no}. Held readings released: {released:,}."
    print_outcome(words, {"meter_no": meter_no, "released": released}, as_json)


def _print_token(gateway: dict[str, object], as_json: bool) -> None:
    brief = {name: gateway[name] for name in ("mac", "meter_no", "upload_url", "token")}
    print_record(gateway if as_json else brief, as_json)
