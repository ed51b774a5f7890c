"""`metergate settings`."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from metergate_tools.cli.output import (
    AsJson,
    Limit,
    connect,
    limited,
    print_record,
    print_rows,
    read_secret,
    warn,
    warn_about_zone,
)
from metergate_tools.errors import CommandError

app = typer.Typer(name="settings", help="See, change and import settings.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="The setting's name, in any letter case.")]


@app.command("list")
def list_settings(
    text: Annotated[str, typer.Argument(help="Only names that contain this.")] = "",
    changed: Annotated[bool, typer.Option("--changed", help="Leave out defaults.")] = False,
    as_json: AsJson = False,
    limit: Limit = 0,
) -> None:
    """List the settings and their values."""
    from metergate.domain.settings import catalogue

    defaults = json.loads(json.dumps({name: each.default for name, each in catalogue().items()}))
    listed = {
        name: value
        for name, value in connect().get("settings").items()
        if text.casefold() in name.casefold() and not (changed and value == defaults.get(name))
    }
    kept = limited(({"name": name} for name in listed), limit)
    print_record({row["name"]: listed[row["name"]] for row in kept}, as_json)


@app.command()
def show(name: Name, as_json: AsJson = False) -> None:
    """Show one setting, with its default and its meaning."""
    from metergate.domain.settings import catalogue

    setting = catalogue()[_proper(name)]
    value = connect().get("settings").get(setting.name)
    record = {"name": setting.name, "value": value, "default": setting.default}
    print_record(json.loads(json.dumps(record)) | {"meaning": setting.meaning}, as_json)


@app.command("set", context_settings={"ignore_unknown_options": True})  # so that -1 is a value
def set_setting(
    name: Name,
    value: Annotated[
        str | None, typer.Argument(help="By default, read from standard input.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Change a setting. A list takes commas. A password is asked for, or read from input."""
    from metergate.domain.settings import catalogue

    if value is None and "=" in name:
        name, _, value = name.partition("=")
    setting = catalogue()[_proper(name)]
    if setting.secret and value is not None:
        raise CommandError(f"Leave the value out. {setting.name} is asked for, or read from input")
    if setting.secret:
        value = read_secret(setting.name)
    elif value is None and (sys.stdin.isatty() or not (value := sys.stdin.read())):
        raise typer.BadParameter(f"give {setting.name} a value")
    if value and value.startswith("--"):
        raise typer.BadParameter(f"no such option: {value}")
    _change({setting.name: value}, as_json)


@app.command()
def reset(
    names: Annotated[list[str], typer.Argument(metavar="NAME...")], as_json: AsJson = False
) -> None:
    """Return settings to their defaults."""
    _change(dict.fromkeys(map(_proper, names)), as_json)


@app.command("import")
def import_settings(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help=".properties files.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check, and change nothing.")] = False,
    as_json: AsJson = False,
) -> None:
    """Take over the settings in a Sensus RNI's .properties files, and list what was not used.

    A bad value is reported, and the others go through.
    """
    from metergate.domain.settings import Settings
    from metergate_tools.properties_file import read_settings

    imported = read_settings(files)
    warn_about_zone(imported.settings.get("DefaultTimeZone"))
    for name, value in imported.settings.items():
        if name.endswith(".DestinationEnabled") and value:
            warn(f"{name} is true. If the RNI still notifies that system, reset it for now")
    if imported.settings and not dry_run:
        connect().patch("settings", imported.settings)
    masked = json.loads(json.dumps(Settings("", imported.settings).masked()))
    used = {name: masked[name] for name in imported.settings}
    unused = [asdict(each) for each in imported.unused]
    if as_json:
        typer.echo(json.dumps({"dry_run": dry_run, "used": used, "unused": unused}, indent=2))
    else:
        _report(used, unused, dry_run)
    if not used:
        raise CommandError("No setting could be taken from the files")
    if any(each.invalid for each in imported.unused):
        raise typer.Exit(1)


def _report(used: dict[str, Any], unused: list[dict[str, Any]], dry_run: bool) -> None:
    if used:
        print_rows(({"used": k, "value": v} for k, v in used.items()), ("used", "value"), False)
        typer.echo()
    if unused:
        rows = (each | {"not_used": each["name"]} for each in unused)
        print_rows(rows, ("not_used", "reason", "file", "line"), as_json=False)
        typer.echo()
    prefix = "Dry run, so nothing was changed: " if dry_run else ""
    invalid = sum(each["invalid"] for each in unused)
    typer.echo(f"{prefix}{len(used)} used, {len(unused) - invalid} not used, {invalid} invalid.")


def _proper(name: str) -> str:
    """The setting's own spelling, or an error that suggests one."""
    from metergate.domain.settings import checked_changes

    return next(iter(checked_changes({name: None})))


def _change(changes: dict[str, Any], as_json: bool) -> None:
    settings = connect().patch("settings", changes)
    warn_about_zone(changes.get("DefaultTimeZone"))
    print_record({name: settings[name] for name in changes}, as_json)
