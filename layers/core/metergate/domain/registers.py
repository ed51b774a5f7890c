"""Whether a register follows from the readings around it, and how far it has advanced.

A register is compared with its last good reading. One that has dropped or jumped is flagged and
skipped, so the good reading after it is not blamed. If later readings continue from it, the
register was reset, and counting starts again from there.
"""

import re
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import chain, islice, pairwise, zip_longest

from metergate.domain.frozen import frozen
from metergate.domain.readings import (
    BACKWARDS,
    ENTERED,
    INVALID,
    JUMP,
    RESET,
    ROLLOVER,
    UNLIKELY,
    Reading,
)
from metergate.domain.resolver.rivals import contenders, upheld

LOOKBACK = 16
"""How many of a register's earlier readings bear on the verdict on one."""
LOOKAHEAD = 8
"""And how many of its later ones."""

_MAX_WAITING = 4096
"""A register that is seldom read must not hold back the others without end."""
_CLOCKS_DIFFER_BY = timedelta(minutes=1)
_SECOND = timedelta(seconds=1)
_NEAR_THE_TOP = Decimal("0.1")
_AT_THE_TOP = Decimal("0.001")
_LONGEST_ROLL = Decimal("0.25")
"""These three are shares of the range of the dials."""
_SLIP = Decimal("0.9")
_PACE_VARIES_BY = 3
_SURGE = 20
_BRISK = Decimal("0.02")
"""Of what a service can carry: 20 kW by default, which no home keeps up."""

_OFTEN_IDLE = ("received_", "reverse_")
_CUMULATIVE = re.compile(
    r"(tier\d+_)?((delivered|received|net|total)_k(w|var|va)h"
    r"|gas_volume|(reverse_)?water_volume|heat_energy)(_set\d+)?(_ch\d+)?"
)
_CUBIC_METRES = {
    "m3": Decimal(1),
    "L": Decimal("0.001"),
    "gal": Decimal("0.003785"),
    "ft3": Decimal("0.02832"),
    "CCF": Decimal("2.832"),
}
_KWH = {"therm": Decimal("29.3"), "GJ": Decimal("277.8")}
_KWH_IN_A_CUBIC_METRE_OF_GAS = Decimal("10.5")


@frozen
class RegisterLimits:
    """What a meter's registers can do."""

    dials: int | None = None
    kilowatts: int = 1000
    water_flow: int = 500
    """In cubic metres an hour."""

    def hourly(self, quantity: str, unit: str) -> Decimal:
        """The most that such a register can advance in an hour."""
        volume = _CUBIC_METRES.get(unit)
        if volume and "water" in quantity:
            return self.water_flow / volume
        energy = volume * _KWH_IN_A_CUBIC_METRE_OF_GAS if volume else _KWH.get(unit)
        return self.kilowatts / (energy or Decimal(1))


def is_cumulative(reading: Reading) -> bool:
    """Whether it is a running total, and not a peak or a register of the maker's own."""
    return _is_cumulative(reading.quantity)


@lru_cache(maxsize=256)
def _is_cumulative(quantity: str) -> bool:
    return bool(_CUMULATIVE.fullmatch(quantity))


def advance(earlier: Reading, later: Reading, dials: int | None) -> Decimal | None:
    """What was counted between two usable readings of a register that have none between them.

    None if that is not known, because the register was reset. It is below zero for net energy
    that flowed back, and by less than one count where the later reading is the coarser.
    """
    if earlier.value is None or later.value is None or RESET in later.flags:
        return None
    if earlier.unit != later.unit:
        return None
    step = later.value - earlier.value
    if dials and _rolled_over(earlier.value, later.value, dials):
        return step + 10**dials  # type: ignore[no-any-return]
    if "net_" in later.quantity:
        rolled_back = dials and _rolled_over(later.value, earlier.value, dials)
        return step - 10**dials if dials and rolled_back else step
    return step if step >= 0 or -step < max(earlier.resolution, later.resolution) else None


def _rolled_over(high: Decimal, low: Decimal, dials: int) -> bool:
    """A zero is more often a failed read than a rollover, so it needs better evidence."""
    top = Decimal(10) ** dials
    left = (top - high) / top
    is_near = 0 < left <= (_NEAR_THE_TOP if low else _AT_THE_TOP)
    return is_near and low >= 0 and left + low / top <= _LONGEST_ROLL


