"""How commands reach the stack and print: tables for people, `--json` for programs."""

import json
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metergate_tools.connection import find_connection
from metergate_tools.errors import CommandError

if TYPE_CHECKING:
    from rich.progress import Progress

    from metergate_tools.client import Client

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Limit = Annotated[int, typer.Option(min=0, help="The most to list; 0 lists all.")]
Start = Annotated[
    str | None,
    typer.Option("--from", help="A local date, or an ISO 8601 time (UTC unless it says)."),
]
End = Annotated[str | None, typer.Option("--to", help="A time, or the last day to include.")]


def connect() -> "Client":
    from metergate_tools.client import Client

    return Client(find_connection())


def print_rows(rows: Iterable[Mapping[str, Any]], columns: Sequence[str], as_json: bool) -> None:
    """A list: some columns as a table, or all of each row as JSON."""
    rows = list(rows)
    if as_json:
        typer.echo(json.dumps(rows, indent=2))
    elif rows:
        _print_table(columns, [[row.get(column) for column in columns] for row in rows])
    else:
        typer.echo("None.", err=True)


def limited(rows: Iterable[Mapping[str, Any]], limit: int) -> list[Mapping[str, Any]]:
    """The first rows, or with 0 all. A list that is cut short says so on standard error."""
    taken = list(islice(rows, limit + 1 if limit else None))
    if limit and len(taken) > limit:
        typer.echo(f"Listing the first {limit:,}. --limit 0 lists all.", err=True)
    return taken[: limit or None]


def in_words(rows: Iterable[Mapping[str, Any]], as_json: bool) -> Iterable[Mapping[str, Any]]:
    """For a table, with each sample point's status as words and not as its number."""
    from metergate.domain.readings import Status

    if as_json:
        return rows
    return ({**row, "status": Status(row["status"]).name.lower().replace("_", " ")} for row in rows)


def print_record(record: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        typer.echo(json.dumps(record, indent=2))
    else:
        _print_table((), list(_flattened(record)))


def _flattened(record: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, Any]]:
    """A line for each inner field, named as in content.readings.1.value."""
    for name, value in record.items():
        if isinstance(value, list) and any(isinstance(each, dict) for each in value):
            value = {str(number): each for number, each in enumerate(value, start=1)}
        if isinstance(value, dict) and value:
            yield from _flattened(value, f"{above}{name}.")
        else:
            yield f"{above}{name}", value


def warn(*warnings: str | None) -> None:
    for warning in filter(None, warnings):
        typer.echo(f"Warning: {_cell(warning)}.", err=True)


def warn_about_zone(name: object) -> None:
    from metergate.domain.times import zone_warning

    warn(zone_warning(str(name)))


def about_meter(
    rows: Iterable[Mapping[str, Any]], meter_no: str | None, limit: int
) -> list[Mapping[str, Any]]:
    """As `limited`, but an empty list for a mistyped meter number is an error."""
    from metergate_tools.client import ApiError, segment

    taken = limited(rows, limit)
    try:
        if meter_no and not taken:
            connect().get(f"meters/{segment(meter_no)}")
    except ApiError as error:
        if error.status == 404:
            raise
    return taken


def print_outcome(words: str, record: Mapping[str, Any], as_json: bool) -> None:
    """What a change did: one sentence, or its facts as JSON."""
    typer.echo(json.dumps(record, indent=2) if as_json else words)


def read_secret(label: str) -> str:
    """From a prompt or standard input: an argument would show in `ps` and the shell's history."""
    if sys.stdin.isatty():
        return str(typer.prompt(label, hide_input=True, confirmation_prompt=True, err=True))
    if secret := sys.stdin.readline().rstrip("\r\n"):
        return secret
    raise CommandError(f"{label}: none was given on standard input")


def progress() -> "Progress":
    """Progress bars on standard error, so that they stay out of piped output."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    return Progress(*columns, console=Console(stderr=True), disable=not sys.stderr.isatty())


def _print_table(columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    headings = [column.replace("_", " ").upper() for column in columns]
    texts = [[_cell(value) for value in row] for row in rows]
    if sys.stdout.isatty():
        _print_folded(headings, texts)
        return
    lines = [headings, *texts] if headings else texts
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        typer.echo("  ".join(map(str.ljust, line, widths)).rstrip())


def _print_folded(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False, show_header=bool(headings))
    for heading in headings or ("", ""):
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))  # Text: never read as markup
    Console().print(table)


def _cell(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_cell, value))
    if isinstance(value, dict):
        return " ".join(f"{name}={_cell(inner)}" for name, inner in value.items())
    text = json.dumps(value) if isinstance(value, bool) else "" if value is None else str(value)
    return re.sub("[\x00-\x1f\x7f-\x9f]", "?", text)  # a device's text must not steer the terminal
