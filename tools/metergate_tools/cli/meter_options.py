"""The options that describe a meter, for every command that takes them."""

from typing import Annotated, Any

import typer

MeterNo = Annotated[str, typer.Argument(help="The meter number.")]
Transponder = Annotated[str | None, typer.Option(help="The radio's ID.")]
Service = Annotated[str | None, typer.Option(help="Electric, Gas or Water.")]
Location = Annotated[str | None, typer.Option(help="The service location's ID.")]
RateCode = Annotated[str | None, typer.Option(help="The billing rate code.")]
Dials = Annotated[int | None, typer.Option(help="The number of dials.")]
Form = Annotated[str | None, typer.Option(help="The meter form, such as 2S.")]
Zone = Annotated[str | None, typer.Option(help="An IANA name, such as America/Chicago.")]
Multiplier = Annotated[
    str | None, typer.Option(help="What readings are multiplied by, such as 40.")
]
Install = Annotated[
    bool, typer.Option("--install", help="Put into service, not into the inventory.")
]
Since = Annotated[
    str | None,
    typer.Option(help="When it happened: an ISO 8601 time, in the meter's zone unless it says."),
]


def given(**fields: object) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def meter_path(meter_no: str) -> str:
    from metergate_tools.client import segment

    return f"meters/{segment(meter_no)}"
