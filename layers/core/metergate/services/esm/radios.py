"""Which meter a radio speaks for, and how it is configured."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from metergate.adapters.devices import HISTORIES, history_key
from metergate.adapters.meters import METERS, TRANSPONDERS, meter_key, transponder_key
from metergate.adapters.radios import RADIOS, VERSIONS, radio_key
from metergate.adapters.rejects import REJECTS
from metergate.adapters.store import Key, Kind, Transaction
from metergate.domain.access import Actor
from metergate.domain.device_history import Announcement, DeviceHistory
from metergate.domain.devices import DeviceRef, radio_ref
from metergate.domain.errors import ConflictError, PermanentError
from metergate.domain.esm.messages import Arrival, Frame, Setup
from metergate.domain.esm.metadata import Metadata
from metergate.domain.esm.radios import Lack, MetadataVersion, NotReadyError, Radio
from metergate.domain.exchanges import succeeds
from metergate.domain.meter_details import MeterDetails, new_meter, with_details
from metergate.domain.meters import Lifecycle, Meter
from metergate.domain.rejects import rejected
from metergate.domain.text import shown
from metergate.domain.times import EARLIEST, iso
from metergate.protocols.esm.frames import encode, to_base64
from metergate.services import meters, settings
from metergate.services.devices.assignments import Paperwork

_OLDEST_SETUP = timedelta(days=1000)


def transponder_of(tenant: str, meter_no: str) -> int:
    meter = meters.get(tenant, meter_no)
    if meter.transponder_id is None:
        raise ConflictError(f"Meter {shown(meter.meter_no)} has no transponder")
    return int(meter.transponder_id)


def radio_of(transaction: Transaction, arrival: Arrival, frame: Frame) -> Radio:
    known = transaction.get(RADIOS, radio_key(arrival.tenant, frame.transponder))
    return known or Radio(arrival.tenant, frame.transponder, arrival.collector)


def history(transaction: Transaction, tenant: str, transponder: int) -> DeviceHistory:
    transaction.prefetch(needed_for(tenant, transponder))
    stored = transaction.get(HISTORIES, history_key(tenant, radio_ref(transponder)))
    return stored or first_history(transaction, tenant, radio_ref(transponder))


def needed_for(tenant: str, transponder: int) -> list[tuple[Kind[Any], Key]]:
    return [
        (RADIOS, radio_key(tenant, transponder)),
        (HISTORIES, history_key(tenant, radio_ref(transponder))),
        (TRANSPONDERS, transponder_key(tenant, transponder)),
    ]


def first_history(transaction: Transaction, tenant: str, device: DeviceRef) -> DeviceHistory:
    """What the radio's claim and its last setup message say. That is all that format 1 has."""
    claim = transaction.get(TRANSPONDERS, transponder_key(tenant, int(device.id)))
    radio = transaction.get(RADIOS, radio_key(tenant, int(device.id)))
    first = DeviceHistory.first(tenant, device, claim.meter_no or None if claim else None)
    if not (radio and radio.setup and radio.setup_at):
        return first
    name, service_type = radio.setup.meter_no, radio.setup.service_type
    told = first.told(Announcement(radio.setup_at, name), service_type)
    if first.meter_no and told.announces(first.meter_no):  # then it always has
        return told.told(Announcement(EARLIEST, name), service_type)
    return told


def paired_meter(transaction: Transaction, radio: Radio) -> Meter | None:
    """The radio's meter, once it has sent a setup message."""
    return inventoried_meter(transaction, radio.tenant, radio.transponder) if radio.setup else None


def inventoried_meter(transaction: Transaction, tenant: str, transponder: int) -> Meter | None:
    """The meter that has the radio now, by the paperwork."""
    claim = transaction.get(TRANSPONDERS, transponder_key(tenant, transponder))
    meter_no = claim.meter_no if claim else None
    return transaction.get(METERS, meter_key(tenant, meter_no)) if meter_no else None


def sender(transaction: Transaction, arrival: Arrival, frame: Frame, *times: datetime) -> Meter:
    """The meter behind a frame that needs no metadata. Its commands now take this frame's route.

    It is the one that had the radio at the first of `times` that is any meter's, or at the frame's.
    """
    known = history(transaction, arrival.tenant, frame.transponder)
    meter_no = next(filter(None, map(known.meter_at, times or [frame.time])), None)
    meter = transaction.get(METERS, meter_key(arrival.tenant, meter_no)) if meter_no else None
    if meter is None:
        raise NotReadyError(Lack.METER if known.claims or known.announcements else Lack.SETUP)
    radio = radio_of(transaction, arrival, frame)
    if radio.heard(arrival) != transaction.get(RADIOS, RADIOS.key(radio)):
        transaction.put(RADIOS, radio.heard(arrival))
    return meter


