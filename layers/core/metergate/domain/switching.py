"""Remote connect and disconnect: a command, what a meter last said of its switch, and the cap."""

from dataclasses import replace
from datetime import datetime, timedelta
from enum import StrEnum

from metergate.domain.devices import DeviceRef
from metergate.domain.errors import InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.inquiries import NO_RESPONSE, ReplyTo
from metergate.domain.meters import Meter
from metergate.domain.settings import Settings
from metergate.domain.settings.switching import ENABLED, MAX_DISCONNECTS
from metergate.domain.text import checked_text, shown

MAX_REASON_LENGTH = 500
CAP_WINDOW = timedelta(hours=1)
RESEND_WINDOW = timedelta(days=1)
"""For how long a request with an earlier one's transactionID is taken for that one, sent again."""
_MAX_OVERTAKEN = 10
CLOCK_SLACK = timedelta(seconds=5)
"""How far a meter's clock may be from ours, for a last gasp to count as a disconnect's."""


class SwitchAction(StrEnum):
    CONNECT = "connect"
    DISCONNECT = "disconnect"
    ARM = "arm"
    """Lets the customer close an open switch with the meter's button."""
    CHECK = "check"
    """Asks for the switch's state, and moves nothing."""


class SwitchState(StrEnum):
    CONNECTED = "connected"
    DISCONNECTED = "disconnected"
    ARMED = "armed"
    UNKNOWN = "unknown"


class SwitchOutcome(StrEnum):
    WAITING = "waiting"
    CONFIRMED = "confirmed"
    REFUSED = "refused"
    """By the meter."""
    FAILED = "failed"
    """It could not be sent."""
    EXPIRED = "expired"
    CANCELLED = "cancelled"


_ANSWERS = {SwitchOutcome.CONFIRMED, SwitchOutcome.REFUSED}
_MAY_FOLLOW: dict[SwitchOutcome, set[SwitchOutcome]] = {
    SwitchOutcome.WAITING: set(SwitchOutcome) - {SwitchOutcome.WAITING},
    # The meter may have moved its switch though we had given up, and its word outranks ours.
    SwitchOutcome.FAILED: {SwitchOutcome.CONFIRMED},
    SwitchOutcome.EXPIRED: {SwitchOutcome.CONFIRMED},
    SwitchOutcome.CANCELLED: {SwitchOutcome.CONFIRMED},
    SwitchOutcome.REFUSED: {SwitchOutcome.CONFIRMED},
    SwitchOutcome.CONFIRMED: set(),
}
_CONFIRMED_BY = {
    SwitchAction.CONNECT: {SwitchState.CONNECTED},
    SwitchAction.DISCONNECT: {SwitchState.DISCONNECTED},
    SwitchAction.ARM: {SwitchState.ARMED},
    SwitchAction.CHECK: set(SwitchState) - {SwitchState.UNKNOWN},
}
_OPEN = {SwitchState.DISCONNECTED, SwitchState.ARMED}


@frozen
class SwitchOrder:
    """What a CIS or an operator asks for."""

    meter_no: str
    action: SwitchAction
    reason: str
    location: str | None = None
    """Where the one who asks takes the meter to be."""
    service: str | None = None

    def mismatch(self, meter: Meter) -> str | None:
        """Why a disconnect may be meant for other people than this meter's."""
        if self.action is not SwitchAction.DISCONNECT:
            return None
        for noun, said, known in (
            ("service location", self.location, meter.service_location),
            ("service type", self.service, meter.service_type),
        ):
            if said and known and said.casefold() != known.casefold():
                return (
                    f"Invalid data for meter. The {noun} of meter {shown(meter.meter_no)} "
                    f"is {shown(known)}, and the request says {shown(said)}"
                )
        return None


@frozen
class SwitchReport:
    """What a meter said of its switch."""

    state: SwitchState
    time: datetime
    sequence: int = 0
    """That of the command which it carried out or refused. Otherwise 0."""
    refusal: str | None = None