def is_steady(history: Iterable[Reading]) -> bool:
    """Whether the oldest of these readings can be the base from which the others are judged.

    They cannot if a register falls, starts at zero, or stands still: all may be failed reads.
    """
    registers = defaultdict[tuple[str, str], list[Reading]](list)
    for each in filter(_is_judged, history):
        is_by_hand = each.edited or ENTERED in each.flags
        if each.tier is None and "net_" not in each.quantity and not is_by_hand:
            registers[each.quantity, each.unit].append(each)
    for (quantity, _), values in registers.items():
        steps = [advance(*pair, None) for pair in pairwise(values)]
        is_idle = all(step == 0 for step in steps)
        if is_idle and quantity.startswith(_OFTEN_IDLE):
            continue
        if None in steps or not values[0].value or (is_idle and steps):
            return False
    return True


def judged(readings: Iterable[Reading], limits: RegisterLimits) -> Iterator[Reading]:
    """Settled registers, in order of position, with the flags of those that do not follow."""
    waiting: deque[Reading] = deque()
    to_come: defaultdict[tuple[str, str], deque[Reading]] = defaultdict(deque)
    last_good: defaultdict[tuple[str, str], deque[Reading]] = defaultdict(lambda: deque(maxlen=2))

    def is_ready(reading: Reading) -> bool:
        later = to_come[reading.quantity, reading.unit]
        return len(later) > LOOKAHEAD or not _is_judged(reading) or len(waiting) > _MAX_WAITING

    def verdict(reading: Reading) -> Reading:
        if not _is_judged(reading):
            is_beyond = reading.is_peak and (reading.value or 0) > limits.kilowatts
            return reading.flagged(JUMP) if is_beyond and not reading.edited else reading
        name = reading.quantity, reading.unit
        to_come[name].popleft()
        later = list(islice(to_come[name], LOOKAHEAD))
        earlier = last_good[name]
        reading = _judge(earlier[-1] if earlier else None, reading, later, limits)
        if reading.flags and _is_unlikely(earlier, reading, later, limits):
            reading = reading.flagged(UNLIKELY)
        if reading.usable:
            earlier.append(reading)
        return reading

    for reading in readings:
        waiting.append(reading)
        if _is_judged(reading):
            to_come[reading.quantity, reading.unit].append(reading)
        while waiting and is_ready(waiting[0]):
            yield verdict(waiting.popleft())
    yield from map(verdict, waiting)


def _is_judged(reading: Reading) -> bool:
    return reading.usable and _is_cumulative(reading.quantity)


def _judge(
    base: Reading | None, reading: Reading, later: Sequence[Reading], limits: RegisterLimits
) -> Reading:
    if reading.disputed:
        reading = _fitting(base, reading, later, limits)
    if base is None:
        return reading.flagged(INVALID) if _is_a_false_start(reading, later, limits) else reading
    is_vouched_for = _is_vouched_for(base, reading)
    step, change = _step(base, reading, limits), (reading.value or 0) - (base.value or 0)
    if step is None:
        stray = reading.flagged(BACKWARDS if change < 0 else JUMP)
        is_reset = is_vouched_for or _is_continued(base, reading, later, limits)
        return stray.flagged(RESET) if is_reset else stray
    has_rolled = _has_rolled(base, reading, step)
    is_disproved = _is_a_dip if has_rolled else _is_outvoted
    if not is_vouched_for and is_disproved(base, reading, later, limits):
        return reading.flagged(BACKWARDS if change < 0 else JUMP)
    return reading.flagged(ROLLOVER) if has_rolled else reading


def _is_a_false_start(first: Reading, later: Sequence[Reading], limits: RegisterLimits) -> bool:
    """Whether a device's first read is a zero only because it had not yet read its meter.

    The step from it is then impossible, or at many times the pace that follows.
    """
    counted = [each for each in later if each.value]
    if first.value or first.edited or ENTERED in first.flags or len(counted) < 2:
        return False
    start, onward = _pace(first, counted[0], limits), _pace(counted[0], counted[-1], limits)
    return onward is not None and (start is None or _is_a_surge(first, start, onward, limits))


def _is_unlikely(
    earlier: Sequence[Reading], typed: Reading, later: Sequence[Reading], limits: RegisterLimits
) -> bool:
    """Whether a value that a person typed, and that follows from the one before, looks too high."""
    if not typed.is_typed or not {BACKWARDS, JUMP}.isdisjoint(typed.flags):
        return False
    following = next((each for each in later if each.value), None)
    if following and advance(typed, following, limits.dials) is None:
        return not following.is_typed
    if len(earlier) < 2 or following:
        return False
    pace, usual = _pace(earlier[1], typed, limits), _pace(earlier[0], earlier[1], limits)
    return pace is not None and usual is not None and _is_a_surge(typed, pace, usual, limits)


def _is_a_surge(reading: Reading, pace: Decimal, usual: Decimal, limits: RegisterLimits) -> bool:
    brisk = limits.hourly(reading.quantity, reading.unit) * _BRISK / 3600
    return pace > max(brisk, _SURGE * usual)


