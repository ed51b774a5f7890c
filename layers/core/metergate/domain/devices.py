"""Devices, and the times for which each reports for a meter.

A device's readings are stored in its own *folder*, and a meter's readings are what its assignments
take from those folders. So a reading is filed by its own time however late it comes, and
back-dating an assignment moves stored readings in one commit, without copying any.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta

from metergate.domain.times import ALWAYS, EARLIEST, LATEST, Span

RADIO = "transponder"
GATEWAY = "gateway"

_TICK = timedelta(microseconds=1)


@dataclass(frozen=True, slots=True, order=True)
class DeviceRef:
    kind: str
    id: str

    def __str__(self) -> str:
        return f"{self.kind} {self.id}"


def radio_ref(transponder: int | str) -> DeviceRef:
    return DeviceRef(RADIO, str(int(transponder)))


@dataclass(frozen=True, slots=True)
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

    def intervals(self, start: datetime, end: datetime) -> tuple[datetime, datetime]:
        """The range, cut to what is this meter's. An interval that ends at an exchange is the old
        meter's, and so is its end reading."""
        first = self.window.after + _TICK if self.window.after > EARLIEST else EARLIEST
        return max(start, first), min(end, self.window.until)

    def instants(self, start: datetime, end: datetime) -> tuple[datetime, datetime]:
        """The same for any other reading, which at the moment of an exchange is the new meter's."""
        last = self.window.until - _TICK if self.window.until < LATEST else LATEST
        return max(start, self.window.after), min(end, last)
