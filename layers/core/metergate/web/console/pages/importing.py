"""Importing a file of meters. No row is stored before it has been shown.

The file travels in the preview's own form, so nothing is kept between the steps.
"""

import base64
from collections import Counter
from collections.abc import Sequence

from metergate.domain.access import Permission
from metergate.domain.errors import InvalidError, TooLargeError
from metergate.protocols.inventory import MeterRow, columns, read_meter_list
from metergate.web.api.context import authorize
from metergate.web.api.routes import inventory
from metergate.web.console.visit import PageRequest, View

MAX_FILE_BYTES = 1_000_000
STEP_ROWS = 250
"""So many fit a request's time, even with an address and a customer each."""

_MAX_UNPACKED_BYTES = 20_000_000
_MAX_CHOSEN_COLUMNS = 100


def form(visit: PageRequest) -> View:
    authorize(visit.tenant, Permission.ADD_METER, Permission.UPDATE_METER)
    return View("import", {"limit": MAX_FILE_BYTES})


def preview(visit: PageRequest) -> View:
    return _step(visit, dry_run=True)


def store(visit: PageRequest) -> View:
    return _step(visit, dry_run=False)


def _step(visit: PageRequest, *, dry_run: bool) -> View:
    authorize(visit.tenant, Permission.ADD_METER, Permission.UPDATE_METER)
    name, data = _file(visit)
    entries = _mapping(visit)
    mapped = columns.parse_mapping(entries)
    found = read_meter_list(name, data, visit.text("encoding"), mapped, _MAX_UNPACKED_BYTES)
    start, install = visit.number("start") or 0, bool(visit.text("install"))
    rows = _tried(visit, found.rows[start : start + STEP_ROWS], install, dry_run)
    values = {
        "dry_run": dry_run,
        "inventory": found,
        "rows": rows,
        "counts": Counter(outcome for _, outcome, _ in rows),
        "start": start,
        "fields": columns.FIELDS,
        "can_choose": len(found.mapping) <= _MAX_CHOSEN_COLUMNS,
        "carried": {
            "name": name,
            "content": base64.b64encode(data).decode(),
            "encoding": visit.text("encoding") or "",
            "map": "\n".join(entries),
            "install": "yes" * install,
        },
    }
    return View("import_preview", values)


def _file(visit: PageRequest) -> tuple[str, bytes]:
    try:
        carried = visit.text("name") or "", base64.b64decode(visit.fields.get("content", ""))
    except ValueError:
        raise InvalidError("The preview's copy of the file is damaged. Choose it again") from None
    name, data = visit.files.get("file", carried)
    if not data:
        raise InvalidError("Choose a file that has meters in it")
    if len(data) > MAX_FILE_BYTES:
        raise TooLargeError(
            f"The console takes files of up to {MAX_FILE_BYTES:,} bytes. "
            "Import this one with `metergate meters import`"
        )
    return name[:80], data


def _mapping(visit: PageRequest) -> list[str]:
    """The lines that were typed, and then what was chosen beside each of the preview's columns."""
    typed = [line for line in visit.fields.get("map", "").splitlines() if line.strip()]
    chosen = [value for name, value in visit.fields.items() if name.startswith("column-") and value]
    return [*typed[:_MAX_CHOSEN_COLUMNS], *chosen]


def _tried(
    visit: PageRequest, rows: Sequence[MeterRow], install: bool, dry_run: bool
) -> list[tuple[MeterRow, str, str | None]]:
    """Each row with its outcome and any error, those that failed first."""
    sound = [inventory.ImportRow(**row.fields) for row in rows if not row.error]
    body = inventory.Import(meters=sound, install=install, dry_run=dry_run)
    replies = iter(inventory.import_meters(visit.tenant, body).meters)
    outcomes = (inventory.RowOutcome(error=r.error) if r.error else next(replies) for r in rows)
    tried = [(r, o.outcome or "failed", o.error) for r, o in zip(rows, outcomes, strict=True)]
    return sorted(tried, key=lambda each: each[2] is None)
