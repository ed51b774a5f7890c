"""Outage detection's two messages, in 3.0 and 4.1."""

import math
from collections.abc import Mapping
from datetime import datetime, tzinfo

from metergate.domain.errors import InvalidError
from metergate.domain.power import Power, PowerEvent
from metergate.domain.remote_pings import RemotePing
from metergate.domain.settings import Settings
from metergate.domain.settings.outages import AS_ASKED, OMS_VERSION, OMS_WORDS
from metergate.domain.times import parse_time
from metergate.protocols.multispeak.calls import SoapRequest
from metergate.protocols.multispeak.envelope import Edition, Version
from metergate.protocols.xml_reader import Node
from metergate.protocols.xml_writer import Xml, element, leaf

_MEANINGS = {
    "PowerOff": Power.OFF,
    "Outage": Power.OFF,
    "PowerOn": Power.ON,
    "Restoration": Power.ON,
    "NoResponse": Power.NO_RESPONSE,
    "Instantaneous": Power.BLINKED,
}


def read_meter_id(node: Node) -> str:
    """In 4.1 the number is in @meterNo, and the text may be empty or something else."""
    return node.attribute("meterNo") or node.text() or node.attribute("objectID") or ""


def meter_of(event: Node) -> str:
    """Empty if the event names none. Some head-ends name it only as the detecting device."""
    named = event.find("outageLocation", "meterID") or event.find("outageLocation", "meterNo")
    device = event.text("outageDetectionDeviceID") or event.text("outageDetectDeviceID")
    return (read_meter_id(named) if named else None) or device or ""


def read_event(event: Node, zone: tzinfo) -> PowerEvent:
    time, word = event.text("eventTime"), event.text("outageEventType")
    if not (meter_no := meter_of(event)):
        raise InvalidError("Invalid Meter ID. The outageLocation names no meter")
    if time is None or word is None:
        raise InvalidError(
            f"Missing required property {'outageEventType' if time else 'eventTime'}"
        )
    meaning = _MEANINGS.get(word, Power.UNKNOWN)
    return PowerEvent(meter_no, parse_time("eventTime", time, zone), meaning)


def write_events(
    events: Mapping[str, PowerEvent], transaction_id: str | None, settings: Settings
) -> SoapRequest:
    """ODEventNotification, oldest event first. `events` is by notification id."""
    chosen = settings[OMS_VERSION]
    asked = Edition(next(filter(None, (e.asked_in for e in events.values())), Edition.V41.value))
    edition = asked if chosen in (AS_ASKED, asked.version.value) else Edition(chosen)
    version = edition.version
    off, on = settings[OMS_WORDS].split("/")
    words = {Power.OFF: off, Power.ON: on, Power.NO_RESPONSE: "NoResponse"}
    ordered = sorted(events.items(), key=lambda entry: (entry[1].time, entry[1].power))
    written = (_event(name, each, words[each.power], version) for name, each in ordered)
    parameters = element("ODEvents", *written), leaf("transactionID", transaction_id)
    return SoapRequest("ODEventNotification", parameters, edition)


def write_ping(ping: RemotePing, version: Version, now: datetime) -> SoapRequest:
    """InitiateOutageDetectionEventRequest, with the time that is left."""
    seconds = max(1, math.ceil((ping.answer_by - now).total_seconds()))
    if version is Version.V30:
        meters = element("meterNos", *(leaf("string", meter_no) for meter_no in ping.answers))
        expiry = leaf("expirationTime", seconds)
    else:
        meters = element("meterIDs", *map(_meter_id, ping.answers))
        expiry = leaf("expTime", seconds, units="Seconds")
    parameters = (
        meters,
        leaf("requestDate", ping.asked_at),
        leaf("responseURL", ping.response_url),
        leaf("transactionID", ping.id),
        expiry,
    )
    return SoapRequest("InitiateOutageDetectionEventRequest", parameters, version)


def _event(object_id: str, event: PowerEvent, word: str, version: Version) -> Xml:
    if version is Version.V30:
        device, meter = "outageDetectDevice", leaf("meterNo", event.meter_no)
    else:
        device, meter = "outageDetectionDevice", _meter_id(event.meter_no)
    return element(
        "outageDetectionEvent",
        leaf("eventTime", event.time),
        leaf("outageEventType", word),
        leaf(f"{device}ID", event.meter_no),
        leaf(f"{device}Type", "Meter"),
        element("outageLocation", meter),
        objectID=object_id,
    )


def _meter_id(meter_no: str) -> Xml | None:
    """Peers look for the number in any of three places."""
    return leaf("meterID", meter_no, meterNo=meter_no, objectID=meter_no)