@frozen
class SwitchCommand:
    tenant: str
    id: str
    """Also that of its downlink command."""
    meter_no: str
    device: DeviceRef
    action: SwitchAction
    reason: str
    sequence: int
    """A meter ignores a command that a later one has overtaken. 0 for a check."""
    asked_by: str
    asked_at: datetime
    expires_at: datetime
    reply_to: ReplyTo | None = None
    fate: SwitchOutcome = SwitchOutcome.WAITING
    sent_at: datetime | None = None
    """When a collector first took it."""
    ended_at: datetime | None = None
    state: SwitchState = SwitchState.UNKNOWN
    """As the meter answered."""
    error: str | None = None
    location: str | None = None
    """The meter's, when it was asked for."""

    @property
    def transaction_id(self) -> str | None:
        return self.reply_to.transaction_id if self.reply_to else None

    def is_asked_again(self, action: SwitchAction, reply_to: ReplyTo | None, now: datetime) -> bool:
        """Whether this is still under way, and the same request has come a second time."""
        is_same = bool(self.transaction_id) and (self.action, self.reply_to) == (action, reply_to)
        return is_same and self.fate is SwitchOutcome.WAITING and now < self.expires_at

    def misdirection(self, meter: Meter) -> str | None:
        has_moved = self.location not in (None, meter.service_location)
        if self.action is SwitchAction.DISCONNECT and has_moved:
            return f"Meter {shown(meter.meter_no)} has left the location to be disconnected"
        return None

    @property
    def due_at(self) -> datetime | None:
        return self.expires_at if self.fate is SwitchOutcome.WAITING else None

    def ended(self, fate: SwitchOutcome, time: datetime, error: str | None) -> "SwitchCommand":
        """Unchanged if the table does not allow it."""
        if fate not in _MAY_FOLLOW[self.fate]:
            return self
        if self.sent_at and fate in (SwitchOutcome.EXPIRED, SwitchOutcome.CANCELLED):
            error = f"{error}. It had been sent, so the meter may have carried it out"
        return replace(self, fate=fate, ended_at=time, error=error)

    def expired(self) -> "SwitchCommand":
        error = NO_RESPONSE if self.sent_at else f"{NO_RESPONSE}. The command expired unsent"
        return self.ended(SwitchOutcome.EXPIRED, self.expires_at, error)

    def answered(self, report: SwitchReport) -> "SwitchCommand":
        error = report.refusal
        if error is None and report.state not in _CONFIRMED_BY[self.action]:
            error = f"The meter says that its switch is {report.state}"
        fate = SwitchOutcome.REFUSED if error else SwitchOutcome.CONFIRMED
        after = self.ended(fate, report.time, error)
        return self if after is self else replace(after, state=report.state)

    @property
    def is_in_doubt(self) -> bool:
        return self.sent_at is not None and self.fate not in _ANSWERS

    def may_have_closed_by(self, time: datetime) -> bool:
        return self.action is SwitchAction.CONNECT and self.is_in_doubt and time > self.expires_at

    def may_have_opened_by(self, time: datetime) -> bool:
        """A last gasp can overtake the answer to the disconnect that caused it."""
        is_meanwhile = self.asked_at - CLOCK_SLACK <= time <= self.expires_at + CLOCK_SLACK
        return self.action is SwitchAction.DISCONNECT and self.is_in_doubt and is_meanwhile


@frozen
class OvertakenRequest:
    transaction_id: str
    action: SwitchAction
    asked_at: datetime


