"""CSV and xlsx files as rows of text, exactly as their author sees them.

An error's message continues the file's name.
"""

import codecs
import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from functools import partial
from itertools import islice
from typing import Any

from metergate.domain.errors import InvalidError
from metergate.domain.frozen import frozen
from metergate.protocols.inventory.number_formats import formatted

MAX_BYTES = 200_000_000
MAX_COLUMNS = 500
SEPARATORS = ",;\t|"
HEADER_WITHIN = 50
"""How many rows of titles and notes may stand above the header."""

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_EXACT_DIGITS = 15
_INVISIBLE = dict.fromkeys([*range(0x200B, 0x2010), *range(0x202A, 0x202F), 0x2060, 0xFEFF, 0xAD])


class Unreadable(str):
    """In place of a cell whose text is lost: the reason."""

    __slots__ = ()


class Verbatim(str):
    """Text that its author has protected from spreadsheets, by writing ="007"."""

    __slots__ = ()


class DateCell(str):
    """A workbook's date, in ISO 8601."""

    __slots__ = ()


Row = tuple[int, list[str]]
"""The row's number in the file, and its cells."""


@frozen
class Sheet:
    """A worksheet, or a text file as one separator splits it."""

    title: str | None
    head: list[Row]
    rows: Callable[[], Iterator[Row]]
    guessed_lines: frozenset[int] = frozenset()
    """Those that were not Unicode, and were taken for Windows-1252."""
    hidden_rows: frozenset[int] = frozenset()


def sheets_of(data: bytes, encoding: str | None, max_bytes: int) -> list[Sheet]:
    _check_size(len(data), max_bytes)
    if data.startswith(_OLD_EXCEL):
        raise InvalidError("is an xls or encrypted workbook. Save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _worksheets(data, max_bytes)
    text, guessed = _decoded(data, encoding)
    if re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.IGNORECASE):
        raise InvalidError("is a web page or XML. Open it in a spreadsheet, and save it as xlsx")
    text = text.rstrip("\x1a\0")
    return [
        Sheet(
            None,
            list(islice(_csv_rows(text, separator, strict=False), HEADER_WITHIN)),
            partial(_csv_rows, text, separator),
            guessed,
        )
        for separator in SEPARATORS
    ]