def take_setup(transaction: Transaction, arrival: Arrival, frame: Frame, setup: Setup) -> None:
    """At first contact the inventory's word beats the meter's own. A later change is held."""
    actor = Actor(f"collector {arrival.collector}", arrival.tenant)
    paperwork = Paperwork(transaction, actor, release=False)
    # A new meter's clock may not have been set.
    time = frame.time if frame.time > arrival.received_at - _OLDEST_SETUP else arrival.received_at
    before = history(transaction, arrival.tenant, frame.transponder)
    refusal = None if before.claims else _introduce(paperwork, frame, setup)
    known = paperwork.history(before.device)
    told = known.told(Announcement(time, setup.meter_no, arrival.received_at), setup.service_type)
    is_stored = transaction.get(HISTORIES, HISTORIES.key(known)) is not None
    if told.meter_no and told.announces(told.meter_no) and not (is_stored or told.exchanges):
        paperwork.put(paperwork.meter(told.meter_no).with_announced(told.service_type))
    else:
        paperwork.keep(told)
        told = _following_exchange(paperwork, told)
    paperwork.commit()
    if reason := refusal or _remark(before, told):
        meter_no = known.meter_at(time) or known.meter_no
        note(transaction, arrival, meter_no, reason, to_base64(encode(frame)))
    radio = radio_of(transaction, arrival, frame).heard(arrival)
    if radio.setup_at is None or time >= radio.setup_at:
        radio = replace(radio, setup=setup, setup_at=time)
    has_history = transaction.guard(HISTORIES, HISTORIES.key(known)) is not None
    transaction.put(RADIOS, replace(radio.paired(told.folder), has_history=has_history))


def _introduce(paperwork: Paperwork, frame: Frame, setup: Setup) -> str | None:
    """Give a radio that no meter has to the one that it names. Returns why that cannot be."""
    rules = settings.of(paperwork.tenant)
    try:
        known = paperwork.transaction.get(METERS, meter_key(paperwork.tenant, setup.meter_no))
        meter = known or replace(new_meter(setup.meter_no, rules), lifecycle=Lifecycle.UNKNOWN)
        meter = with_details(meter, MeterDetails(transponder_id=str(frame.transponder)), rules)
    except PermanentError as error:
        return str(error)
    meters.enter(paperwork, meter)
    return None


def _following_exchange(paperwork: Paperwork, history: DeviceHistory) -> DeviceHistory:
    """The radio has gone on with the meter that replaced its own, if that has no other."""
    if history.held_since and history.meter_no and history.announced:
        new = paperwork.transaction.get(METERS, meter_key(history.tenant, history.announced))
        if new and not new.transponder_id and succeeds(new, paperwork.meter(history.meter_no)):
            paperwork.assign(history.device, new.meter_no)
    return paperwork.history(history.device)


def _remark(before: DeviceHistory, told: DeviceHistory) -> str | None:
    """What an operator should know of an announcement."""
    if told.announced == before.announced and told.exchanges == before.exchanges:
        return None
    said = f"Transponder {told.device.id} says that it is in meter {shown(told.announced or '')}"
    if since := told.held_since:
        return f"{said}. Its data from {iso(since)} on is held until it is given to a meter"
    if told.meter_no and not (before.announcements or told.announces(told.meter_no)):
        return f"{said}. Its data goes to meter {shown(told.meter_no)}, as the inventory says"
    return None


def note(
    transaction: Transaction, arrival: Arrival, meter_no: str | None, reason: str, frame: str
) -> None:
    """Show a frame to the operator, among the rejects."""
    reject = rejected(
        arrival.tenant,
        arrival.received_at,
        source="esm",
        device=arrival.collector,
        meter_no=meter_no,
        reason=reason,
        content=frame,
    )
    transaction.put(REJECTS, reject)


def take_metadata(
    transaction: Transaction, arrival: Arrival, frame: Frame, metadata: Metadata
) -> None:
    radio = radio_of(transaction, arrival, frame).heard(arrival)
    version = MetadataVersion(arrival.tenant, frame.transponder, metadata)
    known = transaction.get(VERSIONS, VERSIONS.key(version))
    if known is None:
        transaction.put(VERSIONS, version)
    elif known != version:
        reason = (
            f"Data set {metadata.data_set} already has other metadata of "
            f"{iso(metadata.changed_at)}. A new configuration needs a new change time"
        )
        meter = inventoried_meter(transaction, arrival.tenant, frame.transponder)
        note(
            transaction,
            arrival,
            meter.meter_no if meter else None,
            reason,
            to_base64(encode(frame)),
        )
        data_set = radio.data_set(metadata.data_set).contradicting(metadata.changed_at, frame.time)
        transaction.put(RADIOS, radio.with_data_set(metadata.data_set, data_set))
        return
    heard_at = max(frame.time, arrival.received_at)
    data_set = radio.data_set(metadata.data_set).with_version(metadata.changed_at, heard_at)
    transaction.put(RADIOS, radio.with_data_set(metadata.data_set, data_set))
