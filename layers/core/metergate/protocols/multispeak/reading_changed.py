"""ReadingChangedNotification."""

from collections.abc import Mapping

from metergate.domain.notifications import ReadResult
from metergate.domain.settings import Settings
from metergate.protocols.multispeak.calls import SoapRequest
from metergate.protocols.multispeak.meter_reads import write_meter_read
from metergate.protocols.xml_writer import Xml, element, leaf


def write_reading_changed(
    results: Mapping[str, ReadResult], transaction_id: str | None, settings: Settings
) -> SoapRequest:
    """`results` is by notification id. Build j has no transactionID, so none is made up."""
    reads = element("changedMeterReads", *(_read(*entry, settings) for entry in results.items()))
    return SoapRequest("ReadingChangedNotification", (reads, leaf("transactionID", transaction_id)))


def _read(notification_id: str, result: ReadResult, settings: Settings) -> Xml:
    meter = result.meter
    content = (
        write_meter_read(meter, result.readings, tiers=meter.is_billed_by_tier(settings))
        if result.readings
        else [leaf("meterNo", meter.meter_no), leaf("deviceID", meter.device_id)]
    )
    return element("meterRead", *content, objectID=notification_id, errorString=result.error)
