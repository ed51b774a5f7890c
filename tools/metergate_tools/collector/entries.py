"""What every `[[meter]]` has, whatever its driver."""

from dataclasses import dataclass

from metergate.domain.errors import InvalidError
from metergate.domain.text import checked_text
from metergate.protocols.esm.wire import MAX_TEXT_LENGTH
from metergate_tools.collector.sections import Section
from metergate_tools.collector.sources import ByteSource, read_source
from metergate_tools.collector.times import DAY


@dataclass(frozen=True, slots=True)
class MeterEntry:
    meter_no: str
    transponder: int
    driver: str
    source: ByteSource
    interval: int
    """Seconds between the readings that are taken."""


def read_entry(section: Section, driver: str, baud: int) -> MeterEntry:
    try:
        meter_no = checked_text("", section.text("meter_no"), MAX_TEXT_LENGTH)
    except InvalidError as error:
        raise section.error("meter_no", str(error).strip()) from None
    transponder = section.number("transponder", 0, 2**53 - 1)
    interval = section.number("interval", 60, DAY, 900)
    if DAY % interval:
        raise section.error("interval", f"of {interval} seconds does not divide a day")
    return MeterEntry(meter_no, transponder, driver, read_source(section, baud), interval)
