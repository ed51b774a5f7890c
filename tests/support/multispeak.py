"""What a CIS sends to the meter-reading service, and data for it to find."""

from datetime import timedelta
from decimal import Decimal
from functools import cache

from lxml import etree

from metergate.adapters.events import EVENTS
from metergate.adapters.readings import READINGS, StoredReading
from metergate.adapters.store import put_all
from metergate.domain.events import MeterEvent
from metergate.domain.readings import Reading, Series, tier_of
from metergate.protocols.xml_writer import element, leaf
from metergate.web.soap.operations import SERVICES
from tests.support.messages import NOON, errors, result

HOUR = timedelta(hours=1)
DAY = timedelta(days=1)


@cache
def our_schema(service=0):
    return etree.XMLSchema(etree.fromstring(SERVICES[service].contract().xsd().encode()))


def ask(client, method, **parameters):
    return client.soap(method, *(leaf(name, value) for name, value in parameters.items()))


def on_meters(client, method, *meter_nos, **parameters):
    """Send a method that takes meterNos, and return its errors."""
    numbers = element("meterNos", *(leaf("string", meter_no) for meter_no in meter_nos))
    others = (leaf(name, value) for name, value in parameters.items())
    return errors(client.soap(method, numbers, *others))


def change_meters(client, *meters):
    return errors(client.soap("MeterChangedNotification", element("changedMeters", *meters)))


def remove_meters(client, *meters):
    return errors(client.soap("MeterRemoveNotification", element("removedMeters", *meters)))


def location_xml(location_id, **fields):
    children = (leaf(name, value) for name, value in fields.items())
    return element("serviceLocation", *children, objectID=location_id)


def change_locations(client, *locations):
    changed = element("changedServiceLocations", *locations)
    return errors(client.soap("ServiceLocationChangedNotification", changed))


def header(response):
    return etree.fromstring(response.content).find("{*}Header/*").attrib


def ids(response):
    return [item.get("objectID") for item in result(response)]


def pages(client, method, *, build_j=False, **parameters):
    """Each reply of a paged method. A build j client knows nothing of LastSent."""
    last = None
    while True:
        reply = ask(client, method, **parameters, lastReceived=last)
        yield reply
        if header(reply)["ObjectsRemaining"] == "0":
            return
        last = ids(reply)[-1] if build_j else header(reply)["LastSent"]


def register(quantity, value, time=NOON, unit="kWh", **fields):
    if fields.get("tier"):
        quantity = tier_of(quantity, fields["tier"])
    return Reading(Series.REGISTER, quantity, time, Decimal(value), unit, **fields)


def interval(value, time, **fields):
    value = None if value is None else Decimal(value)
    quantity = "interval_delivered_kwh"
    return Reading(Series.INTERVAL, quantity, time, value, "kWh", seconds=900, **fields)


def store_readings(meter_no, *readings):
    put_all(READINGS, (StoredReading("ACME", meter_no, reading, NOON) for reading in readings))


def store_events(*events):
    put_all(EVENTS, (MeterEvent("ACME", *event) for event in events))


