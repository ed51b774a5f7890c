"""The fleet's events: finding them, acknowledging alarms, and the history of outages."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice

from metergate.adapters import clock
from metergate.adapters.events import EVENTS, event_position, events_of, newest_events
from metergate.adapters.power import POWER_STATES, power_key
from metergate.adapters.store import Transaction, atomically, get_all
from metergate.domain.access import Actor
from metergate.domain.errors import NotFoundError
from metergate.domain.events import AlarmAcknowledgement, EventCode, MeterEvent
from metergate.domain.meters import MAX_METER_NO_LENGTH
from metergate.domain.power import Cause, Outage, PowerState
from metergate.domain.text import checked_text, shown
from metergate.domain.times import EARLIEST, LATEST
from metergate.services import audit

MAX_EXAMINED = 1000
"""A search for something rare hands back a cursor, rather than read every event at once."""
MAX_NOTE_LENGTH = 200

_TICK = timedelta(microseconds=1)


def identifier(event: MeterEvent) -> str:
    """Its time, a digest that tells it from others of that time, and its meter."""
    digest = hashlib.sha256(f"{event.code}:{event.argument or ''}".encode()).hexdigest()[:8]
    return f"{(event.time - EARLIEST) // _TICK:x}-{digest}-{event.meter_no.encode().hex()}"


def page_of(
    events: Iterable[MeterEvent], wanted: Callable[[MeterEvent], bool], limit: int
) -> tuple[list[MeterEvent], str | None]:
    """A page may be empty and not the last."""
    found: list[MeterEvent] = []
    cursor = None
    for examined, event in enumerate(events):
        if len(found) == limit or examined == MAX_EXAMINED:
            return found, cursor
        found += [event] if wanted(event) else []
        cursor = event_position(event)
    return found, None


def acknowledge(actor: Actor, event_id: str, note: str = "") -> MeterEvent:
    """The first to do so stays on record."""
    seen = _identified(actor.tenant, event_id)
    note = checked_text("note", note, MAX_NOTE_LENGTH)

    def work(transaction: Transaction) -> MeterEvent:
        event = transaction.get(EVENTS, EVENTS.key(seen))
        if event is None:
            raise _not_found(event_id)
        if event.acknowledged is None:
            word = AlarmAcknowledgement(actor.name, clock.now(), note or None)
            transaction.put(EVENTS, event := replace(event, acknowledged=word))
            done = {"acknowledged": event.code, "raised_at": event.time, "note": word.note}
            audit.record(transaction, actor, "alarm", event.meter_no, None, done)
        return event

    return atomically(work)


def _identified(tenant: str, event_id: str) -> MeterEvent:
    try:
        ticks, _, number = event_id.split("-")
        time, meter_no = EARLIEST + int(ticks, 16) * _TICK, bytes.fromhex(number).decode()
    except (ValueError, OverflowError):
        raise _not_found(event_id) from None
    for event in events_of(tenant, meter_no[:MAX_METER_NO_LENGTH], time, time):
        if identifier(event) == event_id:
            return event
    raise _not_found(event_id)


def _not_found(event_id: str) -> NotFoundError:
    return NotFoundError(f"There is no event {shown(event_id)}")


def outages_begun(
    tenant: str, first: datetime, last: datetime, cursor: str | None, limit: int
) -> tuple[list[tuple[str, Outage]], str | None]:
    """Each with its meter's number, the newest first."""
    events = newest_events(tenant, first, last, cursor)
    downs, following = page_of(events, lambda e: e.code is EventCode.PRIMARY_POWER_DOWN, limit)
    stored = get_all(POWER_STATES, (power_key(tenant, each.meter_no) for each in downs))
    states = {state.meter_no: state for state in stored}
    found = ((each.meter_no, _begun_by(each, states.get(each.meter_no))) for each in downs)
    return list(dict.fromkeys((no, outage) for no, outage in found if outage)), following


def _begun_by(down: MeterEvent, state: PowerState | None) -> Outage | None:
    """None for a further word of an outage that had begun. A state forgets its oldest."""
    remembered = state.outages() if state else []
    if state and state.observations and state.observations[0].time <= down.time:
        return next((each for each in remembered if each.started_at == down.time), None)
    later = islice(events_of(down.tenant, down.meter_no, down.time, LATEST), MAX_EXAMINED)
    ended_at = next((e.time for e in later if e.code is EventCode.PRIMARY_POWER_UP), None)
    return Outage(down.time, ended_at, Cause.UNPLANNED)
