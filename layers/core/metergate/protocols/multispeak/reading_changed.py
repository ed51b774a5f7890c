"""ReadingChangedNotification."""

from collections.abc import Mapping

from metergate.domain.notifications import ReadResult
from metergate.domain.settings import Settings
from metergate.protocols.multispeak.calls import SoapRequest
from metergate.protocols.multispeak.codecs import Codec, codec_of
from metergate.protocols.multispeak.envelope import Edition
from metergate.protocols.xml_writer import Xml, element, leaf


def write_reading_changed(
    results: Mapping[str, ReadResult], transaction_id: str | None, settings: Settings
) -> SoapRequest:
    """`results` is by notification id. Build j has no transactionID, so none is made up."""
    edition = Edition(next((each.asked_in for each in results.values()), "3.0"))
    reads = (_read(codec_of(edition.version), *entry, settings) for entry in results.items())
    parameters = element("changedMeterReads", *reads), leaf("transactionID", transaction_id)
    return SoapRequest("ReadingChangedNotification", parameters, edition)


def _read(codec: Codec, notification_id: str, result: ReadResult, settings: Settings) -> Xml:
    meter = result.meter
    content = (
        codec.write_reading(meter, result.readings, tiers=meter.is_billed_by_tier(settings))
        if result.readings
        else [codec.write_meter_id(meter.meter_no), leaf("deviceID", meter.device_id)]
    )
    return element(codec.reading, *content, objectID=notification_id, errorString=result.error)
