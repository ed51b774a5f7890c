"""Devices, and the times for which each reports for a meter.

A device's readings are stored in its own *folder*, and a meter's readings are what its assignments
take from those folders. So a reading is filed by its own time however late it comes, and
back-dating an assignment moves stored readings in one commit, without copying any.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from metergate.domain.frozen import frozen
from metergate.domain.readings import Reading
from metergate.domain.times import ALWAYS, EARLIEST, LATEST, Span

RADIO = "transponder"
GATEWAY = "gateway"

SPANS_EXCHANGE = "spans_exchange"
"""A flag: the interval began while its device was another meter's."""

_NO_METER = "\x1f"  # no meter number has a control character
_TICK = timedelta(microseconds=1)


@dataclass(frozen=True, slots=True, order=True)
class DeviceRef:
    kind: str
    id: str

    def __str__(self) -> str:
        return f"{self.kind} {self.id}"


def radio_ref(transponder: int | str) -> DeviceRef:
    return DeviceRef(RADIO, str(int(transponder)))


def own_name(device: DeviceRef, suffix: str = "") -> str:
    """A name that no meter can have: for a folder, or for what belongs to no meter yet."""
    return f"{_NO_METER}{device.kind}:{device.id}:{suffix}"


def is_meter(name: str) -> bool:
    return not name.startswith(_NO_METER)


@frozen
class Assignment:
    """One device's time at one meter."""

    device: DeviceRef
    meter_no: str
    folder: str
    """What the device's readings are stored under. At first that is its meter's number."""
    since: datetime | None = None
    """None reaches back without limit."""
    until: datetime | None = None
    window: Span = ALWAYS
    """The part of the folder that is this meter's.

    It is wider than the dates where a folder holds one physical meter's readings and no other's.
    """

    def flagged(self, readings: Iterable[Reading]) -> Iterator[Reading]:
        """With the flag of an interval that began before the assignment did."""
        since = self.window.after
        if since == EARLIEST:
            return iter(readings)
        return (
            replace(each, flags=(*each.flags, SPANS_EXCHANGE))
            if each.seconds and each.time - timedelta(seconds=each.seconds) < since
            else each
            for each in readings
        )

    def intervals(self, start: datetime, end: datetime) -> tuple[datetime, datetime]:
        """The range, cut to what is this meter's. An interval that ends at an exchange is the old
        meter's, and so is its end reading."""
        first = self.window.after + _TICK if self.window.after > EARLIEST else EARLIEST
        return max(start, first), min(end, self.window.until)

    def instants(self, start: datetime, end: datetime) -> tuple[datetime, datetime]:
        """The same for any other reading, which at the moment of an exchange is the new meter's."""
        last = self.window.until - _TICK if self.window.until < LATEST else LATEST
        return max(start, self.window.after), min(end, last)


@frozen
class Filing:
    """A meter's copy of its devices' histories. One that has only its first devices needs none."""

    assignments: tuple[Assignment, ...] = ()
    lent: tuple[str, ...] = ()
    """The kinds of device for which a history shares out the folder that has the meter's number."""
    export: int | None = None
    """The export that was under way at the last change."""
    exported: tuple[Assignment, ...] = ()
    """The meter's sources when that export began. It keeps to them, so it counts nothing twice."""


@frozen
class SharedFolder:
    """Exists for each folder that a history shares out, and outlives any meter."""

    tenant: str
    name: str
    kinds: tuple[str, ...] = ()
    meter_nos: tuple[str, ...] = ()
    """All that have ever had a part of it."""


@frozen
class Transfer:
    """A part of a folder that a meter has gained or lost. It is the source's `window`."""

    source: Assignment
    lost: bool


@frozen
class Refiling:
    """What is left to do once readings have changed hands. It is committed with the change."""

    tenant: str
    id: str
    transfers: tuple[Transfer, ...] = ()
    released: tuple[DeviceRef, ...] = ()
    """The devices whose held data may now have a meter."""
    entered: tuple[tuple[str, datetime], ...] = ()
    """The meter number and the time of each opening or closing read that has changed."""


def transfers(before: Sequence[Assignment], after: Sequence[Assignment]) -> list[Transfer]:
    """How one meter's sources have changed."""

    def only_in(these: Sequence[Assignment], those: Sequence[Assignment]) -> Iterator[Assignment]:
        for source in these:
            spans = [source.window]
            for other in those:
                if (other.device.kind, other.folder) == (source.device.kind, source.folder):
                    spans = [part for span in spans for part in span.without(other.window)]
            yield from (replace(source, window=span) for span in spans if not span.empty)

    lost = [Transfer(source, lost=True) for source in only_in(before, after)]
    return lost + [Transfer(source, lost=False) for source in only_in(after, before)]
