"""How each version of MultiSpeak spells the same things. A use case knows no more of versions."""

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from metergate.domain.customers import CustomerDetails
from metergate.domain.events import EventCode, MeterEvent
from metergate.domain.exchanges import Exchange
from metergate.domain.frozen import frozen
from metergate.domain.locations import LocationDetails
from metergate.domain.meter_details import MeterDetails
from metergate.domain.meters import Meter
from metergate.domain.readings import Reading
from metergate.domain.settings import Settings
from metergate.protocols.multispeak import (
    history_logs,
    locations,
    meter_events,
    meter_reads,
    meters,
)
from metergate.protocols.multispeak.envelope import Version, array
from metergate.protocols.multispeak.v41 import locations as locations41
from metergate.protocols.multispeak.v41 import meters as meters41
from metergate.protocols.multispeak.v41 import readings as readings41
from metergate.protocols.xml_reader import Node
from metergate.protocols.xml_writer import Xml, leaf


class ReadingWriter(Protocol):
    def __call__(
        self, meter: Meter, readings: Sequence[Reading], *, tiers: bool
    ) -> list[Xml | None]: ...


@frozen
class Codec:
    meter: str
    """The element that names one meter."""
    meter_list: tuple[str, str]
    """The parameter that names several, and its items."""
    reading: str
    objects: Callable[[Node, str, str], list[Node]]
    """The meters or exchanges in a parameter: from its parent, its name, and which of the two."""
    nesting: Callable[[str], tuple[str, ...]]
    """The elements that hold one of those."""
    read_meter: Callable[[Node], MeterDetails]
    read_exchange: Callable[[Node], Exchange]
    outgoing_meter: Callable[[Node], str | None]
    read_service_location: Callable[[Node], LocationDetails]
    read_customer: Callable[[Node], CustomerDetails]
    read_event_code: Callable[[Node, Settings], EventCode]
    write_meter_id: Callable[[str], Xml | None]
    write_meter: Callable[[Meter, str], Xml]
    write_meters: Callable[[Sequence[Xml]], Sequence[Xml]]
    write_reading: ReadingWriter
    write_event: Callable[[MeterEvent, Settings], Xml]
    write_history_log: Callable[[str, str, Iterable[Xml]], Xml]


def _item(noun: str) -> str:
    return noun[0].lower() + noun[1:]


_V30 = Codec(
    meter="meterNo",
    meter_list=("meterNos", "string"),
    reading="meterRead",
    objects=lambda parent, name, noun: array(parent, name, _item(noun)),
    nesting=lambda noun: (_item(noun),),
    read_meter=meters.read_meter,
    read_exchange=meters.read_exchange,
    outgoing_meter=lambda exchange: exchange.text("outMeterRead", "meterNo"),
    read_service_location=locations.read_service_location,
    read_customer=locations.read_customer,
    read_event_code=lambda node, _: history_logs.read_event_code(node),
    write_meter_id=lambda meter_no: leaf("meterNo", meter_no),
    write_meter=meters.write_meter,
    write_meters=list,
    write_reading=meter_reads.write_meter_read,
    write_event=lambda event, _: history_logs.write_event(event),
    write_history_log=history_logs.write_history_log,
)
_V41 = Codec(
    meter="meterID",
    meter_list=("meterIDs", "meterID"),
    reading="meterReading",
    objects=meters41.by_service,
    nesting=lambda noun: (f"electric{noun}s", f"electric{noun}"),
    read_meter=meters41.read_meter,
    read_exchange=readings41.read_exchange,
    outgoing_meter=lambda exchange: readings41.meter_in(exchange, "outMeterReading"),
    read_service_location=locations41.read_service_location,
    read_customer=locations41.read_customer,
    read_event_code=meter_events.read_meter_event,
    write_meter_id=meters41.write_meter_id,
    write_meter=meters41.write_meter,
    write_meters=meters41.write_meters,
    write_reading=readings41.write_meter_reading,
    write_event=meter_events.write_logged_event,
    write_history_log=meter_events.write_log,
)


def codec_of(version: Version) -> Codec:
    return _V30 if version is Version.V30 else _V41
