"""The names and types of parameters in each version, for one table of operations to serve both."""

from collections.abc import Mapping

from metergate.domain.access import Permission
from metergate.domain.frozen import frozen

GET = (Permission.GET_METER,)
UPDATE = (Permission.UPDATE_METER,)
READ = (Permission.GET_METER_READ,)

PERIOD = {"startDate": "dateTime!", "endDate": "dateTime!"}
PAGED = {"lastReceived": "string"}
SINCE_SESSION = {"previousSessionID": "string"} | PAGED
REPLY_TO = {"responseURL": "string", "transactionID": "string"}
FORMAT = {"formattedBlockTemplateName": "string", "fieldName": "ArrayOfString"}


@frozen
class Terms:
    by_meter: str
    """How the name of a method about one meter ends."""
    read_now: str
    meter: Mapping[str, str]
    meter_list: Mapping[str, str]
    expiry: Mapping[str, str]
    event_code: Mapping[str, str]
    meters: str
    exchanges: str
    reading: str
    readings: str

    @property
    def answered_later(self) -> dict[str, str]:
        return {**REPLY_TO, **self.expiry}


V30 = Terms(
    by_meter="ByMeterNo",
    read_now="InitiateMeterReadByMeterNumber",
    meter={"meterNo": "string"},
    meter_list={"meterNos": "ArrayOfString"},
    expiry={"expirationTime": "float"},
    event_code={"eventCode": "eventCode!"},
    meters="ArrayOfMeter",
    exchanges="ArrayOfMeterExchange",
    reading="meterRead",
    readings="ArrayOfMeterRead",
)
V41 = Terms(
    by_meter="ByMeterID",
    read_now="InitiateMeterReadingsByMeterID",
    meter={"meterID": "meterID"},
    meter_list={"meterIDs": "ArrayOfMeterID"},
    expiry={"expTime": "expirationTime"},
    event_code={"eventCode": "meterEvent"},
    meters="meters",
    exchanges="meterExchanges",
    reading="meterReading",
    readings="ArrayOfMeterReading",
)