@frozen
class Switch:
    """A meter's switch. Each command rewrites this, so two for one meter cannot cross."""

    tenant: str
    meter_no: str
    newest: str | None = None
    """The id of the last command that was not a check."""
    sequence: int = 0
    report: SwitchReport | None = None
    opened_at: datetime | None = None
    closed_at: datetime | None = None
    overtaken: tuple[OvertakenRequest, ...] = ()
    """The last few that a later transaction has followed, in case a CIS sends one again."""

    @property
    def state(self) -> SwitchState:
        return self.report.state if self.report else SwitchState.UNKNOWN

    def next_sequence(self, now: datetime) -> int:
        """Tied to the clock, so that it also rises for a radio that changes meters."""
        return max(self.sequence + 1, int(now.timestamp() * 1000))

    def commanded(self, command: SwitchCommand, older: SwitchCommand | None) -> "Switch":
        """A CIS that gives every request the same transactionID overtakes nothing."""
        kept = [each for each in self.overtaken if each.transaction_id != command.transaction_id]
        if older and older.transaction_id and older.transaction_id != command.transaction_id:
            kept.append(OvertakenRequest(older.transaction_id, older.action, older.asked_at))
        overtaken = tuple(kept[-_MAX_OVERTAKEN:])
        return replace(self, newest=command.id, sequence=command.sequence, overtaken=overtaken)

    def has_overtaken(self, transaction_id: str, action: SwitchAction, now: datetime) -> bool:
        return any(
            (each.transaction_id, each.action) == (transaction_id, action)
            and now - each.asked_at < RESEND_WINDOW
            for each in self.overtaken
        )

    def told(self, news: SwitchReport, *, is_repeat: bool = False) -> "Switch":
        if news.state is SwitchState.UNKNOWN or not self._is_outdated_by(news, is_repeat):
            return self
        after = replace(self, report=news)
        if news.state in _OPEN and self.state not in _OPEN:
            return replace(after, opened_at=news.time, closed_at=None)
        if news.state not in _OPEN and self.state in _OPEN:
            return replace(after, closed_at=news.time)
        return after

    def _is_outdated_by(self, news: SwitchReport, is_repeat: bool) -> bool:
        """Commands have an order whatever the meter's clock does. Other reports have only times."""
        if (known := self.report) is None:
            return True
        if news.sequence and known.sequence and news.sequence != known.sequence:
            return news.sequence > known.sequence
        return news.time > known.time or (news.time == known.time and not is_repeat)

    def was_open_at(self, time: datetime) -> bool:
        if self.opened_at is None or time < self.opened_at - CLOCK_SLACK:
            return False
        return self.closed_at is None or time <= self.closed_at


@frozen
class DisconnectTally:
    """A tenant's disconnects of the last hour: for each minute, the latest and how many."""

    tenant: str
    minutes: tuple[tuple[datetime, int], ...] = ()

    def count(self, now: datetime) -> int:
        return sum(number for _, number in self._recent(now))

    def with_one(self, now: datetime) -> "DisconnectTally":
        recent, latest, number = self._recent(now), now, 1
        if recent and recent[-1][0] >= now.replace(second=0, microsecond=0):
            time, before = recent.pop()
            latest, number = max(time, now), before + 1
        return replace(self, minutes=(*recent, (latest, number)))

    def _recent(self, now: datetime) -> list[tuple[datetime, int]]:
        return [each for each in self.minutes if each[0] > now - CAP_WINDOW]


@frozen
class SwitchResult:
    """The content of a CDStateChangedNotification or a CDStateNotification."""

    meter_no: str
    state: SwitchState
    time: datetime
    asked_in: str
    error: str | None = None


def objection(meter: Meter, action: SwitchAction, settings: Settings) -> str | None:
    """Why the meter may not be sent this now. It is asked again when a collector takes it."""
    name = f"Meter {shown(meter.meter_no)}"
    if not settings[ENABLED]:
        return f"Connect and disconnect are switched off. Set {ENABLED.name} to true"
    if action is SwitchAction.DISCONNECT and meter.protected:
        return f"Meter is protected. {name} may not be disconnected"
    if not meter.has_switch:
        return f"Unsupported device type. {name} has no switch. If it has, set has_switch"
    if not meter.is_amr(settings):
        return f"Device not active. {name} is in the {meter.lifecycle} state"
    if action is SwitchAction.DISCONNECT and settings[MAX_DISCONNECTS] == 0:
        return cap_reached(settings)
    return None


def cap_reached(settings: Settings) -> str:
    return (
        f"Disconnect limit reached. {MAX_DISCONNECTS.name} allows "
        f"{settings[MAX_DISCONNECTS]:,} in any 60 minutes"
    )


def checked_reason(text: str) -> str:
    if not (reason := checked_text("reason", " ".join(text.split()), MAX_REASON_LENGTH)):
        raise InvalidError("reason is needed, for the audit trail")
    return reason
