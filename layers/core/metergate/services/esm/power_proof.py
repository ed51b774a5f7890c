"""Closing an outage whose power-up was lost, when another frame proves that the power is back.

That a frame arrives proves nothing: a radio may have a battery, and a collector keeps old data.
"""

from dataclasses import replace
from datetime import datetime

from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.power import POWER_STATES, power_key
from metergate.adapters.radios import RADIOS, VERSIONS, version_key
from metergate.adapters.store import Transaction
from metergate.domain.esm import messages as m
from metergate.domain.events import EventCode
from metergate.domain.power import Power, PowerEvent
from metergate.protocols.esm.payload import read_samples
from metergate.services import power
from metergate.services.esm import radios


def follow(transaction: Transaction, arrival: m.Arrival, frame: m.Frame) -> None:
    """Call it once the frame's own handler has taken it."""
    radio = radios.radio_of(transaction, arrival, frame)
    if not (radio.dark or isinstance(frame.message, m.PowerChange | m.PowerAnswer)):
        return
    tenant = arrival.tenant
    meter_no = radios.history(transaction, tenant, frame.transponder).meter_at(frame.time) or ""
    meter = transaction.get(METERS, meter_key(tenant, meter_no)) if meter_no else None
    state = transaction.get(POWER_STATES, power_key(tenant, meter_no)) if meter else None
    is_dark = state is not None and not state.powered
    if meter and state and is_dark:
        # Both times are by the meter's own clock, right or wrong.
        last = state.observations[-1]
        times = _times_with_power(transaction, tenant, frame)
        if proofs := [time for time in times if time > (last.stamped or last.time)]:
            event = PowerEvent(meter_no, min(proofs), Power.ON).heard(arrival.received_at)
            power.record(
                transaction, meter, event, pinged=True, announce=True, how="found by its data"
            )
            is_dark = False
    if is_dark != radio.dark:
        transaction.put(RADIOS, replace(radio, dark=is_dark))


def _times_with_power(transaction: Transaction, tenant: str, frame: m.Frame) -> list[datetime]:
    match frame.message:
        case m.RegisterRead(read_at=time) | m.ReadAnswer(read=m.RegisterRead(read_at=time)):
            return [time]
        case m.Events(events=events):
            downs = [each.time for each in events if each.code is EventCode.PRIMARY_POWER_DOWN]
            ups = [each.time for each in events if each.code is EventCode.PRIMARY_POWER_UP]
            return [up for up in ups if all(down <= up for down in downs)]
        case m.Supervisory() as esm:
            key = version_key(tenant, frame.transponder, esm.data_set, esm.changed_at)
            if version := transaction.get(VERSIONS, key):
                # An interval's start, since the power may have failed again before its end.
                channels = read_samples(esm, version.metadata).intervals.values()
                used = {at for counts in channels for at, count in enumerate(counts) if count}
                return [esm.end - version.metadata.step * (esm.count - at) for at in used]
    return []
