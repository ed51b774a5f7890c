"""Packed sample points: a day of one data set in one record.

Days here are UTC days. They only decide which record a point is in, so that a meter's zone may
change, and a local day may have 23 or 25 hours, without moving anything.
"""

from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from functools import cache, lru_cache
from typing import NamedTuple

from metergate.domain.errors import InvalidError
from metergate.domain.esm.measures import Measure
from metergate.domain.esm.metadata import Metadata
from metergate.domain.esm.samples import ChannelStatus, IntervalFlag
from metergate.domain.numbers import to_decimal
from metergate.domain.readings import DISPUTED, Origin, Reading, Series, Status

MAX_BLOCK_VALUES = 8192
"""A day with more is split. Even 64-bit values then stay far below DynamoDB's 400 KB."""

# A mark is an interval's common flags, above them the channel's status, and above that these.
_BACKFILLED = 1 << 8
_DISPUTED = 1 << 9  # format 1 kept only the highest of rival counts, with this mark

_STATUS_NAMES = {status.value: status.name.lower() for status in ChannelStatus}


def mark(common: int, status: int, *, backfilled: bool) -> int:
    return common | status << 4 | (_BACKFILLED if backfilled else 0)


@cache
def _flags(marked: int) -> tuple[str, ...]:
    names = [str(flag.name).lower() for flag in IntervalFlag(marked & 15)]
    if status := marked >> 4 & 15:
        names.append(_STATUS_NAMES.get(status, f"status_{status}"))
    return (*names, DISPUTED) if marked & _DISPUTED else tuple(names)


@lru_cache(maxsize=4096)  # meters count the same few hundred numbers again and again
def _value(numerator: int, denominator: int) -> Decimal:
    return to_decimal(Fraction(numerator, denominator))


def day_of(time: datetime) -> datetime:
    """The start of the day of the interval that ends at `time`: midnight ends the day before."""
    return (time - timedelta(microseconds=1)).replace(hour=0, minute=0, second=0, microsecond=0)


class Window(NamedTuple):
    """The first and the last sample point that a block has room for."""

    first: datetime
    last: datetime


def window_of(metadata: Metadata, time: datetime) -> Window:
    day = day_of(time)
    first_of_day = metadata.end_by(day) + metadata.step
    length = metadata.step * (MAX_BLOCK_VALUES // len(metadata.channels))
    first = time - (time - first_of_day) % length
    last_of_day = metadata.end_by(day + timedelta(days=1))
    return Window(first, min(first + length - metadata.step, last_of_day))


def windows_of(metadata: Metadata, oldest_first: Iterable[datetime]) -> Iterator[Window]:
    window = None
    for time in oldest_first:
        if window is None or time > window.last:
            window = window_of(metadata, time)
        yield window


@dataclass(slots=True)
class Column:
    unit: str
    scalar: int
    divisor: int
    counts: list[int | None] = field(default_factory=list)
    marks: list[int] = field(default_factory=list)
    rivals: list[tuple[int, int, int]] = field(default_factory=list)
    """The slot, count and mark of each value that came for a slot that had another."""

    def put(self, slot: int, count: int, marked: int) -> bool:
        """Whether that changed anything. Every value is kept, and the resolver chooses."""
        if (room := slot + 1 - len(self.counts)) > 0:
            self.counts += [None] * room
            self.marks += [0] * room
        if self.counts[slot] is None:
            self.counts[slot], self.marks[slot] = count, marked
            return True
        if any((count, marked | _BACKFILLED) == (c, m | _BACKFILLED) for c, m in self.at(slot)):
            return False
        insort(self.rivals, (slot, count, marked))
        return True

    def at(self, slot: int) -> list[tuple[int, int]]:
        """Each count that the slot has, with its mark."""
        if slot >= len(self.counts) or (count := self.counts[slot]) is None:
            return []
        values = [(count, self.marks[slot])]
        if self.rivals:
            first, last = (bisect_left(self.rivals, (at,)) for at in (slot, slot + 1))
            values += (rival[1:] for rival in self.rivals[first:last])
        return values


@dataclass(slots=True)
class Block:
    """Intervals or end readings, as the meter counted them. It is read without its metadata."""

    tenant: str
    meter_no: str
    series: Series
    data_set: int
    changed_at: datetime
    window: Window
    seconds: int
    columns: dict[str, Column] = field(default_factory=dict)
    open_at: datetime | None = None
    """Set while this is the data set's newest block: the newest sample point heard.

    A message that starts here continues the series, and needs to change nothing but this block.
    """
    expires_at: datetime | None = None
    received_at: datetime | None = None
    """Noted only when its retention is raised, and until it next changes."""

    def column(self, quantity: str, measure: Measure) -> Column:
        if quantity not in self.columns:
            self.columns[quantity] = Column(measure.unit, measure.scalar, measure.divisor)
        return self.columns[quantity]

    def check_size(self) -> None:
        if sum(len(column.rivals) for column in self.columns.values()) > MAX_BLOCK_VALUES:
            raise InvalidError(
                f"The meter has sent over {MAX_BLOCK_VALUES} rival values for one day's intervals"
            )

    def slot(self, time: datetime) -> int:
        return (time - self.window.first) // timedelta(seconds=self.seconds)

    def whole_points(self, quantities: Sequence[str]) -> Iterator[tuple[datetime, bool]]:
        """Each time at which all of the quantities have a value, and whether it was backfilled."""
        columns = [self.columns[name] for name in quantities if name in self.columns]
        if len(columns) < len(quantities):
            return
        step = timedelta(seconds=self.seconds)
        for slot, counts in enumerate(zip(*(column.counts for column in columns), strict=False)):
            if None not in counts:
                yield self.window.first + step * slot, bool(columns[0].marks[slot] & _BACKFILLED)

    def readings(
        self, start: datetime, end: datetime, *, descending: bool = False, device: str = ""
    ) -> Iterator[Reading]:
        """Those stamped from `start` to `end`, rivals too, in order of position."""
        slots = range(max(self.slot(start), 0), self.slot(min(end, self.window.last)) + 1)
        columns = [
            (quantity, c, Origin(device, self.changed_at, _value(c.divisor, c.scalar)))
            for quantity, c in sorted(self.columns.items(), reverse=descending)
        ]
        filled = {at for _, c, _ in columns for at, n in enumerate(c.counts) if n is not None}
        for slot in sorted(filled.intersection(slots), reverse=descending):
            time = self.window.first + timedelta(seconds=slot * self.seconds)
            for quantity, column, origin in columns if time >= start else ():
                for count, marked in column.at(slot):
                    yield Reading(
                        self.series,
                        quantity,
                        time,
                        _value(count * column.divisor, column.scalar),
                        column.unit,
                        Status.BACKFILLED if marked & _BACKFILLED else Status.RECEIVED,
                        _flags(marked),
                        self.seconds if self.series is Series.INTERVAL else None,
                        origin=origin,
                    )
