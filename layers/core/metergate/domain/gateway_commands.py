"""The five commands that ride on the reply to an upload, and the fate of each."""

from dataclasses import asdict, replace
from datetime import UTC, datetime, timedelta
from enum import StrEnum

from metergate.domain.errors import InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.times import iso

EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
"""Zigbee counts seconds from here, in 32 bits."""
END_OF_TIME = EPOCH + timedelta(seconds=2**32 - 2)

ANSWER_WAIT = timedelta(seconds=60)
MAX_SENDS = 3
RETENTION = timedelta(days=90)


class CommandName(StrEnum):
    SET_FAST_POLL = "set_fast_poll"
    GET_FAST_POLL_STATUS = "get_fast_poll_status"
    GET_HISTORY_DATA = "get_history_data"
    GET_PROFILE_DATA = "get_profile_data"
    SET_SCHEDULE = "set_schedule"


class IntervalChannel(StrEnum):
    DELIVERED = "Delivered"
    RECEIVED = "Received"


class ScheduleEvent(StrEnum):
    PRICE = "price"
    SUMMATION = "summation"
    DEMAND = "demand"
    MESSAGE = "message"


class GatewayCommandStatus(StrEnum):
    QUEUED = "queued"
    SENT = "sent"
    ANSWERED = "answered"
    EXPIRED = "expired"
    REFUSED = "refused"
    """It was queued before the gateway's model was known, and the model lacks it."""


@frozen
class Order:
    """What a command asks for. Each name takes its own few parameters."""

    name: CommandName
    frequency: int | None = None
    """Seconds."""
    duration: int | None = None
    """Minutes."""
    start: datetime | None = None
    end: datetime | None = None
    periods: int | None = None
    channel: IntervalChannel | None = None
    event: ScheduleEvent | None = None
    enabled: bool | None = None

    @property
    def needs_answer(self) -> bool:
        """No acknowledgement is documented for the two set commands."""
        return self.name not in (CommandName.SET_FAST_POLL, CommandName.SET_SCHEDULE)

    @property
    def parameters(self) -> dict[str, object]:
        return {k: v for k, v in asdict(self).items() if v is not None and k != "name"}


# Required, then optional.
_PARAMETERS: dict[CommandName, tuple[tuple[str, ...], tuple[str, ...]]] = {
    CommandName.SET_FAST_POLL: (("frequency", "duration"), ()),
    CommandName.GET_FAST_POLL_STATUS: ((), ()),
    CommandName.GET_HISTORY_DATA: (("start",), ("end", "frequency")),
    CommandName.GET_PROFILE_DATA: (("periods", "channel"), ("end",)),
    CommandName.SET_SCHEDULE: (("event", "frequency"), ("enabled",)),
}


def checked_order(order: Order) -> Order:
    """The order, if it is within the manual's ranges."""
    required, optional = _PARAMETERS[order.name]
    given = order.parameters
    if missing := [name for name in required if name not in given]:
        raise InvalidError(f"{order.name} needs {', '.join(missing)}")
    if extra := [name for name in given if name not in required + optional]:
        raise InvalidError(f"{order.name} takes no {', '.join(extra)}")
    slowest = 0xFF if order.name is CommandName.SET_FAST_POLL else 0xFFFF
    for name, number, low, high, unit in (
        ("frequency", order.frequency, 1, slowest, " seconds"),
        ("duration", order.duration, 0, 15, " minutes"),
        ("periods", order.periods, 1, 12, ""),
    ):
        if number is not None and not low <= number <= high:
            raise InvalidError(f"{order.name}: {name} must be from {low} to {high}{unit}")
    for name, time in (("start", order.start), ("end", order.end)):
        if time and not EPOCH <= time <= END_OF_TIME:
            raise InvalidError(
                f"{order.name}: {name} must be from {iso(EPOCH)} to {iso(END_OF_TIME)}"
            )
    if order.start and order.end and order.start > order.end:
        raise InvalidError(f"{order.name}: start is later than end")
    if order.name is CommandName.SET_SCHEDULE and order.enabled is None:
        return replace(order, enabled=True)
    return order


@frozen
class GatewayCommand:
    id: str
    """Sorts by the time of queueing."""
    tenant: str
    mac: str
    order: Order
    queued_by: str
    queued_at: datetime
    expires_at: datetime
    sends: int = 0
    sent_at: datetime | None = None
    answered_at: datetime | None = None
    answer: str | None = None
    refusal: str | None = None

    def fate(self, now: datetime) -> GatewayCommandStatus:
        """Worked out on reading, so a command expires though its gateway never calls again."""
        if self.refusal:
            return GatewayCommandStatus.REFUSED
        if self.answered_at:
            return GatewayCommandStatus.ANSWERED
        if self.sent_at and (now < self.expires_at or not self.order.needs_answer):
            return GatewayCommandStatus.SENT
        return (
            GatewayCommandStatus.QUEUED if now < self.expires_at else GatewayCommandStatus.EXPIRED
        )

    def is_open(self, now: datetime) -> bool:
        return now < self.expires_at and self.fate(now) in (
            GatewayCommandStatus.QUEUED,
            GatewayCommandStatus.SENT,
        )

    def sent(self, now: datetime) -> "GatewayCommand":
        """Each send gets a full wait for its answer, and nothing is awaited after the last."""
        sends, deadline = self.sends + 1, now + ANSWER_WAIT
        if self.order.needs_answer and sends < MAX_SENDS:
            deadline = max(deadline, self.expires_at)
        return replace(self, sends=sends, sent_at=now, expires_at=deadline)


def next_to_send(commands: tuple[GatewayCommand, ...], now: datetime) -> GatewayCommand | None:
    """The first open command that is due. A device ignores any that comes while one runs."""
    for command in commands:
        if command.sent_at is None:
            return command
        if command.order.needs_answer:
            return command if now >= command.sent_at + ANSWER_WAIT else None
    return None
