"""A ping of meters that belong to another head-end, and the rules that decide its fate."""

from dataclasses import replace
from datetime import datetime, timedelta
from enum import StrEnum

from metergate.domain.frozen import frozen
from metergate.domain.power import Power, PowerEvent

MAX_METERS = 1000
UNAVAILABLE = "Service Endpoint is unavailable"
PROCESSING_ERROR = "Service processing error"
_MAX_ERROR_LENGTH = 2000


class RemotePingStatus(StrEnum):
    SENDING = "sending"
    WAITING = "waiting"
    """The head-end has acknowledged it."""
    ANSWERED = "answered"
    FAILED = "failed"
    EXPIRED = "expired"


@frozen
class RemotePingAnswer:
    power: Power
    time: datetime


@frozen
class RemotePing:
    tenant: str
    id: str
    """The transactionID."""
    answers: dict[str, RemotePingAnswer | None]
    """By meter number."""
    response_url: str
    asked_by: str
    asked_at: datetime
    answer_by: datetime
    """The expiry that the head-end is given."""
    expires_at: datetime
    """A little later, so that its NoResponse can still arrive."""
    due_at: datetime | None
    """When it next needs attention. None once it has ended."""
    fate: RemotePingStatus = RemotePingStatus.SENDING
    tries: int = 0
    error: str | None = None

    def trying(self, lease: timedelta, now: datetime) -> "RemotePing":
        """If the sender dies, it falls due again."""
        return replace(self, tries=self.tries + 1, due_at=now + lease)

    def acknowledged(self) -> "RemotePing":
        return replace(self, fate=RemotePingStatus.WAITING, due_at=self.expires_at, error=None)

    def refused(self, reason: str) -> "RemotePing":
        return self._ended(RemotePingStatus.FAILED, f"{PROCESSING_ERROR}. {reason}")

    def unheard(self, reason: str, retries: int, retry_at: datetime) -> "RemotePing":
        error = f"{UNAVAILABLE}. {reason}"
        if self.tries > retries or retry_at >= self.answer_by:
            return self._ended(RemotePingStatus.FAILED, error)
        return replace(self, due_at=retry_at, error=error)

    def expired(self) -> "RemotePing":
        silent = sum(answer is None for answer in self.answers.values())
        return self._ended(
            RemotePingStatus.EXPIRED, f"No answer for {silent} of {len(self.answers)} meters"
        )

    def told(self, event: PowerEvent) -> "RemotePing":
        """An answer counts even ahead of the acknowledgement. After the end, it is only noted."""
        answer = RemotePingAnswer(event.power, event.time)
        best = max(self.answers[event.meter_no] or answer, answer, key=_rank)
        ping = replace(self, answers=self.answers | {event.meter_no: best})
        if ping.due_at and all(ping.answers.values()):
            return replace(ping, fate=RemotePingStatus.ANSWERED, due_at=None, error=None)
        return ping

    def _ended(self, fate: RemotePingStatus, error: str) -> "RemotePing":
        return replace(self, fate=fate, due_at=None, error=error[:_MAX_ERROR_LENGTH])


def _rank(answer: RemotePingAnswer) -> tuple[bool, datetime, str]:
    """The meter's own word beats silence, and then the newest wins."""
    return answer.power in (Power.ON, Power.OFF), answer.time, answer.power
