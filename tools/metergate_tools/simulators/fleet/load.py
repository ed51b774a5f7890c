"""What simulated households use: made up from a seed, or taken from a file of real ones."""

import csv
import io
import json
import math
import random
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import count, pairwise
from pathlib import Path

from metergate.domain.errors import InvalidError
from metergate.domain.esm.metadata import DAY_SECONDS
from metergate.domain.numbers import plain
from metergate.domain.text import shown
from metergate.domain.times import parse_time

_MAX_ROWS = 2_000_000
_NUMBER = re.compile(r"\d{1,9}(\.\d{1,15})?([Ee][+-]?\d\d?)?")


@dataclass(frozen=True)
class Load:
    """With no households it makes its own."""

    seconds: int = 900
    first: datetime | None = None
    households: tuple[tuple[Decimal | None, ...], ...] = ()
    """Wh in each interval from `first`. None is no reading."""
    places: int = 0
    """The decimal places of a Wh that the values need."""

    def use(
        self, household: int, start: datetime, seconds: int, dice: random.Random
    ) -> Iterator[Decimal | None]:
        """Wh in each interval from `start`. A file is entered at the same time of day."""
        if self.first:
            values = self.households[household % len(self.households)]
            skipped = (start - self.first).seconds // self.seconds
            yield from (values[row % len(values)] for row in count(skipped))
        base_watts = dice.uniform(250, 900)
        for number in count():
            time = start + timedelta(seconds=number * seconds)
            evening = math.exp(-(((time.hour + time.minute / 60 - 19) / 2.5) ** 2))
            watts = base_watts * (1 + 2.5 * evening) * dice.lognormvariate(0, 0.35)
            yield Decimal(round(watts * seconds / 3600))


def read_load(path: Path) -> Load:
    """A CSV file with a `time` column, and then a column of Wh for each household."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InvalidError(f"{path} cannot be read: {error.strerror}") from None
    try:
        return _load(data.decode(json.detect_encoding(data), "replace"))
    except (InvalidError, csv.Error) as error:
        raise InvalidError(f"{path}: {error}") from None


def _load(text: str) -> Load:
    rows = dict(_rows(text))
    times = sorted(rows)
    if len(times) < 2:
        raise InvalidError("it needs at least two rows of readings")
    step = min(later - earlier for earlier, later in pairwise(times))
    seconds = int(step.total_seconds())
    if not seconds or DAY_SECONDS % seconds or any((time - times[0]) % step for time in times):
        raise InvalidError("its times must be spaced by a length that divides a day")
    if (length := (times[-1] - times[0]) // step + 1) > _MAX_ROWS:
        raise InvalidError(f"it spans more than {_MAX_ROWS:,} intervals")
    absent = [None] * len(rows[times[0]])
    table = [rows.get(times[0] + step * row, absent) for row in range(length)]
    fractional = any(value and value % 1 for row in rows.values() for value in row)
    return Load(seconds, times[0], tuple(zip(*table, strict=True)), 3 if fractional else 0)


def _rows(text: str) -> Iterator[tuple[datetime, list[Decimal | None]]]:
    header = re.search(r'(?im)(?:^|(?<=\r))[ "]*time[ "]*([,;\t|])', text)
    if header is None:
        raise InvalidError("it needs a header of `time` and then one column for each household")
    above = len(text[: header.start()].splitlines())
    body = io.StringIO(text[header.start() :], newline=None)
    reader = csv.reader(body, delimiter=header[1], skipinitialspace=True)
    width = max((at for at, name in enumerate(next(reader)) if name.strip()), default=0)
    if not width:
        raise InvalidError("it has no column for a household")
    seen = set()
    for row in reader:
        if not any(cells := [cell.strip() for cell in row]):
            continue
        line = f"line {above + reader.line_num}"
        if any(cells[width + 1 :]):
            raise InvalidError(f"{line} has more values than the header has columns")
        if (time := parse_time(f"{line}: time", cells[0])) in seen:
            raise InvalidError(f"{line} repeats the time {shown(cells[0])}")
        seen.add(time)
        values = [*cells[1:], *[""] * width][:width]
        yield time, [_watt_hours(line, value, header[1]) for value in values]


def _watt_hours(line: str, text: str, delimiter: str) -> Decimal | None:
    if delimiter == ";" and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
        raise InvalidError(
            f"{line}: in a file with semicolons, the point in {shown(text)} could mark thousands "
            "or decimals. Write 1200, or 1,2"
        )
    # A comma before three digits could be either kind of separator, and so is refused.
    number = re.sub(r",(\d{1,2})$", r".\1", text)
    if not text:
        return None
    if _NUMBER.fullmatch(number) and (value := Decimal(number)) < 10**9 and not value * 1000 % 1:
        return Decimal(plain(value))
    raise InvalidError(f"{line}: {shown(text)} is not a number of Wh such as 1250 or 99.125")
