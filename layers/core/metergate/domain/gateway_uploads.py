"""What an EAGLE's upload says, whichever format it came in."""

import hashlib
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from enum import Enum, auto
from fractions import Fraction
from typing import TypeVar

from metergate.domain.frozen import frozen
from metergate.domain.gateway_commands import CommandName, IntervalChannel, Order
from metergate.domain.gateway_status import (
    DeviceInfo,
    FastPoll,
    MeterInfo,
    MeterMessage,
    NetworkInfo,
)
from metergate.domain.gateways import Gateway, Model, Scale
from metergate.domain.numbers import to_decimal
from metergate.domain.readings import DELIVERED_KWH, RECEIVED_KWH, Reading, Series, interval_of
from metergate.domain.rejects import Reject, rejected
from metergate.domain.times import iso

T = TypeVar("T")


class Clock(Enum):
    """Where a reading's time came from."""

    METER = auto()
    GATEWAY = auto()
    NONE = auto()


@frozen
class Sample:
    meter_mac: str | None
    reading: Reading
    clock: Clock = Clock.METER
    scale: Scale | None = None
    """That of a raw summation."""


@frozen
class ProfileData:
    """A meter's intervals, newest first, in counts of its register. None is an invalid one."""

    meter_mac: str | None
    status: str
    end: datetime | None = None
    seconds: int = 0
    counts: tuple[int | None, ...] = ()

    @property
    def digest(self) -> str:
        return hashlib.sha256(f"{self.end} {self.seconds} {self.counts}".encode()).hexdigest()[:12]

    def intervals(self, channel: IntervalChannel) -> list[Reading]:
        register = DELIVERED_KWH if channel is IntervalChannel.DELIVERED else RECEIVED_KWH
        return [
            Reading(
                Series.INTERVAL,
                interval_of(register),
                self.end - timedelta(seconds=age * self.seconds),
                to_decimal(Fraction(count)),
                "counts",
                seconds=self.seconds,
            )
            for age, count in enumerate(self.counts)
            if self.end and count is not None
        ]


def scaled(interval: Reading, scale: Scale) -> Reading:
    energy = Fraction(interval.value or 0) * scale.multiplier / scale.divisor
    return replace(interval, value=to_decimal(energy), unit="kWh")


@frozen
class History:
    """The span of a HistoryData. Its entries are samples like any other."""

    times: tuple[datetime, ...]


@frozen
class ScheduleInfo:
    event: str
    frequency: int | None
    enabled: bool | None


@frozen
class Unknown:
    """A fragment that holds no reading and no state of ours."""

    name: str


@frozen
class Unusable:
    reason: str
    content: str

    def as_reject(self, gateway: Gateway, now: datetime) -> Reject:
        return rejected(
            gateway.tenant,
            now,
            source="eagle",
            device=gateway.mac,
            meter_no=gateway.meter_no,
            reason=self.reason,
            content=self.content,
        )


Report = DeviceInfo | NetworkInfo | MeterInfo | FastPoll | MeterMessage | ScheduleInfo
Part = Sample | ProfileData | History | Report | Unknown | Unusable


def unscalable(intervals: Iterable[Reading]) -> Unusable:
    lines = (f"{each.quantity} {iso(each.time)} {each.value} counts" for each in intervals)
    return Unusable("ProfileData: no summation has given its meter's scale", "\n".join(lines))


@frozen
class GatewayUpload:
    parts: tuple[Part, ...]
    model: Model | None = None
    radio_mac: str | None = None
    sent_at: datetime | None = None
    """By the gateway's own clock, which may be months out."""

    def of(self, kind: type[T]) -> list[T]:
        return [part for part in self.parts if isinstance(part, kind)]


def answer_in(part: Part, order: Order) -> str | None:
    """What a part says in answer to an order, or None if it is no answer to it."""
    match part, order.name:
        case FastPoll(ends_at=None), CommandName.GET_FAST_POLL_STATUS:
            return "Fast poll is off"
        case FastPoll(ends_at=None), CommandName.SET_FAST_POLL if order.duration == 0:
            return "Fast poll is off"
        case FastPoll(seconds, datetime() as end), (
            CommandName.GET_FAST_POLL_STATUS | CommandName.SET_FAST_POLL
        ):
            return f"Fast poll every {seconds} s until {iso(end)}"
        case History(times), CommandName.GET_HISTORY_DATA if _within(times, order):
            return f"{len(times)} summations"
        case ProfileData(status=status, counts=counts), CommandName.GET_PROFILE_DATA:
            return f"{status}: {sum(count is not None for count in counts)} intervals"
        case ScheduleInfo(event, frequency, enabled), CommandName.SET_SCHEDULE if (
            event == order.event and (frequency, enabled) == (order.frequency, order.enabled)
        ):
            return "The schedule is in force"
    return None


def _within(times: tuple[datetime, ...], order: Order) -> bool:
    """A repeat of an earlier answer, for another span, must not close this request."""
    return not times or any((order.start or t) <= t <= (order.end or t) for t in times)
