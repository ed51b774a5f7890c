"""Telling a report's header from its titles, and its meters from its footers."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest

from metergate.domain.frozen import frozen
from metergate.protocols.inventory.columns import field_of
from metergate.protocols.inventory.sheets import Row

_MAX_HEADER_ROWS = 3
_LABEL = r"(grand |sub ?-?)?totals?( (meters|records|rows|count))?|((record|row|meter) )?count"
_TOTAL = re.compile(rf"({_LABEL})\b\W*[\d,.]*", re.IGNORECASE)
_FOOTER = re.compile(
    rf"""(?:{_LABEL.replace(" ", "[ ]")})(?:[\s:=]+[\d,.]*)?
    | [\W_]+
    | \W*(?:the[ ])?(?:end(?:[ ]of[ ].*)?|eof|continued|trailer)\W*
    | n?varchar2?(?:\(\w+\))? | string | text | integer | bigint
    | \W*page:?[ ]\d+(?:[ ]?(?:of|/)[ ]?\d+)?\W*
    | \(?[\d,]+[ ](?:rows?|records?|meters?|items?)\b.*
    | (?:printed|generated|exported|created|report|run|completion[ ]time|elapsed)[ :].*
    | [^\d:]+:(?:[ ].*)?
    | \(\D*\)""",
    re.IGNORECASE | re.VERBOSE,
)


@frozen
class Header:
    first: int
    last: int
    """The numbers of its rows."""
    names: list[str]
    known: int
    """How many fields it names."""


def find_header(head: Sequence[Row], mapped: Mapping[str, str | None]) -> Header | None:
    """The rows that name the most fields. A title may say "Meter" too, so the later of equals."""
    best = None
    for candidate in _candidates(head, mapped):
        if best and _has_meters(head, best, candidate):
            break
        if best is None or candidate.known > best.known:
            best = candidate
        elif candidate.known == best.known and candidate.last > best.last:
            between = [cells for number, cells in head if best.last < number <= candidate.last]
            if not any(_has_value(cells, mapped) for cells in between):
                best = candidate
    return best


def _has_meters(head: Sequence[Row], header: Header, later: Header) -> bool:
    """Whether a full header has meters under it, so that a later one cannot be the first."""
    between = (cells for number, cells in head if header.last < number < later.last)
    return header.known > 1 and any(re.search(r"\d", "".join(cells)) for cells in between)


def _candidates(head: Sequence[Row], mapped: Mapping[str, str | None]) -> Iterator[Header]:
    for end, (last, cells) in enumerate(head, start=1):
        for height in range(1, min(end, _MAX_HEADER_ROWS) + 1):
            rows = head[end - height : end]
            if height > 1 and (_has_value(cells, mapped) or not any(cells) or not any(rows[0][1])):
                break
            names = _stacked([each for _, each in rows], mapped)
            fields = [field_of(name, mapped)[0] for name in names]
            if "meter_no" in fields:
                yield Header(rows[0][0], last, names, len(set(fields) - {None}))


def _has_value(cells: Sequence[str], mapped: Mapping[str, str | None]) -> bool:
    return any(re.search(r"\d", cell) and not field_of(cell, mapped)[0] for cell in cells)


def _stacked(rows: Sequence[list[str]], mapped: Mapping[str, str | None]) -> list[str]:
    """One heading for each column. An upper cell may be merged across those to its right."""
    if len(rows) == 1:
        return rows[0]
    rows = [[cell if re.search(r"[^-=+_ ]", cell) else "" for cell in row] for row in rows]
    names, carried = [], [""] * len(rows)
    for column in zip_longest(*rows, fillvalue=""):
        carried = [own or left for own, left in zip(column, carried, strict=True)]
        stack = [*carried[:-1], column[-1]] if column[-1] else column
        words = [word for word in stack if word]
        choices = [" ".join(words[at:]) for at in range(len(words))]
        own = " ".join(filter(None, column))
        names.append(next((name for name in choices if field_of(name, mapped)[0]), own))
    return names


def is_footer(cells: Sequence[str], meter_at: int) -> str | None:
    """The cell which shows that the row is a total, a page number or the like."""
    number = cells[meter_at] if meter_at < len(cells) else ""
    filled = [cell for cell in cells if cell]
    is_alone = len(filled) == 1 or all(not re.search(r"[^\W_]", cell) for cell in filled)
    if number and _FOOTER.fullmatch(number[:200]):
        # A dash or a bracket beside real values is a meter whose number is missing.
        return number if is_alone or number[0].isalnum() else None
    if _TOTAL.fullmatch(filled[0][:200]) or (not number and _FOOTER.fullmatch(filled[0][:200])):
        return filled[0]
    return None
