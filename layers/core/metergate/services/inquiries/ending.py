"""The outcome of an inquiry. The first stands, and is committed together with its notification."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from metergate.adapters import clock
from metergate.adapters.inquiries import INQUIRIES, inquiry_key
from metergate.adapters.store import Key, Kind, Transaction, atomically_each, get_all
from metergate.domain.downlink import DownlinkCommand
from metergate.domain.events import EventCode, MeterEvent
from metergate.domain.inquiries import (
    POWER_FAIL,
    UNSENT,
    OnDemandRequest,
    Purpose,
    ReplyTo,
    RequestStatus,
)
from metergate.domain.meters import Meter
from metergate.domain.notifications import EventReport, Notification, ReadResult, notification_id
from metergate.domain.power import Power, PowerEvent
from metergate.domain.readings import Reading
from metergate.domain.text import shown
from metergate.services import power
from metergate.services.delivery import outbox
from metergate.services.delivery.types import (
    FORMATTED_BLOCK,
    METER_EVENT,
    OD_EVENT,
    READING_CHANGED,
    NotificationType,
)

WRITES = 3
_TYPES: dict[Purpose, NotificationType[Any]] = {
    Purpose.READ: READING_CHANGED,
    Purpose.PING: OD_EVENT,
    Purpose.DEMAND_RESET: METER_EVENT,
}


def take_readings(
    transaction: Transaction,
    meter: Meter,
    identity: str,
    readings: Sequence[Reading],
    heard_at: datetime,
    error: str = POWER_FAIL,
) -> None:
    """No readings means that the meter answered with the `error`."""
    inquiry = _answered(transaction, meter, identity, Purpose.READ)
    _end(transaction, inquiry, heard_at, lambda each: each.read(tuple(readings), heard_at, error))


def take_power(
    transaction: Transaction, meter: Meter, identity: str, answer: PowerEvent, heard_at: datetime
) -> None:
    """Even an answer that comes too late says something of the meter's power."""
    inquiry = _answered(transaction, meter, identity, Purpose.PING)
    ended = _end(
        transaction, inquiry, heard_at, lambda each: each.pinged(answer.power, answer.time)
    )
    is_passed_on = ended and ended.fate is RequestStatus.ANSWERED and ended.question.reply_to
    power.record(transaction, meter, answer, pinged=True, announce=not is_passed_on)


def take_reset(
    transaction: Transaction,
    meter: Meter,
    identity: str,
    before: Sequence[Reading],
    heard_at: datetime,
    error: str | None,
) -> None:
    def outcome(inquiry: OnDemandRequest) -> OnDemandRequest:
        return inquiry.failed(error, heard_at) if error else inquiry.reset(tuple(before), heard_at)

    inquiry = _answered(transaction, meter, identity, Purpose.DEMAND_RESET)
    _end(transaction, inquiry, heard_at, outcome)


def take_report(transaction: Transaction, command: DownlinkCommand) -> None:
    """A collector that could not send a command has ended its inquiry, if there is one."""
    if error := UNSENT.get(command.fate):
        inquiry, now = (
            transaction.get(INQUIRIES, inquiry_key(command.tenant, command.id)),
            clock.now(),
        )
        _end(transaction, inquiry, now, lambda each: each.failed(error, now))


def expire(tenant: str, identities: Sequence[str]) -> None:
    now = clock.now()
    found = get_all(INQUIRIES, (inquiry_key(tenant, identity) for identity in identities))

    def work(transaction: Transaction, seen: OnDemandRequest) -> None:
        _end(
            transaction,
            transaction.get(INQUIRIES, INQUIRIES.key(seen)),
            now,
            OnDemandRequest.expired,
        )

    atomically_each(
        [each for each in found if each.due_at and each.due_at <= now],
        work,
        prefetch=lambda seen: [(INQUIRIES, INQUIRIES.key(seen)), needed_for(seen)],
        writes_each=WRITES,
    )


def save(transaction: Transaction, inquiry: OnDemandRequest) -> None:
    """The one way to write an inquiry: if it has ended, with word to the system that asked."""
    transaction.put(INQUIRIES, inquiry)
    reply_to, meter = inquiry.question.reply_to, inquiry.meter
    if reply_to is None or inquiry.ended_at is None:
        return
    outbox.notify(
        transaction,
        inquiry.tenant,
        _type_of(inquiry),
        _content(inquiry, reply_to, inquiry.ended_at),
        occasion=inquiry.id,
        meter_no=meter.meter_no,
        response_url=reply_to.response_url,
        transaction_id=reply_to.transaction_id,
        version=reply_to.version,
    )


def _type_of(inquiry: OnDemandRequest) -> NotificationType[Any]:
    reply_to = inquiry.question.reply_to
    return FORMATTED_BLOCK if reply_to and reply_to.fields else _TYPES[inquiry.question.purpose]


def _content(inquiry: OnDemandRequest, reply_to: ReplyTo, time: datetime) -> object:
    meter, error = inquiry.meter, inquiry.error
    if inquiry.question.purpose is Purpose.READ:
        return ReadResult(meter, inquiry.readings, error, reply_to.version, reply_to.fields)
    if inquiry.question.purpose is Purpose.PING:
        return PowerEvent(
            meter.meter_no, time, inquiry.power or Power.NO_RESPONSE, reply_to.version
        )
    if error:
        said = f"No demand reset was confirmed by meter {shown(meter.meter_no)}. {error}"
        return EventReport((), reply_to.version, said)
    event = MeterEvent(meter.tenant, meter.meter_no, time, EventCode.DEMAND_RESET_OCCURRED)
    return EventReport((event,), reply_to.version)


def needed_for(inquiry: OnDemandRequest) -> tuple[Kind[Notification], Key]:
    """What `save` will read, for a transaction that saves many to prefetch."""
    return outbox.needed_for(inquiry.tenant, _type_of(inquiry), inquiry.id)


def delivery_of(inquiry: OnDemandRequest) -> str | None:
    """The id of the notification that carries its outcome, once there is one."""
    if inquiry.question.reply_to is None or inquiry.ended_at is None:
        return None
    return notification_id(inquiry.tenant, _type_of(inquiry).name, inquiry.id)


def _answered(
    transaction: Transaction, meter: Meter, identity: str, purpose: Purpose
) -> OnDemandRequest | None:
    """An answer counts only if it is of the kind asked for, and from the meter that was asked."""
    inquiry = transaction.get(INQUIRIES, inquiry_key(meter.tenant, identity))
    fits = inquiry and (inquiry.meter.meter_no, inquiry.question.purpose) == (
        meter.meter_no,
        purpose,
    )
    return inquiry if fits else None


def _end(
    transaction: Transaction,
    inquiry: OnDemandRequest | None,
    time: datetime,
    outcome: Callable[[OnDemandRequest], OnDemandRequest],
) -> OnDemandRequest | None:
    if inquiry is None or inquiry.fate is not RequestStatus.WAITING:
        return None
    ended = outcome(inquiry) if time < inquiry.expires_at else inquiry.expired()
    save(transaction, ended)
    return ended
