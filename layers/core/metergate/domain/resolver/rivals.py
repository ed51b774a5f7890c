"""Several values for one point: which is shown. The others become its `rivals`."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import groupby
from operator import attrgetter

from metergate.domain.devices import SPANS_EXCHANGE
from metergate.domain.numbers import plain
from metergate.domain.readings import (
    CLOCK_SET_BACK,
    DISPUTED,
    ENTERED,
    Reading,
    Series,
    Status,
)
from metergate.domain.times import EARLIEST

Precedence = Mapping[str, int]
"""By device, its place in the order in which a meter's devices are believed."""

_HARMLESS = frozenset({"daylight_saving", SPANS_EXCHANGE})


def settled(readings: Iterable[Reading], precedence: Precedence | None = None) -> Iterator[Reading]:
    """One reading for each position, unit and length, from readings in order of position."""
    for _, group in groupby(readings, key=attrgetter("time", "quantity")):
        point = list(group)
        yield from point if len(point) == 1 else _settle(point, precedence or {})


def contenders(reading: Reading) -> list[Reading]:
    """A disputed reading as it would be with each value that may be right, the lowest first."""
    others = [each for each in reading.rivals if each.disputed]
    if not (reading.disputed and others):
        return []
    values = [replace(reading, rivals=()), *others]
    rest = [each for each in reading.rivals if not each.disputed]
    return [
        replace(each, rivals=_in_order([*(v for v in values if v is not each), *rest]))
        for each in sorted(values, key=_value)
    ]


def upheld(contender: Reading) -> Reading:
    """With its dispute decided in its favour."""
    return replace(_undisputed(contender), rivals=tuple(map(_undisputed, contender.rivals)))


def with_rivals(winner: Reading, losers: Iterable[Reading]) -> Reading:
    flat = [each for loser in losers for each in (replace(loser, rivals=()), *loser.rivals)]
    return replace(winner, rivals=_in_order([*winner.rivals, *map(_undisputed, flat)]))


def _settle(point: list[Reading], precedence: Precedence) -> list[Reading]:
    found = []
    for alike in _grouped(point, attrgetter("unit", "seconds")):
        stored = [each for each in alike if each.value is not None and not each.edited]
        edits = [each for each in alike if each.edited]
        if edits:
            found.append(with_rivals(edits[0], dict.fromkeys(stored)))
        elif stored:
            found.append(_of_devices(stored, precedence))
    return sorted(found, key=lambda each: (each.unit, each.seconds or 0)) or point[:1]


def _of_devices(alike: list[Reading], precedence: Precedence) -> Reading:
    """Two devices do not dispute. Nor does a device with the installer, unless it is finer."""
    entered = [each for each in alike if ENTERED in each.flags]
    sent = [each for each in alike if ENTERED not in each.flags]
    found = [_of_parts(own) for own in _grouped(sent, lambda each: each.device)]
    found.sort(key=lambda each: (not each.usable, each.disputed, precedence.get(each.device, 0)))
    refines = found and found[0].billable and all(_agree(found[0], each) for each in entered)
    first, *others = [*found, *entered] if refines else [*entered, *found]
    return with_rivals(first, (each for each in others if each.value != first.value))


def _of_parts(own: list[Reading]) -> Reading:
    """A meter records an interval in parts if it is reprogrammed or its clock is set back."""
    if own[0].series is not Series.INTERVAL:
        last = max(map(_recording, own))
        current = [
            each for each in own if _recording(each)[0] == EARLIEST or _recording(each) == last
        ]
        best = _of_rivals(current)
        return with_rivals(best, (r for r in own if r not in current and r.value != best.value))
    groups = _grouped(own, lambda each: (each.start, CLOCK_SET_BACK in each.flags))
    parts = sorted(map(_of_rivals, groups), key=lambda each: (each.start, each.flags))
    if len(parts) == 1:
        return parts[0]
    whole = replace(
        parts[0],
        value=Decimal(plain(sum(map(_value, parts), Decimal(0)))),
        status=max(each.status for each in parts),
        flags=tuple(dict.fromkeys(flag for each in parts for flag in each.flags)),
        rivals=(),
    )
    return with_rivals(whole, parts)


def _recording(reading: Reading) -> tuple[object, bool]:
    """Of two end readings with one stamp, the one that was recorded later is at the end."""
    configured_at = reading.origin and reading.origin.configured_at
    return configured_at or EARLIEST, CLOCK_SET_BACK in reading.flags


def _of_rivals(values: list[Reading]) -> Reading:
    distinct: list[Reading] = []
    for each in sorted(values, key=_preference):
        if not any(_agree(each, known) for known in distinct):
            distinct.append(each)
    best = sorted((each for each in distinct if _doubt(each) == _doubt(distinct[0])), key=_value)
    if _is_demand_reset(best):
        best = best[-1:]
    beaten = [each for each in distinct if each not in best]
    if len(best) > 1:
        best = [each if each.disputed else each.flagged(DISPUTED) for each in best]
    return replace(best[0], rivals=_in_order([*best[1:], *map(_undisputed, beaten)]))


def _is_demand_reset(lowest_first: Sequence[Reading]) -> bool:
    """A meter is read just before and just after its peak is cleared."""
    *after, before = lowest_first
    return before.is_peak and all(
        not each.value or each.peak_at == each.time != before.peak_at for each in after
    )


def _doubt(reading: Reading) -> int:
    return (not reading.usable) + (not _HARMLESS.issuperset(reading.flags))


def _preference(reading: Reading) -> tuple[object, ...]:
    return (
        _doubt(reading),
        reading.resolution,
        reading.value,
        reading.status is not Status.RECEIVED,
        reading.flags,
        reading.peak_at or EARLIEST,
    )


def _agree(one: Reading, other: Reading) -> bool:
    difference = abs(_value(one) - _value(other))
    is_coarser = one.resolution != other.resolution and one.series is Series.REGISTER
    return not difference or (is_coarser and difference < max(one.resolution, other.resolution))


def _undisputed(reading: Reading) -> Reading:
    return replace(reading, flags=tuple(flag for flag in reading.flags if flag != DISPUTED))


def _in_order(rivals: Iterable[Reading]) -> tuple[Reading, ...]:
    return tuple(
        sorted(rivals, key=lambda each: (each.time, _value(each), each.flags, each.device))
    )


def _value(reading: Reading) -> Decimal:
    return reading.value or Decimal(0)


def _grouped(
    readings: Iterable[Reading], key: Callable[[Reading], Hashable]
) -> list[list[Reading]]:
    groups: dict[Hashable, list[Reading]] = {}
    for each in readings:
        groups.setdefault(key(each), []).append(each)
    return list(groups.values())