def every_call(time):
    """Arguments for zeep: every method, in an order in which each succeeds.

    E1 is to be installed at L1, with a switch, and readings and a power-down event at `time`.
    """
    period = {"startDate": time - DAY, "endDate": time + DAY}
    one, several = {"meterNo": "E1"}, {"meterNos": {"string": ["E1"]}}
    code = {"eventCode": "Primary power down"}
    new = {
        "deviceClass": "R1",
        "meterNo": "N1",
        "nameplate": {"dials": 5, "form": "2S", "transponderID": "77"},
        "utilityInfo": {"servLoc": "L1"},
    }
    old = {"meterNo": "N2", "nameplate": {"transponderID": "78"}}
    exchange = {
        "outMeterRead": {"meterNo": "N2", "posKWh": 41300},
        "inMeterRead": {"meterNo": "N1", "posKWh": 0},
    }
    location = {"objectID": "L1", "servCity": "Ely", "billingCycle": "7"}
    restored = {"eventTime": time, "outageEventType": "Restoration", "outageLocation": one}
    looks = {"kWhLookBack": 1, "kWLookBack": 1, "kWLookForward": 1}
    return {
        "PingURL": {},
        "GetMethods": {},
        "GetDomainNames": {},
        "GetDomainMembers": {"domainName": "serviceType"},
        "MeterAddNotification": {"addedMeters": {"meter": [new, old]}},
        "MeterChangedNotification": {"changedMeters": {"meter": [new | {"deviceClass": "R2"}]}},
        "ServiceLocationChangedNotification": {
            "changedServiceLocations": {"serviceLocation": [location]}
        },
        "CustomerChangedNotification": {
            "changedCustomers": {"customer": [{"objectID": "C1", "lastName": "Ohm"}]}
        },
        "GetAMRSupportedMeters": {},
        "GetModifiedAMRMeters": {"previousSessionID": "1000000000000000-"},
        "IsAMRMeter": one,
        "InitiateUsageMonitoring": several,
        "CancelUsageMonitoring": several,
        "InitiateDisconnectedStatus": several,
        "CancelDisconnectedStatus": several,
        "InitiatePlannedOutage": several | period,
        "CancelPlannedOutage": several,
        "GetLatestReadingByMeterNo": one,
        "GetLatestReadings": {},
        "GetReadingsByMeterNo": one | period,
        "GetReadingsByDate": period,
        "GetReadingsByBillingCycle": {"billingCycle": "7", "billingDate": time, **looks},
        "GetHistoryLogByMeterNo": one | period,
        "GetHistoryLogsByMeterNoAndEventCode": one | code | period,
        "GetHistoryLogsByDate": period,
        "GetHistoryLogsByDateAndEventCode": code | period,
        "InitiateMeterReadByMeterNumber": several | {"expirationTime": 60},
        "InitiateOutageDetectionEventRequest": several
        | {"requestDate": time, "expirationTime": 60},
        "ODEventNotification": {"ODEvents": {"outageDetectionEvent": [restored]}},
        "GetSupportedReadingTypes": {},
        "GetLatestReadingByMeterNoAndType": one | {"readingType": "Load"},
        "GetLatestReadingByType": {"readingType": "TOU"},
        "GetReadingsByMeterNoAndType": one | period | {"readingType": "Interval"},
        "GetReadingsByDateAndType": period | {"readingType": "Register"},
        "InitiateMeterReadByMeterNoAndType": one | {"readingType": "Load", "expirationTime": 60},
        "EstablishMeterGroup": {"meterGroup": {"groupName": "G", "meterList": {"meterID": ["E1"]}}},
        "InsertMeterInMeterGroup": {"meterNumbers": {"string": ["N1"]}, "meterGroupID": "G"},
        "RemoveMetersFromMeterGroup": {"meterNumbers": {"string": ["N1"]}, "meterGroupID": "G"},
        "InitiateGroupMeterRead": {"meterGroupName": "G", "expirationTime": 60},
        "GetLatestMeterReadingsByMeterGroup": {"meterGroupID": "G"},
        "DeleteMeterGroup": {"meterGroupID": "G"},
        "InitiateDemandReset": {"meterIDs": {"meterIdentifier": [one]}, "expirationTime": 60},
        "GetCDSupportedMeters": {},
        "GetModifiedCDMeters": {"previousSessionID": "1000000000000000-"},
        "GetCDMeterState": one,
        "InitiateConnectDisconnect": {
            "cdEvents": {"connectDisconnectEvent": [one | {"loadActionCode": "Disconnect"}]},
            "expirationTime": 60,
        },
        "InitiateArmCDDevice": {"states": {"CDState": [one]}, "expirationTime": 60},
        "InitiateCDStateRequest": {"states": {"CDState": [one]}, "expirationTime": 60},
        "MeterRemoveNotification": {"removedMeters": {"meter": [{"meterNo": "N1"}]}},
        "MeterExchangeNotification": {"meterChangeout": {"meterExchange": [exchange]}},
        "MeterRetireNotification": {"retiredMeters": {"meter": [{"meterNo": "N2"}]}},
    }
