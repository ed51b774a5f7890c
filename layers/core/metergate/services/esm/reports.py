"""Messages that need no metadata: register reads, events, and changes of power."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from metergate.adapters.downlink import COMMANDS, command_key
from metergate.adapters.inquiries import INQUIRIES, inquiry_key
from metergate.adapters.load_profile import READING_SETS
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.store import Key, Kind, Transaction
from metergate.domain.devices import own_name
from metergate.domain.downlink import command_id
from metergate.domain.errors import InvalidError
from metergate.domain.esm.messages import (
    Arrival,
    Events,
    Frame,
    PowerAnswer,
    PowerChange,
    ReadAnswer,
    ReadError,
    ReadMode,
    RegisterRead,
)
from metergate.domain.events import MeterEvent
from metergate.domain.inquiries import NO_RESPONSE, POWER_FAIL
from metergate.domain.meters import Meter
from metergate.domain.numbers import plain
from metergate.domain.power import Power, PowerEvent
from metergate.domain.readings import Reading, ReadingSet, sent_by
from metergate.domain.settings.esm import RETENTION_DAYS
from metergate.services import meter_events, power, settings
from metergate.services.esm.radios import history, needed_for, sender
from metergate.services.inquiries import ending
from metergate.services.readings import with_arrivals

READ_ERRORS = {
    ReadError.POWER_FAILING: POWER_FAIL,
    ReadError.UNREACHABLE: f"{NO_RESPONSE}. Its collector could not reach it",
    ReadError.REFUSED: "The meter refused the request",
    ReadError.UNSUPPORTED: "Unsupported message type. The meter cannot do that",
}


def expiry(arrival: Arrival) -> datetime | None:
    days = settings.of(arrival.tenant)[RETENTION_DAYS]
    return arrival.received_at + timedelta(days=days) if days else None


def store_together(
    transaction: Transaction,
    arrival: Arrival,
    meter: Meter,
    readings: Sequence[Reading],
    folder: str | None = None,
) -> None:
    if readings:
        taken = ReadingSet(meter.tenant, folder or meter.meter_no, tuple(readings), expiry(arrival))
        transaction.put(READING_SETS, taken)


def take_registers(
    transaction: Transaction, arrival: Arrival, frame: Frame, read: RegisterRead
) -> None:
    meter = sender(transaction, arrival, frame, read.read_at)
    folder = history(transaction, arrival.tenant, frame.transponder).folder
    store_together(transaction, arrival, meter, _distinct(read.readings()), folder)


def _distinct(readings: list[Reading]) -> list[Reading]:
    """Two registers under one name, such as forward and reverse flow, would pass for rivals."""
    seen: dict[tuple[str, str], Reading] = {}
    for each in readings:
        if seen.setdefault((each.quantity, each.unit), each).value != each.value:
            raise InvalidError(f"The read has two values for {each.quantity}")
    return readings


def take_read_answer(
    transaction: Transaction, arrival: Arrival, frame: Frame, answer: ReadAnswer
) -> None:
    """A supervisory read is a billing read, and is stored. One off the glass is not."""
    meter = sender(transaction, arrival, frame, answer.read.read_at if answer.read else frame.time)
    readings = answer.read.readings() if answer.read else []
    if answer.read and answer.mode is ReadMode.SUPERVISORY:
        take_registers(transaction, arrival, frame, answer.read)
    device = str(history(transaction, arrival.tenant, frame.transponder).device)
    good, fault = _believed(meter, device, readings)
    ending.take_readings(
        transaction,
        meter,
        command_id(frame.request_id),
        good,
        arrival.received_at,
        fault or READ_ERRORS[answer.error],
    )


def _believed(meter: Meter, device: str, read: list[Reading]) -> tuple[list[Reading], str | None]:
    """A read with a register that fell or jumped is no answer: a CIS would bill from it."""
    for each in with_arrivals(meter, (sent_by(each, device) for each in read)):
        if each.value is not None and not each.usable:
            said = f"{each.quantity} {plain(each.value)} {each.unit}"
            return [], f"The meter answered {said}, which does not follow from its other readings"
    return read, None


def take_events(transaction: Transaction, arrival: Arrival, frame: Frame, log: Events) -> None:
    sender(transaction, arrival, frame, *(each.time for each in log.events))
    known = history(transaction, arrival.tenant, frame.transponder)
    events = []
    for each in log.events:
        owner = known.meter_at(each.time) or own_name(known.device)
        events.append(
            MeterEvent(arrival.tenant, owner, each.time, each.code, each.argument, known.device)
        )
    meter_events.record(transaction, events)


def take_power_change(
    transaction: Transaction, arrival: Arrival, frame: Frame, change: PowerChange
) -> None:
    meter = sender(transaction, arrival, frame)
    event = _power_event(meter.meter_no, frame, change.powered).heard(arrival.received_at)
    power.record(transaction, meter, event, pinged=False, announce=True)


def take_power_answer(
    transaction: Transaction, arrival: Arrival, frame: Frame, answer: PowerAnswer
) -> None:
    meter = sender(transaction, arrival, frame)
    ping = transaction.get(INQUIRIES, inquiry_key(arrival.tenant, command_id(frame.request_id)))
    event = _power_event(meter.meter_no, frame, answer.powered)
    event = event.heard(arrival.received_at, ping.asked_at if ping else None)
    ending.take_power(transaction, meter, command_id(frame.request_id), event, arrival.received_at)


def prefetch(transaction: Transaction, tenant: str, frames: Sequence[Frame]) -> None:
    """Read in two calls what the handlers of power changes and answers will want."""
    answered = [command_id(frame.request_id) for frame in frames if frame.request_id]
    transaction.prefetch(
        [
            *(each for frame in frames for each in needed_for(tenant, frame.transponder)),
            *((COMMANDS, command_key(tenant, identity)) for identity in answered),
            *((INQUIRIES, inquiry_key(tenant, identity)) for identity in answered),
        ]
    )
    inquiries = (transaction.get(INQUIRIES, inquiry_key(tenant, each)) for each in answered)
    wanted: list[tuple[Kind[Any], Key]] = [ending.needed_for(each) for each in inquiries if each]
    for frame in frames:
        if meter_no := history(transaction, tenant, frame.transponder).meter_at(frame.time):
            wanted.append((METERS, meter_key(tenant, meter_no)))
            if isinstance(frame.message, PowerChange | PowerAnswer):
                event = _power_event(meter_no, frame, frame.message.powered)
                wanted += power.needed_for(tenant, event)
    transaction.prefetch(wanted)


def _power_event(meter_no: str, frame: Frame, powered: bool) -> PowerEvent:
    return PowerEvent(meter_no, frame.time, Power.ON if powered else Power.OFF)
