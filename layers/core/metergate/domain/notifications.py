"""A notification, and the rules that decide its fate."""

import uuid
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any

from metergate.domain.destinations import DeliveryPolicy
from metergate.domain.events import MeterEvent
from metergate.domain.frozen import frozen
from metergate.domain.meters import Meter
from metergate.domain.readings import Reading
from metergate.domain.settings import Settings

RETENTION = timedelta(days=30)
"""Of a notification that was delivered or withheld. Any other is kept for good."""
WITHHELD_FOR = timedelta(days=1)
"""One that has waited longer for its destination to be switched on is sent only by a replay."""

_MAX_BACKOFF_MS = 300_000
_MAX_REMARK_LENGTH = 500


class DeliveryStatus(StrEnum):
    PENDING = "pending"
    RETRYING = "retrying"
    DEAD_LETTERED = "dead-lettered"
    """A round of tries has failed, and auto-recovery will start another."""
    DELIVERED = "delivered"
    PARKED = "parked"
    """Only an operator's replay sends it again."""
    REFUSED = "refused"
    """It met a SOAP fault, and its type is not retried after one. A replay sends it again."""
    WITHHELD = "withheld"
    """Its destination is switched off, which is no failure."""


REPLAYABLE = tuple(each for each in DeliveryStatus if each is not DeliveryStatus.PENDING)
"""Those for which a replay changes anything."""
UNEVENTFUL = (DeliveryStatus.DELIVERED, DeliveryStatus.WITHHELD)
"""Those that need no operator."""


@frozen
class ReadResult:
    """The content of a ReadingChangedNotification: readings, or why there are none."""

    meter: Meter
    readings: tuple[Reading, ...] = ()
    error: str | None = None
    asked_in: str = "3.0"
    """The MultiSpeak version of the request that it answers."""
    fields: tuple[str, ...] = ()
    """The columns, if it is sent as a formatted block."""


@frozen
class EventReport:
    """The content of a MeterEventNotification: one meter's events, or why a reset made none."""

    events: tuple[MeterEvent, ...]
    asked_in: str
    error: str | None = None


@frozen
class DeliveryChannel:
    """The notifications of one type for one address. Lanes never wait for each other."""

    tenant: str
    type: str
    response_url: str | None = None
    """None is the configured address, whatever that is at the time of sending."""
    version: str | None = None
    """Keeps the answers to 4.1 requests apart from the rest, since a message has one version."""


@frozen
class OutboxEntry:
    """A notification's place in its lane. It has one for as long as a try is to come."""

    lane: DeliveryChannel
    id: str
    due_at: datetime
    fate: DeliveryStatus
    transaction_id: str | None

    @property
    def lapses_at(self) -> datetime | None:
        return self.due_at + WITHHELD_FOR if self.fate is DeliveryStatus.WITHHELD else None


@frozen
class PeerVersion:
    """The MultiSpeak version that the system at the end of a lane is thought to speak."""

    lane: DeliveryChannel
    address: str
    version: str


@frozen
class Notification:
    id: str
    lane: DeliveryChannel
    meter_no: str
    content: Any
    """The type's own value, as JSON."""
    transaction_id: str | None
    raised_at: datetime
    due_at: datetime | None
    fate: DeliveryStatus = DeliveryStatus.PENDING
    tries: int = 0
    failures: int = 0
    """In the present round."""
    recoveries: int = 0
    tried_at: datetime | None = None
    remark: str | None = None
    """Why the last try failed, or what the destination objected to when it took the message."""

    @property
    def ticket(self) -> OutboxEntry | None:
        if self.due_at is None:
            return None
        return OutboxEntry(self.lane, self.id, self.due_at, self.fate, self.transaction_id)

    def delivered(self, remark: str | None, now: datetime) -> "Notification":
        return replace(self._tried(remark, now), fate=DeliveryStatus.DELIVERED)

    def refused(self, reason: str, now: datetime) -> "Notification":
        return replace(self._tried(reason, now), fate=DeliveryStatus.REFUSED)

    def withheld(self, reason: str, now: datetime) -> "Notification":
        return replace(self, fate=DeliveryStatus.WITHHELD, due_at=now, remark=reason)

    @property
    def kept_until(self) -> datetime | None:
        since = self.tried_at or self.raised_at
        is_spent = self.fate is DeliveryStatus.DELIVERED or (
            self.fate in UNEVENTFUL and not self.tries
        )
        return since + RETENTION if is_spent else None

    def failed(
        self, reason: str, now: datetime, policy: DeliveryPolicy, settings: Settings
    ) -> "Notification":
        tried = self._tried(reason, now)
        if self.failures < settings[policy.retry_count]:
            backoff = settings[policy.retry_interval] * 2 ** min(self.failures, 20)
            due_at = now + timedelta(milliseconds=min(backoff, _MAX_BACKOFF_MS))
            return replace(
                tried, fate=DeliveryStatus.RETRYING, failures=self.failures + 1, due_at=due_at
            )
        if 0 <= settings[policy.max_recoveries] <= tried.recoveries:
            return replace(tried, fate=DeliveryStatus.PARKED)
        due_at = now + timedelta(milliseconds=settings[policy.recovery_interval])
        return replace(tried, fate=DeliveryStatus.DEAD_LETTERED, due_at=due_at)

    def replayed(self, now: datetime) -> "Notification":
        """Due at once, with every round before it again."""
        return replace(self, fate=DeliveryStatus.PENDING, failures=0, recoveries=0, due_at=now)

    def _tried(self, remark: str | None, now: datetime) -> "Notification":
        return replace(
            self,
            tries=self.tries + 1,
            failures=0,
            recoveries=self.recoveries + (self.fate is DeliveryStatus.DEAD_LETTERED),
            tried_at=now,
            due_at=None,
            remark=remark and remark[:_MAX_REMARK_LENGTH],
        )


def notification_id(tenant: str, type_name: str, occasion: str) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_URL, f"metergate:{tenant}/{type_name}/{occasion}"))


def ready_batches(
    tickets: Sequence[OutboxEntry], size: int, now: datetime, *, more: bool
) -> list[list[OutboxEntry]]:
    """The batches that are full or due. `more` says that the lane holds further tickets.

    A message has room for one transactionID, so a batch never mixes them.
    """
    groups = defaultdict(list)
    for ticket in tickets:
        groups[ticket.transaction_id].append(ticket)
    batches = [
        group[at : at + size] for group in groups.values() for at in range(0, len(group), size)
    ]
    ready = [batch for batch in batches if len(batch) == size or batch[0].due_at <= now]
    ready.sort(key=lambda batch: batch[0].due_at)
    if more:  # a short batch may yet fill up, but the oldest never waits for that
        return ready[:1] + [batch for batch in ready[1:] if len(batch) == size]
    return ready
