"""A meter's readings: what its devices stored, put through the resolver as one ordered series."""

import heapq
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import chain, dropwhile, takewhile
from operator import attrgetter

from metergate.adapters.edits import edits_of
from metergate.adapters.load_profile import gaps_of
from metergate.domain.edits import in_force
from metergate.domain.esm.blocks import day_of
from metergate.domain.meters import Meter
from metergate.domain.readings import Reading, Series
from metergate.domain.registers import LOOKAHEAD, LOOKBACK, RegisterLimits, is_steady, judged
from metergate.domain.resolver.overlaps import LONGEST_INTERVAL, counted_once
from metergate.domain.resolver.rivals import Precedence, settled
from metergate.domain.resolver.tiebreak import decided
from metergate.domain.settings.readings import MAX_SERVICE_KW, MAX_WATER_FLOW
from metergate.domain.times import EARLIEST, LATEST
from metergate.services import settings
from metergate.services.devices import driver_of

_FAR_BACK = 400
"""How many readings are searched for the last good one, when a register is stuck or all are bad."""
_TIEBREAK_REACH = timedelta(days=2)
_DAY = timedelta(days=1)
_TICK = timedelta(microseconds=1)

_position = attrgetter("time", "quantity")


def between(
    meter: Meter, start: datetime, end: datetime, series: Iterable[Series] = Series
) -> Iterator[Reading]:
    """The readings stamped from `start` to `end`, both included, in order of position.

    Those that do not count are among them, and so is a missing sample point, with no value.
    `Reading.usable` and `Reading.billable` tell them apart.
    """
    wanted = set(series)
    found = [_resolved(meter, each, start, end) for each in Series if each in wanted]
    if missing := wanted & {Series.INTERVAL, Series.REGISTER}:
        return _filled(_merged(found), _missing(meter, missing, start, end))
    return _merged(found)


def latest(meter: Meter, series: Series, until: datetime = LATEST) -> list[Reading]:
    """The newest value of each register that can be billed, each with its own time, newest first.

    Of any other series, the usable readings that share the newest time.
    """
    if series is not Series.REGISTER:
        newest = settled(_newest(meter, series, until, LOOKAHEAD), _precedence(meter))
        usable = [each for each in newest if each.usable]
        return [each for each in usable if each.time == usable[-1].time]
    later = _following(meter, until)
    for count in (LOOKBACK, _FAR_BACK):
        recent = _history(meter, until, count)
        good = [r for r in _judged(meter, chain(recent, later)) if r.time <= until and r.billable]
        if _instants(recent) < LOOKBACK or _names(good) == _names(recent):
            break
    times = {each.quantity: each.time for each in good}
    found = (each for each in good if each.time == times[each.quantity])
    return sorted(found, key=lambda each: (LATEST - each.time, each.quantity))


def earliest(meter: Meter, since: datetime) -> list[Reading]:
    """The first value of each register from `since` that can be billed, oldest first."""
    later = _following(meter, since - _TICK, LOOKBACK)
    around = _judged(meter, chain(_history(meter, since - _TICK), later)) if later else ()
    good = [each for each in around if each.time >= since and each.billable]
    times = {each.quantity: each.time for each in reversed(good)}
    return [each for each in good if each.time == times[each.quantity]]


def with_arrivals(meter: Meter, arrived: Iterable[Reading]) -> list[Reading]:
    """Registers that are not stored yet, as they will be resolved once they are."""
    new = sorted(arrived, key=_position)
    if not new:
        return []
    known = _merged([_history(meter, new[-1].time), new, _following(meter, new[-1].time)])
    positions = set(map(_position, new))
    return [each for each in _judged(meter, known) if _position(each) in positions]


def limits_of(meter: Meter) -> RegisterLimits:
    rules = settings.of(meter.tenant)
    return RegisterLimits(meter.dials, rules[MAX_SERVICE_KW], rules[MAX_WATER_FLOW])


def _resolved(meter: Meter, series: Series, start: datetime, end: datetime) -> Iterator[Reading]:
    if series is Series.REGISTER:
        return _registers(meter, start, end)
    if series is Series.INTERVAL:
        return _with_ties_broken(meter, _intervals(meter, start, end))
    return settled(_stored(meter, series, start, end), _precedence(meter))


def _registers(meter: Meter, start: datetime, end: datetime) -> Iterator[Reading]:
    """The readings on either side are judged too, so that a verdict is the same in any range."""

    def with_neighbours() -> Iterator[Reading]:
        within = _stored(meter, Series.REGISTER, start, end)
        if first := next(within, None):
            yield from _history(meter, start - _TICK)
            yield from chain([first], within)
            yield from _following(meter, end)

    return _cut(_judged(meter, with_neighbours()), start, end)


