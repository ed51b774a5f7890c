"""Which meter a radio speaks for, and how it is configured."""

from dataclasses import replace

from metergate.adapters.meters import METERS, TRANSPONDERS, meter_key, transponder_key
from metergate.adapters.radios import RADIOS, VERSIONS, radio_key
from metergate.adapters.store import Transaction
from metergate.domain.access import Actor
from metergate.domain.errors import ConflictError
from metergate.domain.esm.messages import Arrival, Frame, Setup
from metergate.domain.esm.metadata import Metadata
from metergate.domain.esm.radios import Lack, MetadataVersion, NotReadyError, Radio
from metergate.domain.meters import Lifecycle, Meter, MeterDetails, new_meter, with_details
from metergate.domain.text import shown
from metergate.domain.times import iso
from metergate.services import meters, settings


def transponder_of(tenant: str, meter_no: str) -> int:
    meter = meters.get(tenant, meter_no)
    if meter.transponder_id is None:
        raise ConflictError(f"Meter {shown(meter.meter_no)} has no transponder")
    return int(meter.transponder_id)


def radio_of(transaction: Transaction, arrival: Arrival, frame: Frame) -> Radio:
    known = transaction.get(RADIOS, radio_key(arrival.tenant, frame.transponder))
    return known or Radio(arrival.tenant, frame.transponder, arrival.collector)


def paired_meter(transaction: Transaction, radio: Radio) -> Meter | None:
    """The meter of the radio's last setup message, unless the inventory has since parted them."""
    if radio.meter_no is None:
        return None
    meter = transaction.get(METERS, meter_key(radio.tenant, radio.meter_no))
    carries = meter and meter.transponder_id and int(meter.transponder_id) == radio.transponder
    return meter if carries else None


def inventoried_meter(transaction: Transaction, tenant: str, transponder: int) -> Meter | None:
    claim = transaction.get(TRANSPONDERS, transponder_key(tenant, transponder))
    return transaction.get(METERS, meter_key(tenant, claim.meter_no)) if claim else None


def sender(transaction: Transaction, arrival: Arrival, frame: Frame) -> Meter:
    """The meter behind a frame that needs no metadata. Its commands now take this frame's route."""
    radio = radio_of(transaction, arrival, frame)
    meter = paired_meter(transaction, radio) or inventoried_meter(
        transaction, arrival.tenant, frame.transponder
    )
    if meter is None:
        raise NotReadyError(Lack.SETUP)
    if radio.heard(arrival) != transaction.get(RADIOS, RADIOS.key(radio)):
        transaction.put(RADIOS, radio.heard(arrival))
    return meter


def take_setup(transaction: Transaction, arrival: Arrival, frame: Frame, setup: Setup) -> None:
    """The inventory's word on a transponder beats the meter's own."""
    radio = radio_of(transaction, arrival, frame).heard(arrival)
    meter = inventoried_meter(transaction, arrival.tenant, frame.transponder)
    meter = meter or _introduce(transaction, arrival, frame, setup)
    if radio.setup_at is None or frame.time >= radio.setup_at:
        radio = replace(radio, setup=setup, setup_at=frame.time)
    transaction.put(RADIOS, radio.paired(meter.meter_no))


def _introduce(transaction: Transaction, arrival: Arrival, frame: Frame, setup: Setup) -> Meter:
    rules = settings.of(arrival.tenant)
    meter = transaction.get(METERS, meter_key(arrival.tenant, setup.meter_no)) or replace(
        new_meter(setup.meter_no, rules),
        lifecycle=Lifecycle.UNKNOWN,
        service_type=setup.service_type,
    )
    meter = with_details(meter, MeterDetails(transponder_id=str(frame.transponder)), rules)
    return meters.save(transaction, Actor(f"collector {arrival.collector}", arrival.tenant), meter)


def take_metadata(
    transaction: Transaction, arrival: Arrival, frame: Frame, metadata: Metadata
) -> None:
    radio = radio_of(transaction, arrival, frame).heard(arrival)
    version = MetadataVersion(arrival.tenant, frame.transponder, metadata)
    known = transaction.get(VERSIONS, VERSIONS.key(version))
    if known is None:
        transaction.put(VERSIONS, version)
    elif known != version:
        raise ConflictError(
            f"Data set {metadata.data_set} already has other metadata of "
            f"{iso(metadata.changed_at)}. A new configuration needs a new change time"
        )
    heard_at = max(frame.time, arrival.received_at)
    data_set = radio.data_set(metadata.data_set).with_version(metadata.changed_at, heard_at)
    transaction.put(RADIOS, radio.with_data_set(metadata.data_set, data_set))
