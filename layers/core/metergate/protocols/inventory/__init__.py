"""An operator's list of meters, as a CIS, a database or a spreadsheet has saved it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import field

from metergate.domain.errors import InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.text import shown
from metergate.domain.times import zone_warning
from metergate.protocols.inventory import alignment, columns, values
from metergate.protocols.inventory.layout import Header, find_header, is_footer
from metergate.protocols.inventory.sheets import MAX_BYTES, Row, Sheet, sheets_of

_OF_A_LOCATION = ("address1", "address2", "city", "state", "zip", "billing_cycle")


@frozen
class MeterRow:
    number: int
    fields: dict[str, str]
    error: str | None


@frozen
class Inventory:
    rows: list[MeterRow]
    ignored: list[str]
    """The columns and rows that were passed over, in words."""
    mapping: list[tuple[str, str | None]] = field(default_factory=list)
    """Each column's heading, and the field that it fills."""
    warnings: list[str] = field(default_factory=list)


def read_meter_list(
    name: str,
    data: bytes,
    encoding: str | None = None,
    mapped: Mapping[str, str | None] | None = None,
    max_bytes: int = MAX_BYTES,
) -> Inventory:
    """`mapped` gives a field for a heading, or None to ignore that column."""
    try:
        sheet, header = _table(sheets_of(data, encoding, max_bytes), mapped or {})
        return _read(sheet, header, mapped or {})
    except InvalidError as error:
        raise InvalidError(f"{name}{'' if str(error)[0] == ',' else ' '}{error}") from None


def _table(sheets: Sequence[Sheet], mapped: Mapping[str, str | None]) -> tuple[Sheet, Header]:
    """The one worksheet that has a header, or the separator that gives the best one."""
    found = [(sheet, header) for sheet in sheets if (header := find_header(sheet.head, mapped))]
    if not found:
        raise InvalidError(
            "has no header with a meter_no column. Name yours, as in --map 'Serial=meter_no'. "
            f"The fields are: {', '.join(columns.FIELDS)}"
        )
    if len(titles := [sheet.title for sheet, _ in found if sheet.title]) > 1:
        raise InvalidError(
            f"has such a table on several sheets: {', '.join(titles)}. Hide all but one"
        )
    return max(found, key=lambda each: (each[1].known, len(each[1].names)))


def _read(sheet: Sheet, header: Header, mapped: Mapping[str, str | None]) -> Inventory:
    fields = columns.assigned(header.names, mapped)
    ignored: list[str] = []
    body = list(_body(sheet, header, fields.index("meter_no"), ignored))
    if "state" in fields and "state" not in mapped.values():
        at = fields.index("state")  # as often the meter's state, such as Active, as its address's
        if any(len(cell) > 2 and cell != "NULL" for _, row in body for cell in row[at : at + 1]):
            fields[at] = None
    mapping = [(name, each) for name, each in zip(header.names, fields, strict=True) if name]
    if titles := [number for number, cells in sheet.head if number < header.first and any(cells)]:
        above = f"row {titles[0]}" if len(titles) == 1 else f"rows {titles[0]} to {titles[-1]}"
        ignored.insert(0, f"{above}, above the header")
    ignored[:0] = [f"the column {shown(name)}" for name, each in mapping if not each]
    faults, doubts = ({}, []) if sheet.title else _slips(body, fields)
    rows = [_row(row, fields, faults.get(row[0])) for row in body]
    rows = _without_conflicts(_without_notes(rows))
    zones = {row.fields.get("time_zone", "") for row in rows}
    warnings = sorted({warning for zone in zones if (warning := zone_warning(zone))})
    sound = {row.number for row in rows if not row.error}
    for numbers, warning in (
        (doubts, "Check that no value is in the wrong column, as cells are missing from"),
        (sheet.hidden_rows, "Hidden rows are imported too:"),
    ):
        if found := sorted(sound.intersection(numbers)):
            more = f" and {len(found) - 1:,} more" if found[1:] else ""
            warnings.append(f"{warning} row {found[0]}{more}")
    if sheet.guessed_lines:
        _require_plain_numbers(rows, sheet)
        warnings.append("The file is not Unicode, and was read as Windows-1252. Check the names")
    return Inventory(rows, ignored, mapping, warnings)


def _body(sheet: Sheet, header: Header, meter_at: int, ignored: list[str]) -> Iterator[Row]:
    """The rows below the header, without the footers and the headings of later pages."""
    headings = {_filled(cells) for number, cells in sheet.head if number <= header.last}
    for number, cells in sheet.rows():
        if number <= header.last or not any(cells) or _filled(cells) in headings:
            continue
        if footer := is_footer(cells, meter_at):
            ignored.append(f"row {number}, as {shown(footer)} is no meter number")
        elif columns.is_header(cells):
            raise InvalidError(f", row {number}, starts a table with other columns. Split the file")
        else:
            yield number, cells


