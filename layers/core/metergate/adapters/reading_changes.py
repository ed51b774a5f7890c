"""The tables' streams, read as the sample points that a write added, changed or gave up."""

import base64
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import zip_longest
from typing import Any, NamedTuple, TypeVar
from urllib.parse import unquote

from metergate.adapters.edits import EDITS
from metergate.adapters.load_profile import BLOCKS, GAPS, READING_SETS
from metergate.adapters.queues import Queue
from metergate.adapters.readings import READINGS
from metergate.adapters.store import Key, Kind, UnreadableError, pass_over
from metergate.domain.esm.blocks import Block
from metergate.domain.exports import TICK
from metergate.domain.readings import Series
from metergate.domain.times import Span

T = TypeVar("T")

_LONGEST = timedelta(days=400)
"""So that one stamp from a wrong clock does not bring decades of empty days with it."""
_NOTICES = Queue("EXPORT_DEAD_LETTERS", str)


class ReadingChange(NamedTuple):
    tenant: str
    meter_no: str
    series: Series
    time: datetime
    in_folder: bool = True
    """Whether `meter_no` names a folder, which may be shared out among other meters."""


def changes_in(record: dict[str, Any]) -> Iterator[ReadingChange]:
    """A repeat changes nothing, and neither does an item's expiry."""
    try:
        yield from _changes_in(record)
    except UnreadableError as error:
        kind = record["dynamodb"]["NewImage"]["kind"]["S"]
        if kind == GAPS.name:  # its key does not say where it begins
            raise
        pass_over(error)
        yield from _changes_at(error.key, kind)


def report_unread(record: dict[str, Any]) -> None:
    """Leave word where an alarm finds it. The keys name the tenant, the meter and the time."""
    keys = " ".join(record["dynamodb"]["Keys"][name]["S"] for name in ("pk", "sk"))
    _NOTICES.send_all([f"A change could not be read, so its days are not exported again: {keys}"])


def _changes_at(key: Key, kind: str) -> Iterator[ReadingChange]:
    """Whatever an item with this key can hold. Exports retry those days until they open."""
    tenant, _, name, *rest = map(unquote, key.partition.split("#"))
    first = datetime.fromisoformat(key.sort.partition("#")[0]).replace(tzinfo=UTC)
    last = first + timedelta(days=1 if kind == BLOCKS.name else 0)
    series = Series(rest[0]) if rest else Series.INTERVAL
    for time in _on_each_day(Span(first - TICK, last)):
        yield ReadingChange(tenant, name, series, time, in_folder=kind != EDITS.name)


def _changes_in(record: dict[str, Any]) -> Iterator[ReadingChange]:
    new, old = (record["dynamodb"].get(name) for name in ("NewImage", "OldImage"))
    kind = new["kind"]["S"] if new else None
    if kind == BLOCKS.name:
        block = _value(BLOCKS, new)
        for slot in _changed_slots(block, _value(BLOCKS, old) if old else None):
            time = block.window.first + timedelta(seconds=slot * block.seconds)
            yield ReadingChange(block.tenant, block.meter_no, block.series, time)
    elif kind == READING_SETS.name:
        taken = _value(READING_SETS, new)
        for reading in set(taken.readings) - set(_value(READING_SETS, old).readings if old else ()):
            yield ReadingChange(taken.tenant, taken.meter_no, reading.series, reading.time)
    elif kind == READINGS.name:
        one = _value(READINGS, new)
        if not old or _value(READINGS, old).reading != one.reading:
            yield ReadingChange(one.tenant, one.meter_no, one.reading.series, one.reading.time)
    elif kind == EDITS.name:
        edit = _value(EDITS, new)
        series, time = edit.reading.series, edit.reading.time
        yield ReadingChange(edit.tenant, edit.meter_no, series, time, in_folder=False)
    elif kind == GAPS.name and not ((gap := _value(GAPS, new)).open or gap.request):
        for time in _on_each_day(gap.span):
            yield ReadingChange(gap.tenant, gap.meter_no, Series.INTERVAL, time, in_folder=False)


def _on_each_day(span: Span) -> list[datetime]:
    """Times within the span that touch each of its days, in any zone."""
    first, step = max(span.after, span.until - _LONGEST) + TICK, timedelta(hours=12)
    return [*(first + step * n for n in range((span.until - first) // step + 1)), span.until]


def _value(kind: Kind[T], image: dict[str, Any]) -> T:
    if "B" in image["body"]:  # an event is JSON, so its bytes are in base64
        image = image | {"body": {"B": base64.b64decode(image["body"]["B"])}}
    return kind.from_item(image)


def _changed_slots(new: Block, old: Block | None) -> set[int]:
    slots: set[int] = set()
    for quantity, column in new.columns.items():
        known = old.columns.get(quantity) if old else None
        before = zip(known.counts, known.marks, strict=True) if known else ()
        after = zip(column.counts, column.marks, strict=True)
        pairs = enumerate(zip_longest(before, after, fillvalue=(None, 0)))
        slots.update(slot for slot, (was, now) in pairs if was != now)
        slots.update(slot for slot, _, _ in set(column.rivals) - set(known.rivals if known else ()))
    return slots
