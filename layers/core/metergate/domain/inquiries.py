"""An inquiry: asking one meter for a reading, its power or a demand reset, and the outcome."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from enum import StrEnum

from metergate.domain import downlink
from metergate.domain.errors import ConflictError, InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.meters import Meter, ServiceType
from metergate.domain.power import Power
from metergate.domain.readings import Reading
from metergate.domain.settings import Settings
from metergate.domain.text import member_named, shown

MAX_SECONDS = 86_400
RETENTION = timedelta(days=30)

# The words of a Sensus RNI, which a CIS may match on.
NO_RESPONSE = "No response from meter"
POWER_FAIL = (
    "Could not retrieve meter read information from the meter response. "
    "The meter may be experiencing a power fail."
)
UNSENT = {
    downlink.DownlinkStatus.NO_ROUTE: "No routes to endpoint",
    downlink.DownlinkStatus.PREEMPTED: "Request was preempted",
    downlink.DownlinkStatus.THROTTLED: "Message throttled by communication module",
}


class Mode(StrEnum):
    ON_THE_GLASS = "onTheGlass"
    SUPERVISORY = "supervisory"


@frozen
class ReadProfile:
    """How a meter is read on demand."""

    name: str
    mode: Mode
    priority: int
    seconds: int

    @classmethod
    def parse(cls, text: str) -> "ReadProfile":
        parts = r"([\w. -]+?) *: *([\w -]+?) *: *([0-9]{1,2}) *: *([0-9]{1,5})"
        match = re.fullmatch(parts, text)
        if match is None or not 1 <= int(match[4]) <= MAX_SECONDS:
            raise InvalidError(
                f"{shown(text)} must be name:mode:priority:seconds, such as fast:onTheGlass:75:60,"
                f" with a priority from 0 to 99 and from 1 to {MAX_SECONDS} seconds"
            )
        return cls(match[1], member_named(Mode, "mode", match[2]), int(match[3]), int(match[4]))

    def __str__(self) -> str:
        return f"{self.name}:{self.mode}:{self.priority}:{self.seconds}"


class Purpose(StrEnum):
    READ = "read"
    PING = "ping"
    DEMAND_RESET = "demand reset"


class RequestStatus(StrEnum):
    WAITING = "waiting"
    ANSWERED = "answered"
    FAILED = "failed"
    EXPIRED = "expired"


@frozen
class ReplyTo:
    """What the notification of the outcome needs to know of the MultiSpeak request."""

    response_url: str | None
    transaction_id: str | None
    version: str
    fields: tuple[str, ...] = ()
    """The columns of a read that is to be answered with a formatted block."""


@frozen
class RequestOptions:
    purpose: Purpose
    priority: int
    seconds: float
    mode: Mode | None = None
    reply_to: ReplyTo | None = None
    """None for an operator, who looks the outcome up."""

    def require_answerable(self, meter: Meter, settings: Settings) -> None:
        name = f"Meter {shown(meter.meter_no)}"
        if not meter.is_amr(settings):
            raise ConflictError(f"Device not active. {name} is in the {meter.lifecycle} state")
        if meter.device_id is None:
            raise ConflictError(f"Unsupported device type. {name} has no transponder or gateway")
        if self.purpose is Purpose.DEMAND_RESET and meter.service_type is not ServiceType.ELECTRIC:
            raise ConflictError(f"Unsupported message type. {name} has no demand register")
        if self.mode is Mode.SUPERVISORY and meter.service_type is not ServiceType.ELECTRIC:
            raise ConflictError(
                f"Unsupported message type. {name} measures {meter.service_type.lower()}, "
                "so it can be read only on the glass"
            )


@frozen
class OnDemandRequest:
    id: str
    """Also that of its downlink command, if it has one."""
    meter: Meter
    question: RequestOptions
    asked_by: str
    asked_at: datetime
    fate: RequestStatus = RequestStatus.WAITING
    ended_at: datetime | None = None
    readings: tuple[Reading, ...] = ()
    power: Power | None = None
    error: str | None = None

    @property
    def tenant(self) -> str:
        return self.meter.tenant

    @property
    def expires_at(self) -> datetime:
        return self.asked_at + timedelta(seconds=self.question.seconds)

    @property
    def due_at(self) -> datetime | None:
        """When it next needs attention."""
        return self.expires_at if self.fate is RequestStatus.WAITING else None

    def read(
        self, readings: tuple[Reading, ...], time: datetime, error: str = POWER_FAIL
    ) -> "OnDemandRequest":
        if not readings:
            return self.failed(error, time)
        return replace(self, fate=RequestStatus.ANSWERED, ended_at=time, readings=readings)

    def reset(self, before: tuple[Reading, ...], time: datetime) -> "OnDemandRequest":
        return replace(self, fate=RequestStatus.ANSWERED, ended_at=time, readings=before)

    def pinged(self, power: Power, time: datetime) -> "OnDemandRequest":
        return replace(self, fate=RequestStatus.ANSWERED, ended_at=time, power=power)

    def failed(self, error: str, time: datetime) -> "OnDemandRequest":
        """A ping has no word for failure but NoResponse, which is due only at its expiry."""
        if self.question.purpose is Purpose.PING:
            return replace(self, error=error)
        return replace(self, fate=RequestStatus.FAILED, ended_at=time, error=error)

    def expired(self) -> "OnDemandRequest":
        return replace(
            self,
            fate=RequestStatus.EXPIRED,
            ended_at=self.expires_at,
            power=Power.NO_RESPONSE if self.question.purpose is Purpose.PING else None,
            error=self.error or NO_RESPONSE,
        )


@frozen
class PendingRequest:
    """What a gateway keeps of an inquiry, so that an upload that answers none reads none."""

    id: str
    purpose: Purpose
    meter_no: str
    asked_at: datetime
    expires_at: datetime
