"""Two devices that recorded the same time: only one's intervals count."""

from collections import deque
from collections.abc import Iterable, Iterator
from datetime import timedelta

from metergate.domain.readings import Reading
from metergate.domain.resolver.rivals import Precedence, with_rivals

LONGEST_INTERVAL = timedelta(days=1)


def counted_once(intervals: Iterable[Reading], precedence: Precedence) -> Iterator[Reading]:
    """An interval that overlaps a better device's becomes a rival of that one.

    The intervals are settled, and in order of position.
    """

    def rank(each: Reading) -> tuple[bool, bool, int, str]:
        return not each.edited, not each.usable, precedence.get(each.device, 0), each.device

    recent: deque[Reading] = deque()
    for new in intervals:
        while recent and recent[0].time <= new.time - LONGEST_INTERVAL:
            yield recent.popleft()
        places = _overlapped(recent, new)
        if better := [place for place in places if rank(recent[place]) < rank(new)]:
            recent[better[0]] = with_rivals(recent[better[0]], [new])
            continue
        beaten = [recent[place] for place in places]
        for place in places:
            del recent[place]
        recent.append(with_rivals(new, beaten) if beaten else new)
    yield from recent


def _overlapped(recent: deque[Reading], new: Reading) -> list[int]:
    """The places of other devices' values for the same time, the last first."""
    places, start = [], new.start
    for back, each in enumerate(reversed(recent), 1):
        if each.time <= start or new.value is None:
            break
        is_alike = (each.quantity, each.unit) == (new.quantity, new.unit)
        if is_alike and each.device != new.device and each.value is not None:
            places.append(len(recent) - back)
    return places