def _intervals(meter: Meter, start: datetime, end: datetime) -> Iterator[Reading]:
    precedence = _precedence(meter)
    if len(meter.device_history) < 2:
        return settled(_stored(meter, Series.INTERVAL, start, end), precedence)
    wider = _stored(meter, Series.INTERVAL, start - LONGEST_INTERVAL, end + LONGEST_INTERVAL)
    return _cut(counted_once(settled(wider, precedence), precedence), start, end)


def _with_ties_broken(meter: Meter, intervals: Iterable[Reading]) -> Iterator[Reading]:
    """Only a day that has a dispute costs any further call."""
    identity = attrgetter("time", "quantity", "unit", "seconds")

    @lru_cache(maxsize=1)
    def verdicts(day: datetime) -> dict[object, Reading]:
        around = day - _TIEBREAK_REACH, day + _DAY + _TIEBREAK_REACH
        registers = list(_registers(meter, *around))
        nearby = list(_intervals(meter, *around)) if registers else []
        return {identity(each): each for each in decided(nearby, registers, meter.dials)}

    for each in intervals:
        yield verdicts(day_of(each.time)).get(identity(each), each) if each.disputed else each


def _judged(meter: Meter, stored: Iterable[Reading]) -> Iterator[Reading]:
    return judged(settled(stored, _precedence(meter)), limits_of(meter))


def _precedence(meter: Meter) -> Precedence:
    """A device that records load profiles comes first, and then the one that was assigned last."""
    devices = [each.device for each in reversed(meter.sources)]
    devices.sort(
        key=lambda device: (Series.INTERVAL not in driver_of(device).series, not device.id)
    )
    return {str(device): devices.index(device) for device in devices}


def _history(meter: Meter, until: datetime, count: int = LOOKBACK) -> list[Reading]:
    """The registers up to `until`, from far enough back to show where a doubtful one stood."""
    found = _newest(meter, Series.REGISTER, until, count)
    has_more = count < _FAR_BACK and _instants(found) >= count
    return _history(meter, until, _FAR_BACK) if has_more and not is_steady(found) else found


def _newest(meter: Meter, series: Series, until: datetime, count: int) -> list[Reading]:
    if until < EARLIEST:
        return []
    found = [
        reading
        for source in meter.sources
        for reading in driver_of(source.device).latest(meter.tenant, source, series, until, count)
    ]
    return sorted([*found, *_by_hand(meter, series, EARLIEST, until)], key=_position)


def _following(meter: Meter, after: datetime, count: int = LOOKAHEAD) -> list[Reading]:
    if after >= LATEST:
        return []
    return list(_stored(meter, Series.REGISTER, after + _TICK, LATEST, count))


def _stored(
    meter: Meter, series: Series, start: datetime, end: datetime, count: int | None = None
) -> Iterator[Reading]:
    sources = [
        driver_of(source.device).readings(meter.tenant, source, series, start, end, count)
        for source in meter.sources
    ]
    return _merged([*sources, _by_hand(meter, series, start, end)])


def _by_hand(meter: Meter, series: Series, start: datetime, end: datetime) -> list[Reading]:
    """The opening and closing reads of its installations, and its edits."""
    found = [read for each in meter.installations for read in each.entered]
    if meter.edit_count:
        found += in_force(edits_of(meter.tenant, meter.meter_no, start, end), meter.sources)
    return sorted(
        (r for r in found if r.series is series and start <= r.time <= end), key=_position
    )


def _missing(
    meter: Meter, wanted: set[Series], start: datetime, end: datetime
) -> Iterator[Reading]:
    profiled = [s for s in meter.device_history if Series.INTERVAL in driver_of(s.device).series]
    found = gaps_of(meter.tenant, meter.meter_no, start) if profiled else ()
    shown = [gap for gap in found if gap.shown and gap.span.after < end]
    points = [
        driver_of(source.device).missing(
            meter,
            [gap for gap in shown if gap.device == source.device],
            wanted,
            *source.intervals(start, end),
        )
        for source in profiled
    ]
    yield from _merged(points)


def _filled(stored: Iterable[Reading], missing: Iterable[Reading]) -> Iterator[Reading]:
    """A value outranks a gap that has been left behind."""
    last = None
    for each in _merged([stored, missing]):
        if each.status >= 0 or _position(each) != last:
            yield each
        last = _position(each)


def _merged(streams: Iterable[Iterable[Reading]]) -> Iterator[Reading]:
    return iter(heapq.merge(*streams, key=_position))


def _cut(readings: Iterable[Reading], start: datetime, end: datetime) -> Iterator[Reading]:
    return takewhile(lambda r: r.time <= end, dropwhile(lambda r: r.time < start, readings))


def _instants(readings: Iterable[Reading]) -> int:
    return len({each.time for each in readings})


def _names(readings: Iterable[Reading]) -> set[str]:
    return {each.quantity for each in readings}