def _filled(cells: list[str]) -> tuple[tuple[int, str], ...]:
    return tuple((at, cell) for at, cell in enumerate(cells) if cell)


def _slips(body: Sequence[Row], fields: Sequence[str | None]) -> tuple[dict[int, str], list[int]]:
    has_prose = any(each is None or each in values.MAY_HOLD_COMMAS for each in fields[:-1])
    faults = alignment.misaligned(body, len(fields), has_prose=has_prose)
    return faults, alignment.short_rows(body, len(fields))


def _row(row: Row, fields: Sequence[str | None], fault: str | None) -> MeterRow:
    number, cells = row
    found, errors = {}, [fault] if fault else []
    for name, cell in zip(fields, cells, strict=False):
        try:
            if name and cell and (value := values.cleaned(name, cell)):
                found[name] = value
        except InvalidError as error:
            errors.append(f"{name}: {error}")
    if any(cells[len(fields) :]):
        errors.append(alignment.TOO_MANY)
    if "meter_no" not in found:
        errors.append("The row has no meter number")
    return MeterRow(number, found, errors[0] if errors else None)


def _without_notes(rows: list[MeterRow]) -> list[MeterRow]:
    """Fails a word, a count or a group's heading that is alone in its row among real meters."""
    full = [row.fields["meter_no"] for row in rows if not row.error and len(row.fields) > 1]
    shapes, shortest = set(map(_shape, full)), min(map(len, full), default=0)
    numbered = sum(bool(re.search(r"\d", row.fields.get("meter_no", ""))) for row in rows)

    def is_note(row: MeterRow) -> bool:
        if row.error or len(row.fields) > 1:
            return False
        text = row.fields["meter_no"]
        if row is rows[-1] and text == str(len(rows) - 1):
            return all(len(each.fields) > 1 for each in rows[:-1])
        is_unlike = _shape(text) not in shapes or len(text) * 2 < shortest
        if is_unlike and len(full) > 1 and len(full) * 3 >= len(rows):
            return True
        return not re.search(r"\d", text) and numbered * 2 >= len(rows)

    error = "This looks like a note and not a meter. If it is one, fill in another of its columns"
    return [MeterRow(row.number, row.fields, error) if is_note(row) else row for row in rows]


def _shape(meter_no: str) -> str:
    """A9 for E100, and A-9 for Route-13."""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d_]+", "A", meter_no))


def _without_conflicts(rows: list[MeterRow]) -> list[MeterRow]:
    """Found here, because the requests that a file is sent in know nothing of each other."""
    first_rows: dict[tuple[str, str], int] = {}
    places: dict[tuple[str, str], tuple[str, int]] = {}
    return [
        MeterRow(
            row.number,
            row.fields,
            row.error or _other_place(row, places) or _repeat(row, first_rows),
        )
        for row in rows
    ]


def _repeat(row: MeterRow, first_rows: dict[tuple[str, str], int]) -> str | None:
    keys = [("meter_no", row.fields["meter_no"])]
    if transponder := row.fields.get("transponder_id"):
        keys.append(("transponder_id", transponder.lstrip("0") or "0"))
    for key in keys:
        if key in first_rows:
            return f"{key[0]} {shown(row.fields[key[0]])} is also in row {first_rows[key]}"
    first_rows.update(dict.fromkeys(keys, row.number))
    return None


def _other_place(row: MeterRow, places: dict[tuple[str, str], tuple[str, int]]) -> str | None:
    """Meters that share a location must agree on where it is, and on its cycle."""
    location = row.fields.get("service_location")
    for name in _OF_A_LOCATION:
        if location and (value := row.fields.get(name)):
            first, number = places.setdefault((location, name), (value, row.number))
            if first.lstrip("0").casefold() != value.lstrip("0").casefold():
                return f"Row {number} gives location {shown(location)} the {name} {shown(first)}"
    return None


def _require_plain_numbers(rows: list[MeterRow], sheet: Sheet) -> None:
    """A wrong guess at the encoding may misspell a name, but must not make a wrong meter."""
    for row in rows:
        if row.number in sheet.guessed_lines and not row.fields.get("meter_no", "").isascii():
            raise InvalidError(
                f", line {row.number}, is not utf-8. "
                "Name the file's encoding, as in --encoding cp1252"
            )
