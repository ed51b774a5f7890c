"""Raising a notification, looking up its fate, and replaying it."""

from collections.abc import Sequence
from datetime import timedelta
from typing import TypeVar

import msgspec

from metergate.adapters import clock
from metergate.adapters.notifications import NOTIFICATIONS, notification_key, save
from metergate.adapters.store import Key, Kind, Transaction, atomically_each
from metergate.domain.access import Actor
from metergate.domain.errors import NotFoundError, PermanentError
from metergate.domain.notifications import DeliveryChannel, Notification, notification_id
from metergate.domain.text import shown
from metergate.services import audit, settings
from metergate.services.delivery.types import NotificationType

T = TypeVar("T")


def notify(
    transaction: Transaction,
    tenant: str,
    kind: NotificationType[T],
    content: T,
    *,
    occasion: str,
    meter_no: str,
    response_url: str | None = None,
    transaction_id: str | None = None,
    version: str = "3.0",
) -> Notification:
    """Raise a notification in the transaction that gives cause for it. It takes two writes.

    `occasion` names that cause and decides the id: a second call for it raises nothing new.
    `response_url` comes from `outbound.checked_response_url`.
    """
    identifier = notification_id(tenant, kind.name, occasion)
    if raised := transaction.get(NOTIFICATIONS, notification_key(tenant, identifier)):
        return raised
    now = clock.now()
    notification = Notification(
        identifier,
        DeliveryChannel(tenant, kind.name, response_url, None if version == "3.0" else version),
        meter_no,
        msgspec.to_builtins(content),
        transaction_id or None,
        raised_at=now,
        due_at=now + timedelta(milliseconds=settings.of(tenant)[kind.policy.batch_time]),
    )
    save(transaction, None, notification)
    return notification


def needed_for(
    tenant: str, kind: NotificationType[T], occasion: str
) -> tuple[Kind[Notification], Key]:
    """What `notify` will read, for a transaction that raises many to prefetch."""
    return NOTIFICATIONS, notification_key(tenant, notification_id(tenant, kind.name, occasion))


def get(tenant: str, identifier: str) -> Notification:
    return _found(NOTIFICATIONS.get(notification_key(tenant, identifier)), identifier)


def replay(actor: Actor, identifiers: Sequence[str]) -> list[Notification | PermanentError]:
    """Send notifications now, whatever became of them. Each has its own outcome."""
    now = clock.now()

    def work(transaction: Transaction, identifier: str) -> Notification:
        key = notification_key(actor.tenant, identifier)
        before = _found(transaction.get(NOTIFICATIONS, key), identifier)
        after = before.replayed(now)
        save(transaction, before, after)
        fates = {"fate": before.fate}, {"fate": after.fate, "replayed_at": now}
        audit.record(transaction, actor, "notification", identifier, *fates)
        return after

    return atomically_each(
        identifiers,
        work,
        prefetch=lambda identifier: [(NOTIFICATIONS, notification_key(actor.tenant, identifier))],
    )


def _found(notification: Notification | None, identifier: str) -> Notification:
    if notification is None:
        raise NotFoundError(f"There is no notification {shown(identifier)}")
    return notification
