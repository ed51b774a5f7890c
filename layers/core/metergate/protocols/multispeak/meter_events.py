"""The `meterEvent` type, in which an event has an IEC 61968-9 code of four numbers."""

from collections.abc import Iterable, Mapping

from metergate.domain.errors import InvalidError
from metergate.domain.events import EventCode, MeterEvent
from metergate.domain.notifications import EventReport
from metergate.domain.settings import Settings
from metergate.domain.settings.multispeak import EVENT_NUMBERS, event_named
from metergate.domain.text import shown
from metergate.protocols.multispeak.calls import SoapRequest
from metergate.protocols.multispeak.envelope import Edition
from metergate.protocols.multispeak.meters import write_extensions
from metergate.protocols.multispeak.v41.meters import write_meter_id
from metergate.protocols.xml_reader import Node
from metergate.protocols.xml_writer import Xml, element, leaf

_PARTS = ("domain", "domainPart", "type", "index")
_NUMBERS = {
    EventCode.PRIMARY_POWER_DOWN: "3.26.0.85",
    EventCode.PRIMARY_POWER_UP: "3.26.0.216",
    EventCode.TAMPER_ATTEMPT_DETECTED: "3.12.0.257",
    EventCode.LOW_BATTERY_DETECTED: "3.2.22.150",
    EventCode.CLOCK_ERROR_DETECTED: "3.36.0.79",
    EventCode.RELAY_OPENED: "3.31.0.68",
    EventCode.RELAY_CLOSED: "3.31.0.42",
    # The standard's editions number events differently. A CIS expects this one as Yukon sends it.
    EventCode.DEMAND_RESET_OCCURRED: "3.8.6.214",
}


def event_numbers(rules: Settings) -> dict[EventCode, str]:
    pairs = (each.split("=") for each in rules[EVENT_NUMBERS])
    return _NUMBERS | {event_named(name): number for name, number in pairs}


def write_meter_event(event: MeterEvent, rules: Settings) -> Xml | None:
    """Its text is the event's name, which is all that one without a code has."""
    number = event_numbers(rules).get(event.code)
    parts = dict(zip(_PARTS, number.split("."), strict=True)) if number else {}
    return leaf("meterEvent", event.code, **parts, value=event.argument, codeString=number)


def read_meter_event(node: Node, rules: Settings) -> EventCode:
    parts = ".".join(filter(None, map(node.attribute, _PARTS)))
    spellings = list(filter(None, (parts, node.attribute("codeString"), node.text())))
    known = {code.casefold(): code for code in EventCode}
    known |= {number: code for code, number in event_numbers(rules).items()}
    for spelling in spellings:
        if code := known.get(spelling.casefold()):
            return code
    raise InvalidError(
        f"eventCode {shown(' '.join(spellings))} is not known. Send a code such as 3.26.0.85, "
        "or a name from the domain eventCode of GetDomainMembers"
    )


def write_logged_event(event: MeterEvent, rules: Settings) -> Xml:
    """An entry of a 4.1 history log."""
    return element(
        "event",
        leaf("dateTime", event.time),
        write_meter_event(event, rules),
        leaf("argument", event.argument),
    )


def write_log(object_id: str, meter_no: str, events: Iterable[Xml]) -> Xml:
    content = write_meter_id(meter_no), element("eventList", *events)
    return element("historyLog", *content, objectID=object_id)


def write_event_notification(
    reports: Mapping[str, EventReport], transaction_id: str | None, rules: Settings
) -> SoapRequest:
    """Before 4.1.4 there is no transactionID, so it is an extension, as Eaton's Yukon sends it."""
    edition = Edition(next(iter(reports.values())).asked_in)
    is_3 = edition is Edition.V30
    events = sorted((e for each in reports.values() for e in each.events), key=lambda e: e.time)
    instances = (
        element(
            "eventInstance",
            leaf("meterNo", each.meter_no) if is_3 else None,
            leaf("meterID", each.meter_no) if is_3 else write_meter_id(each.meter_no),
            write_meter_event(each, rules),
            leaf("timeStamp", each.time),
        )
        for each in events
    )
    listed = element(
        "events",
        None if edition is Edition.V41 else write_extensions(transactionId=transaction_id),
        element("eventinstances" if is_3 else "eventInstances", *instances),
        objectID=next(iter(reports)) if len(reports) == 1 else None,
        errorString="; ".join(each.error for each in reports.values() if each.error) or None,
    )
    transaction = leaf("transactionID", transaction_id) if edition is Edition.V41 else None
    return SoapRequest("MeterEventNotification", (listed, transaction), edition)
