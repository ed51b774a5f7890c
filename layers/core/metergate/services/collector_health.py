"""Noting each collector's calls and reports, and noticing when they stop."""

from datetime import datetime, timedelta

from metergate.adapters import clock
from metergate.adapters.collectors import (
    COLLECTORS,
    CONTACTS,
    HEALTH_REPORTS,
    collector_key,
    contact_key,
    contacts_of,
    health_key,
)
from metergate.adapters.log import logger
from metergate.adapters.store import get_all, put_all
from metergate.domain.collector_health import (
    CollectorContact,
    CollectorState,
    HealthReport,
    StoredHealth,
    state_of,
)
from metergate.domain.collectors import Collector
from metergate.domain.errors import RetryableError
from metergate.domain.frozen import frozen
from metergate.domain.settings.collectors import SILENT_AFTER
from metergate.services import settings

_NOTE_EVERY = timedelta(minutes=5)
_noted: dict[Collector, datetime] = {}
"""What this warm function has written, so that most calls write nothing."""


@frozen
class CollectorCondition:
    collector: Collector
    state: CollectorState
    last_contact: datetime | None
    health: StoredHealth | None
    """None if it has never reported on itself."""


def note_call(collector: Collector, report: HealthReport | None = None) -> None:
    """A failure here must not fail the call, whose frames are already safe."""
    now, tenant, name = clock.now(), collector.tenant, collector.name
    try:
        if report:
            put_all(HEALTH_REPORTS, [StoredHealth(tenant, name, now, report.bounded())])
        if collector not in _noted or abs(now - _noted[collector]) >= _NOTE_EVERY:
            put_all(CONTACTS, [CollectorContact(tenant, name, now)])
            _noted[collector] = now
    except RetryableError as error:
        logger.warning(
            "collector's call not noted", tenant=tenant, collector=name, reason=str(error)
        )


def conditions(collectors: list[Collector]) -> list[CollectorCondition]:
    contacts = {
        c.name: c for c in get_all(CONTACTS, (contact_key(c.tenant, c.name) for c in collectors))
    }
    reports = {
        r.name: r
        for r in get_all(HEALTH_REPORTS, (health_key(c.tenant, c.name) for c in collectors))
    }
    found = []
    for each in collectors:
        contact, health = contacts.get(each.name), reports.get(each.name)
        calls = [contact.time if contact else None, health.received_at if health else None]
        last = max(filter(None, calls), default=None)
        found.append(
            CollectorCondition(
                each, state_of(each, last, _patience(each.tenant), clock.now()), last, health
            )
        )
    return found


def silent(tenant: str) -> list[Collector]:
    """Those that have called before, and are overdue. A revoked one is not expected to call."""
    patience, now = _patience(tenant), clock.now()
    overdue = [c for c in contacts_of(tenant) if now - c.time > patience] if patience else []
    known = get_all(COLLECTORS, (collector_key(tenant, each.name) for each in overdue))
    return [each.collector for each in conditions(known) if each.state is CollectorState.SILENT]


def sweep(tenant: str) -> None:
    """An alarm counts this line."""
    if names := [each.name for each in silent(tenant)]:
        logger.warning("collectors silent", tenant=tenant, count=len(names), collectors=names[:50])


def _patience(tenant: str) -> timedelta:
    minutes = settings.of(tenant)[SILENT_AFTER]
    return max(timedelta(minutes=minutes), 2 * _NOTE_EVERY) if minutes else timedelta()
