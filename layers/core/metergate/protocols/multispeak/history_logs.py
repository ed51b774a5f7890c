"""The MultiSpeak 3.0 `historyLog` type."""

from collections.abc import Iterable

from metergate.domain.errors import InvalidError
from metergate.domain.events import MULTISPEAK_CODES, EventCode, MeterEvent
from metergate.domain.text import member_named, shown
from metergate.protocols.xml_reader import Node
from metergate.protocols.xml_writer import Xml, element, leaf


def write_event(event: MeterEvent) -> Xml:
    """An event for which the schema has no code is named in its argument."""
    has_code = event.code in MULTISPEAK_CODES
    words = ": ".join(filter(None, (event.code, event.argument)))
    return element(
        "event",
        leaf("dateTime", event.time),
        leaf("eventCode", event.code if has_code else None),
        leaf("argument", event.argument if has_code else words),
    )


def read_event_code(node: Node) -> EventCode:
    try:
        return member_named(EventCode, "eventCode", node.text() or "")
    except InvalidError:
        raise InvalidError(
            f"eventCode {shown(node.text() or '')} is not known. "
            "GetDomainMembers lists the domain eventCode"
        ) from None


def write_history_log(object_id: str, meter_no: str, events: Iterable[Xml]) -> Xml:
    return element(
        "historyLog", leaf("meterID", meter_no), element("eventList", *events), objectID=object_id
    )
