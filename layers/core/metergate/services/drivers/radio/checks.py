"""What a radio has to say about why its meter's data is missing."""

from datetime import datetime
from itertools import islice

from metergate.adapters import radios
from metergate.adapters.collectors import COLLECTORS, collector_key
from metergate.adapters.store import Transaction
from metergate.domain.devices import DeviceRef
from metergate.domain.diagnosis import (
    MAX_COUNTED,
    DeviceReport,
    Evidence,
    Finding,
    Stage,
    counted,
    many,
)
from metergate.domain.esm.radios import PingState, Radio
from metergate.domain.meters import Lifecycle
from metergate.domain.settings.esm import PING_ONLY_INSTALLED, SUPPRESS_PING
from metergate.services.devices import history_of


def report(device: DeviceRef, seen: Evidence) -> DeviceReport:
    whose = (seen.meter.tenant, int(device.id))
    radio = radios.RADIOS.get(radios.radio_key(*whose))
    if radio is None:
        return DeviceReport({})
    advice = _about_pings(radio, seen)
    findings = {
        Stage.PREREQUISITES: _prerequisites(radio, seen, advice),
        Stage.METADATA: _metadata(radio, seen, advice),
    }
    collector = COLLECTORS.get(collector_key(radio.tenant, radio.collector))
    if collector and collector.token_hash is None:
        findings[Stage.DEVICE] = (
            f"The token of its collector, {radio.collector}, is revoked.",
            "Issue a new token, and give it to the collector.",
        )
    if held := sum(1 for _ in islice(radios.held_for(*whose), MAX_COUNTED)):
        finding = f"The holding table has {counted(held, 'message')} that cannot be read yet."
        findings[Stage.HOLDING_TABLE] = finding, advice
    history = history_of(Transaction(), radio.tenant, device)
    for since in (each.since for each in history.holds_within(seen.span) if each.since):
        named = next(each.meter_no for each in history.changes if each.time == since)
        findings[Stage.DEVICE] = (
            f"Transponder {device.id} said at {seen.local(since)} that it is in meter {named}, "
            "so its data is held.",
            "Record the meter exchange. If there was none, give this meter the transponder again.",
        )
        held = held or 1
    return DeviceReport(findings, f"Ping the meter, and check collector {radio.collector}.", held)


def _prerequisites(radio: Radio, seen: Evidence, advice: str) -> Finding:
    if setup := radio.setup:
        return (
            f"Its tenant, time zone ({seen.zone}), type ({setup.meter_type}) and transmit rate "
            f"({setup.transmit_seconds:,} s) are known."
        ), None
    return "The meter has not told us its type and transmit rate.", advice


def _metadata(radio: Radio, seen: Evidence, advice: str) -> Finding:
    versions: list[datetime] = []
    for number, data_set in radio.data_sets.items():
        if not data_set.versions:
            return f"There is no metadata to read data set {number} with.", advice
        if changed_at := data_set.end_of(data_set.versions[-1]):
            return (
                f"The meter was reprogrammed by {seen.local(changed_at)}, "
                f"and the new metadata of data set {number} has not come."
            ), advice
        versions += data_set.versions
    if not versions:
        return "None has been needed yet.", None
    return f"The metadata in force dates from {seen.local(max(versions))}.", None


def _about_pings(radio: Radio, seen: Evidence) -> str:
    if seen.rules[SUPPRESS_PING]:
        return f"Metadata pings are switched off. Set {SUPPRESS_PING.name} to false, or send one."
    if seen.rules[PING_ONLY_INSTALLED] and seen.meter.lifecycle is not Lifecycle.INSTALL:
        return f"Install the meter: no other is pinged while {PING_ONLY_INSTALLED.name} is true."
    for ping in radios.pings_of(radio.tenant, radio.transponder):
        if ping.state is PingState.WAITING:
            return f"Wait: a metadata ping is under way. It next acts at {seen.local(ping.due_at)}."
        if ping.state is PingState.FAILED:
            requests = many(ping.attempts, "request")
            return f"{requests} went unanswered. Check the collector, then send a metadata ping."
    return "Send a metadata ping."
