"""Rows of a CSV file whose cells have slipped, because its writer did not quote them properly."""

from collections.abc import Sequence
from itertools import groupby

from metergate.protocols.inventory.sheets import SEPARATORS, Row

TOO_MANY = "The row has more cells than the header has columns"


def misaligned(body: Sequence[Row], width: int, *, has_prose: bool) -> dict[int, str]:
    """The fault of each such row, by its number. `has_prose` if a value may hold a separator."""
    faults = {
        number: "A stray quote has joined this row to the next. Remove it"
        for number, cells in body
        if any(_holds_rows(cell, width) for cell in cells)
    }
    if _is_regular(body, width):
        if has_prose:
            surplus = (number for number, cells in body if len(cells) > width)
            faults |= dict.fromkeys(surplus, f"{TOO_MANY}. Quote any value that has a separator")
        for run in _short_runs(body, width):
            if sum(len(cells) - 1 for _, cells in run) == width - 1:
                broken = f"Rows {run[0][0]} to {run[-1][0]} look like one row with a line break"
                faults |= {number: broken for number, _ in run}
    return faults


def short_rows(body: Sequence[Row], width: int) -> list[int]:
    """Either their last cells are empty, or one is missing and the rest have moved left."""
    runs = _short_runs(body, width) if _is_regular(body, width) else []
    return [number for run in runs for number, cells in run if len(cells) > 1]


def _is_regular(body: Sequence[Row], width: int) -> bool:
    """Some writers end every row with a separator, and some leave out empty cells at the end."""
    return sum(len(cells) == width for _, cells in body) * 3 >= len(body)


def _short_runs(body: Sequence[Row], width: int) -> list[list[Row]]:
    runs = groupby(body, key=lambda row: len(row[1]) < width)
    return [list(run) for is_short, run in runs if is_short]


def _holds_rows(cell: str, width: int) -> bool:
    """Whether it has a row's worth of separators for each line break. In prose, a space follows."""
    if width < 2 or not ("\n" in cell or "\r" in cell):
        return False
    wanted = (len(cell.splitlines()) - 1) * (width - 1)
    return any(cell.count(each) - cell.count(f"{each} ") == wanted for each in SEPARATORS)
