"""A reader of CMEP 1.20, written from the protocol. It shares nothing with the writer."""

import csv
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple


class CmepPoint(NamedTuple):
    meter: str
    commodity: str
    unit: str
    multiplier: Decimal
    time: datetime
    flag: str
    value: Decimal
    length: timedelta | None = None
    label: str | None = None


def _time(text):
    return datetime.strptime(text, "%Y%m%d%H%M").replace(tzinfo=UTC)


def cmep_points(text):
    assert text.isascii()
    lines = [line for line in text.splitlines() if line]
    assert all(len(line) + 2 <= 2048 for line in lines)
    return [point for fields in csv.reader(lines) for point in _points(fields)]


def _points(fields):
    who = (fields[7] or fields[5], fields[9], fields[10])
    is_tou = fields[0] == "MEPMD02"
    assert is_tou or fields[0] == "MEPMD01"
    count, *rest = fields[15 if is_tou else 13 :]
    assert len(rest) == 3 * int(count) <= 3 * (6 if is_tou else 48)
    time = None
    for first, flag, number in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        assert len(number) <= 16
        value = Decimal(number or 0)
        if is_tou:
            yield CmepPoint(*who, Decimal(fields[12]), _time(fields[14]), flag, value, label=first)
            continue
        days, hours, minutes = (int(fields[12][at : at + 2]) for at in (2, 4, 6))
        length = timedelta(days=days, hours=hours, minutes=minutes)
        time = _time(first) if first else time + length
        yield CmepPoint(*who, Decimal(fields[11]), time, flag, value, length)
