"""A command: one request on its way to a meter, and what became of it."""

import secrets
from dataclasses import replace
from datetime import datetime, timedelta
from enum import IntEnum, StrEnum

from metergate.domain.frozen import frozen


class Priority(IntEnum):
    """Landmarks on a scale from 0 to 99. The highest goes first."""

    BACKFILL = 20
    METADATA = 40
    READ = 60
    POWER_PING = 80


class DownlinkStatus(StrEnum):
    QUEUED = "queued"
    COLLECTED = "collected"
    """A collector has it. Without a report it is handed out again."""
    SENT = "sent"
    ANSWERED = "answered"
    NO_ROUTE = "no_route"
    THROTTLED = "throttled"
    PREEMPTED = "preempted"
    EXPIRED = "expired"
    CANCELLED = "cancelled"


class SendOutcome(StrEnum):
    """The fates that a collector may report."""

    SENT = "sent"
    NO_ROUTE = "no_route"
    THROTTLED = "throttled"
    PREEMPTED = "preempted"


@frozen
class DownlinkCommand:
    tenant: str
    id: str
    """The frame's request id, as 16 hex digits."""
    transponder: int
    collector: str | None
    request: str
    frame: bytes
    priority: int
    created_at: datetime
    expires_at: datetime
    fate: DownlinkStatus = DownlinkStatus.QUEUED
    deliveries: int = 0
    redeliver_at: datetime | None = None
    collected_at: datetime | None = None
    first_collected_at: datetime | None = None
    """Of the first try, where a repeat has taken over its id."""
    answered_at: datetime | None = None

    @property
    def pending(self) -> bool:
        return self.fate in (DownlinkStatus.QUEUED, DownlinkStatus.COLLECTED)

    def at(self, now: datetime) -> "DownlinkCommand":
        """A command expires on time, whether or not its collector ever calls."""
        return self.ended(DownlinkStatus.EXPIRED) if now >= self.expires_at else self

    def due(self, now: datetime) -> bool:
        return self.pending and (self.redeliver_at is None or now >= self.redeliver_at)

    def collected(self, redeliver_at: datetime, now: datetime | None = None) -> "DownlinkCommand":
        return replace(
            self,
            fate=DownlinkStatus.COLLECTED,
            deliveries=self.deliveries + 1,
            redeliver_at=redeliver_at,
            collected_at=now,
            first_collected_at=self.first_collected_at or now,
        )

    def round_trip(self, heard_at: datetime) -> timedelta | None:
        """What an answer says of the network's speed, if anything.

        An answer to a repeated request may be to either try. But a second answer shows that the
        first try was only slow.
        """
        first = self.first_collected_at
        if first is None or self.priority > Priority.METADATA:  # those are never repeated
            return None
        if self.answered_at is None:
            return heard_at - first if self.collected_at == first else None
        is_second = self.collected_at != first and heard_at > self.answered_at
        return self.answered_at - first if is_second else None

    def ended(self, fate: DownlinkStatus) -> "DownlinkCommand":
        """The first fate stands, except that an answer outranks all: it may overtake a report."""
        if self.pending or fate is DownlinkStatus.ANSWERED:
            return replace(self, fate=fate, redeliver_at=None)
        return self


def command_id(request_id: int) -> str:
    return f"{request_id:016x}"


def new_command_id() -> str:
    return command_id(secrets.randbits(64) or 1)
