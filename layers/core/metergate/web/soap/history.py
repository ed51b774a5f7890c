"""MultiSpeak methods that return meters' history logs."""

from collections.abc import Iterator
from itertools import groupby

from metergate.adapters.events import events_across, events_of
from metergate.domain.errors import InvalidError
from metergate.domain.events import EventCode
from metergate.domain.settings.meters import MAX_RESULTS, TIME_ZONE
from metergate.protocols.multispeak.cursors import read_cursor, write_cursor
from metergate.protocols.xml_writer import Xml
from metergate.services import meters, settings
from metergate.web.soap import paging
from metergate.web.soap.call import Call, Result


def get_history_log_by_meter_no(call: Call, code: EventCode | None = None) -> Result:
    meter = meters.get(call.actor().tenant, call.meter_no())
    rules, codec = settings.of(meter.tenant), call.codec
    period = call.period(meter.zone_name(rules))
    found = events_of(meter.tenant, meter.meter_no, *period)
    written = (codec.write_event(e, rules) if code in (None, e.code) else None for e in found)
    events = paging.whole(written, "GetHistoryLogsByDate")
    log = codec.write_history_log(meter.meter_no, meter.meter_no, events)
    return Result([log] if events else [])


def get_history_logs_by_meter_no_and_event_code(call: Call) -> Result:
    return get_history_log_by_meter_no(call, _event_code(call))


def get_history_logs_by_date(call: Call, code: EventCode | None = None) -> Result:
    """Oldest first: one historyLog for each meter and instant."""
    rules, codec = settings.of(call.actor().tenant), call.codec
    start, end = call.period(rules[TIME_ZONE])
    cursor = call.optional("lastReceived")
    found = events_across(
        rules.tenant, start, end, after=read_cursor(cursor)[::-1] if cursor else None
    )

    def entries() -> Iterator[tuple[str, Xml | None]]:
        for (meter_no, time), group in groupby(found, lambda event: (event.meter_no, event.time)):
            object_id = write_cursor(meter_no, time)
            events = [codec.write_event(e, rules) for e in group if code in (None, e.code)]
            yield (
                object_id,
                codec.write_history_log(object_id, meter_no, events) if events else None,
            )

    def placeholder(cursor: str) -> Xml:
        return codec.write_history_log(cursor, read_cursor(cursor)[0], ())

    page = paging.fill(entries(), rules[MAX_RESULTS], placeholder=placeholder)
    return Result(page.items, header=page.header(page.last))


def get_history_logs_by_date_and_event_code(call: Call) -> Result:
    return get_history_logs_by_date(call, _event_code(call))


def _event_code(call: Call) -> EventCode:
    node = call.message.body.find("eventCode")
    if node is None or not (node.text() or node.element.attrib):
        raise InvalidError("Missing required property eventCode")
    return call.codec.read_event_code(node, settings.of(call.actor().tenant))