def _check_size(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise InvalidError(f"holds more than the limit of {max_bytes:,} bytes. Split it")


def _decoded(data: bytes, encoding: str | None) -> tuple[str, frozenset[int]]:
    marked = next((name for bom, name in _BOMS.items() if data.startswith(bom)), None)
    if not marked and b"\0" in data[:2]:
        marked = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(marked or encoding or "utf-8"), frozenset()
    except LookupError:
        raise InvalidError(f"cannot be read: there is no encoding named {encoding}") from None
    except UnicodeError as error:
        if marked or encoding:
            raise _wrong_encoding(data.count(b"\n", 0, getattr(error, "start", 0)) + 1) from None
    lines, guessed = [], set()
    for number, line in enumerate(data.splitlines(keepends=True), start=1):
        # Only the bytes that are not UTF-8, because files get joined together and edited.
        text, count = re.subn("[\udc80-\udcff]+", _western, line.decode(errors="surrogateescape"))
        lines.append(text)
        if count:
            guessed.add(number)
            if "\N{REPLACEMENT CHARACTER}" in text or re.search(r"[^\x00-\x7f]{4}", text):
                raise _wrong_encoding(number)  # no Western word has four accents in a row
    return "".join(lines), frozenset(guessed)


def _western(escaped: re.Match[str]) -> str:
    return escaped[0].encode(errors="surrogateescape").decode("cp1252", "replace")


def _wrong_encoding(line: int) -> InvalidError:
    return InvalidError(
        f", line {line}, is in another encoding. Name the file's own, as in --encoding cp850"
    )


def _csv_rows(text: str, separator: str, *, strict: bool = True) -> Iterator[Row]:
    # A quote that is never closed swallows all that follows, even the empty lines added here.
    lines = io.StringIO(f"{text}\n\n\n", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = following = 1
    cells: list[str] = []
    try:
        for cells in reader:
            number, following = following, reader.line_num + 1
            yield number, [_unwrapped(cell) for cell in cells[: MAX_COLUMNS + 1]]
    except csv.Error as error:
        if strict:
            raise InvalidError(f", line {following}, is not valid CSV: {error}") from None
    if cells and strict:
        raise InvalidError(f", line {number}, has a quote that is never closed")


def _tidied(text: str) -> str:
    """Two cells that look the same must name the same thing."""
    if text.isascii():
        return text.strip().rstrip("\0")
    visible = unicodedata.normalize("NFC", text)
    if (bare := visible.translate(_INVISIBLE)).isascii() or "\u200d" not in visible:
        visible = bare  # but some scripts need their joiners
    return re.sub("[\xa0\u2007\u2009\u202f]", " ", visible).strip().rstrip("\0")


def _unwrapped(cell: str) -> str:
    cell = _tidied(cell)
    return Verbatim(cell[2:-1].strip()) if cell[:2] == '="' and cell[2:].endswith('"') else cell


@contextmanager
def _reading_workbook() -> Iterator[None]:
    try:
        yield
    except InvalidError:
        raise
    except Exception as error:  # openpyxl raises whatever a damaged part happens to cause
        raise InvalidError(f"is not a readable xlsx workbook: {error}") from None


def _worksheets(data: bytes, max_bytes: int) -> list[Sheet]:
    import openpyxl

    with _reading_workbook():
        archive = zipfile.ZipFile(io.BytesIO(data))
        _check_size(sum(member.file_size for member in archive.infolist()), max_bytes)
        saved = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        typed = None
        if any(re.search(rb"<(\w+:)?f[ >/]", archive.read(n)) for n in archive.namelist()):
            typed = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
        found = []
        for sheet in saved.worksheets:
            if sheet.sheet_state == "visible":
                # Read row by row, openpyxl tells neither what is merged nor what is hidden.
                xml = archive.read(sheet._worksheet_path)  # type: ignore[attr-defined]
                formulas = typed[sheet.title] if typed else None
                rows = partial(_sheet_rows, sheet, formulas, _merged_down(xml))
                head = list(islice(rows(), HEADER_WITHIN))
                found.append(Sheet(sheet.title, head, rows, hidden_rows=_hidden_rows(xml)))
        return found


def _hidden_rows(xml: bytes) -> frozenset[int]:
    tags = re.findall(rb'<(?:\w+:)?row( [^<>]*hidden="(?:1|true)"[^<>]*)', xml)
    return frozenset(int(number) for tag in tags for number in re.findall(rb' r="(\d+)"', tag))


def _merged_down(xml: bytes) -> dict[int, dict[int, int]]:
    """By its first row and its column, the last row of each merged cell."""
    from openpyxl.utils import column_index_from_string

    merged: dict[int, dict[int, int]] = {}
    for column, first, last in re.findall(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"', xml):
        merged.setdefault(int(first), {})[column_index_from_string(column.decode()) - 1] = int(last)
    return merged


def _sheet_rows(saved: Any, typed: Any, merged: dict[int, dict[int, int]]) -> Iterator[Row]:
    """`typed` is the same sheet with its formulas, if the workbook has any."""
    with _reading_workbook():
        for sheet in filter(None, (saved, typed)):
            sheet.reset_dimensions()  # some writers state a size that is too small
        sources = typed.iter_rows() if typed else iter(())
        spans: dict[int, tuple[str, int]] = {}
        for number, cells in enumerate(saved.iter_rows(), start=1):
            source = enumerate(next(sources, ()))
            formulas = {at: str(cell.value) for at, cell in source if cell.data_type == "f"}
            row = [_shown(c, formulas.get(at)) for at, c in enumerate(cells[:MAX_COLUMNS])]
            spans = {at: span for at, span in spans.items() if number <= span[1]}
            if any(row):
                for at, (text, _) in spans.items():
                    row += [""] * (at + 1 - len(row))
                    row[at] = text
            starting = merged.get(number, {}).items()
            spans |= {at: (row[at], last) for at, last in starting if at < len(row)}
            yield number, row


def _shown(cell: Any, formula: str | None) -> str:
    value = cell.value
    if formula and re.fullmatch('="[^"]*"', formula):
        return _unwrapped(formula)
    if value is None:
        if formula and cell.data_type == "n":  # an empty result is saved as text
            return Unreadable("its formula has no saved value; open the file and save it")
        return ""
    if isinstance(value, date):
        return DateCell(value.isoformat())
    if isinstance(value, bool) or not isinstance(value, int | float):
        return _tidied(str(value))
    if abs(value) >= 10**_EXACT_DIGITS:
        return Unreadable("a spreadsheet keeps only 15 digits of a number; format it as text")
    if value != int(value):
        return f"{value:.15g}"
    text = formatted(int(value), cell.number_format or "")
    if text is None:
        return Unreadable(f"its number format {cell.number_format} is unclear; format it as text")
    return _tidied(text)
