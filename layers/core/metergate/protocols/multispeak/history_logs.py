"""The MultiSpeak 3.0 `historyLog` type."""

from collections.abc import Iterable

from metergate.domain.events import MULTISPEAK_CODES, MeterEvent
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


def write_history_log(object_id: str, meter_no: str, events: Iterable[Xml]) -> Xml:
    return element(
        "historyLog", leaf("meterID", meter_no), element("eventList", *events), objectID=object_id
    )
