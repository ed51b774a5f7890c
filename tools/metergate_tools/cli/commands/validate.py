"""`metergate validate`."""

from dataclasses import asdict
from typing import Annotated

import typer

from metergate_tools.cli.output import AsJson, print_rows
from metergate_tools.errors import CommandError

app = typer.Typer()


@app.command()
def validate(
    file: Annotated[typer.FileBinaryRead, typer.Argument(help="The message, or - for stdin.")],
    as_json: AsJson = False,
) -> None:
    """Explain what is wrong with a MultiSpeak request or response. It needs no running stack."""
    from metergate.protocols.xml_reader import decode, parse
    from metergate.web.http import MAX_BODY_BYTES
    from metergate.web.soap.paging import MAX_REPLY_BYTES
    from metergate_tools.validation import check

    limit = MAX_BODY_BYTES + MAX_REPLY_BYTES
    data = file.read(limit + 1)
    if len(data) > limit:
        raise CommandError(f"The file is past the limit of {limit:,} bytes")
    name, problems = check(data)
    if problems or as_json:
        print_rows(map(asdict, problems), ("line", "path", "reason"), as_json)
    else:
        typer.echo(f"{name} is valid.")
    if not parse(decode(data)).is_named("Envelope"):
        typer.echo("It has no SOAP envelope. The service needs one, with a header.", err=True)
    if problems:
        raise typer.Exit(1)