def _is_vouched_for(base: Reading, reading: Reading) -> bool:
    """A person's word stands, unless an installer's read is so low that it must be a slip."""
    is_slip = (reading.value or 0) < (base.value or 0) * _SLIP
    return reading.edited or (ENTERED in reading.flags and not is_slip)


def _step(earlier: Reading, later: Reading, limits: RegisterLimits) -> Decimal | None:
    """The advance, if a service can carry it."""
    step = advance(earlier, later, limits.dials)
    if not step:
        return step
    seconds = (later.time - earlier.time + _CLOCKS_DIFFER_BY) // _SECOND
    slack = max(earlier.resolution, later.resolution)
    most = limits.hourly(later.quantity, later.unit)
    return step if (abs(step) - slack) * 3600 <= most * seconds else None


def _is_continued(
    base: Reading, stray: Reading, later: Sequence[Reading], limits: RegisterLimits
) -> bool:
    """Whether the later readings go on from the stray one, rather than return to the base.

    A value that only repeats itself proves nothing: a failed read gives the same one each time.
    """
    tip, advances = stray, 0
    for each in later:
        old, new = _step(base, each, limits), _step(tip, each, limits)
        if old is not None and (new is None or abs(old) < abs(new)):
            return advances >= (2 if new is not None else LOOKAHEAD // 2)
        if new:
            tip, advances = each, advances + 1
    return advances > 0


def _is_outvoted(
    base: Reading, reading: Reading, later: Sequence[Reading], limits: RegisterLimits
) -> bool:
    """Whether it is a spike that a service could carry: later readings lie between it and base.

    That takes two. While there is only one, it must have risen, and be nearer to the base.
    What a person typed may be a slip, and has no vote until it is confirmed.
    """
    votes, is_telling = 0, False
    for each in (each for each in later if not (each.flags and each.is_typed)):
        if _step(reading, each, limits) is not None:
            votes -= bool(each.value)  # a zero may be a failed read
        elif (step := _step(base, each, limits)) is not None:
            votes += 1
            is_telling = 0 < 2 * step < (_step(base, reading, limits) or 0)
        if abs(votes) >= 2:
            break
    return votes >= 2 or (votes == 1 and is_telling)


def _is_a_dip(
    base: Reading, rolled: Reading, later: Sequence[Reading], limits: RegisterLimits
) -> bool:
    """Whether it only looks like a rollover, since the register returns to where it was.

    Once other readings have gone on from it, the return needs a second reading too. With few
    dials a service could carry a whole lap, which is believed only at the register's usual pace.
    """
    tip, others = rolled, [each for each in later if each.value != rolled.value]
    for each, following in zip_longest(others, others[1:]):
        back, on = _step(base, each, limits), _step(tip, each, limits)
        if back is not None and not _has_rolled(base, each, back):
            stays = following and (following.value or 0) >= (each.value or 0)
            onward = _pace(each, following, limits) if following and stays else None
            usual = _pace(base, rolled, limits) if onward is None else onward
            is_lap = (_pace(tip, each, limits) or 0) > _PACE_VARIES_BY * (usual or 0)
            is_net = "net_" in rolled.quantity  # it may truly cross the top and come back
            is_stray = on is None or (is_lap and not is_net)
            if is_stray and (tip is rolled or onward is not None):
                return True
        if on is not None:
            tip = each
    return False


def _has_rolled(earlier: Reading, later: Reading, step: Decimal) -> bool:
    return step != (later.value or 0) - (earlier.value or 0)


def _pace(earlier: Reading, later: Reading, limits: RegisterLimits) -> Decimal | None:
    """The advance in a second."""
    step = _step(earlier, later, limits)
    return step and abs(step) / ((later.time - earlier.time + _CLOCKS_DIFFER_BY) // _SECOND)


def _fitting(
    base: Reading | None, disputed: Reading, later: Sequence[Reading], limits: RegisterLimits
) -> Reading:
    """The one value that fits between its neighbours, or else the lowest of those that do."""
    options = contenders(disputed)
    if base:
        options = [each for each in options if _step(base, each, limits) is not None] or options
    if following := next((each for each in later if not each.disputed), None):
        options = [
            each for each in options if _step(each, following, limits) is not None
        ] or options
    return upheld(options[0]) if len(options) == 1 else next(iter(options), disputed)


def flagged_oldest_first(
    readings: Iterable[Reading], before: Iterable[Reading]
) -> Iterator[Reading]:
    """`judged` within the default limits. `before` runs back in time from the first reading."""
    earlier = list(islice(before, LOOKBACK))[::-1]
    return islice(judged(chain(earlier, readings), RegisterLimits()), len(earlier), None)


def flagged_newest_first(readings: Iterator[Reading]) -> Iterator[Reading]:
    return reversed(list(flagged_oldest_first(reversed(list(readings)), ())))
