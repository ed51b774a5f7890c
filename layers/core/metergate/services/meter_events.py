"""Storing meters' events, and pushing them to the systems that want them."""

from collections.abc import Sequence
from itertools import groupby

from metergate.adapters.events import EVENTS
from metergate.adapters.store import Transaction
from metergate.domain.devices import is_meter
from metergate.domain.events import ALARM_KINDS, MeterEvent
from metergate.domain.notifications import EventReport
from metergate.domain.settings.multispeak import (
    CIS_EVENTS,
    CIS_VERSION,
    MDM_EVENTS,
    MDM_VERSION,
    events_named,
)
from metergate.services import settings
from metergate.services.delivery import outbox
from metergate.services.delivery.types import METER_EVENT, METER_EVENT_TO_MDM

_SUBSCRIBERS = (
    (METER_EVENT, CIS_EVENTS, CIS_VERSION),
    (METER_EVENT_TO_MDM, MDM_EVENTS, MDM_VERSION),
)


def record(transaction: Transaction, events: Sequence[MeterEvent]) -> None:
    """Events of one tenant. One that comes again is not pushed, and keeps its acknowledgement."""
    rules = settings.of(events[0].tenant)
    watched = {*ALARM_KINDS, *events_named(rules[CIS_EVENTS] + rules[MDM_EVENTS])}
    keys = {each: EVENTS.key(each) for each in events if each.code in watched}
    transaction.prefetch((EVENTS, key) for key in keys.values())
    known = {each for each, key in keys.items() if transaction.get(EVENTS, key)}
    new = sorted(set(events) - known, key=lambda each: (each.meter_no, EVENTS.key(each).sort))
    for event in new:
        transaction.put(EVENTS, event)
    for kind, chosen, version in _SUBSCRIBERS:
        wanted = (e for e in new if e.code in events_named(rules[chosen]) and is_meter(e.meter_no))
        for meter_no, group in groupby(wanted, lambda each: each.meter_no):
            report = EventReport(tuple(group), rules[version])
            outbox.notify(
                transaction,
                rules.tenant,
                kind,
                report,
                occasion=f"{meter_no} {EVENTS.key(report.events[0]).sort}",
                meter_no=meter_no,
                version=rules[version],
            )
