"""What a CIS sends in MultiSpeak 4.1."""

from metergate.protocols.multispeak.envelope import Edition, Soap, write_envelope
from metergate.protocols.xml_writer import element, leaf
from tests.support.multispeak import DAY

PATH = "/multispeak/v4"


def soap41(client, method, *parameters, namespace=Edition.V41.namespace, **header):
    login = {"UserID": client.connection.user, "Pwd": client.connection.password}
    head = element("MultiSpeakMsgHeader", xmlns=namespace, **login, **header)
    body = write_envelope(Soap.V11, head, element(method, *parameters, xmlns=namespace))
    return client.send("POST", PATH, content=body)


def meter_id(meter_no, **attributes):
    return leaf("meterID", "ACME.Electric.17", meterNo=meter_no, **attributes)


def meter_ids(*meter_nos):
    return element("meterIDs", *map(meter_id, meter_nos))


def every_call_4_1(time):
    """As `every_call`, in 4.1, less outage detection."""

    def named(meter_no):
        return {"_value_1": "", "meterNo": meter_no}

    def electric(*meters):
        return {"electricMeters": {"electricMeter": list(meters)}}

    def exchange(old, new):
        def read(meter_no, value):
            values = [{"units": "kWh", "value": value, "fieldName": "posKWh"}]
            return {"meterID": named(meter_no), "readingValues": {"readingValue": values}}

        order = {"outMeterReading": read(old, "41300.5"), "inMeterReading": read(new, "0")}
        return {"electricMeterExchanges": {"electricMeterExchange": [order]}}

    period = {"startDate": time - DAY, "endDate": time + DAY}
    one, several = {"meterID": named("E1")}, {"meterIDs": {"meterID": [named("E1")]}}
    code = {"eventCode": {"_value_1": "", "codeString": "3.26.0.85"}}
    later = {"expTime": {"_value_1": 1, "units": "Minutes"}}
    new = {
        "meterNo": "N1",
        "moduleList": {"module": [{"deviceClass": "R1"}]},
        "utilityInfo": {"serviceLocationID": "L1"},
        "electricNameplate": {"dials": 5, "form": "2S", "multiplier": 40},
        "meterCommAddress": "77",
    }
    others = [{"meterNo": f"N{n}", "meterCommAddress": f"8{n}"} for n in (2, 3, 4)]
    water = {"waterMeters": {"waterMeter": [{"meterNo": "W1", "meterCommAddress": "90"}]}}
    location = {
        "objectID": "L1",
        "serviceAddress": {"city": "Ely"},
        "electricServiceList": {"electricService": [{"billingCycle": "7"}]},
    }
    fields = {"string": ["posKWh", "maxDemand", "kVAr", "voltage", "intervalPosKWh"]}
    service = {"serviceType": "Electric"}
    newcomer = {"meterIDs": {"meterID": [named("N1")]}, "meterGroupID": "G"}
    looks = {"kWhLookBack": 1, "kWLookBack": 1, "kWLookForward": 1}
    return {
        "PingURL": {},
        "GetMethods": {},
        "GetDomainNames": {},
        "GetDomainMembers": {"domainName": "serviceType"},
        "MeterAddNotification": {"addedMeters": electric(new, *others) | water},
        "MeterChangedNotification": {"changedMeters": electric(new)},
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
        "GetLatestReadingByMeterID": one,
        "GetLatestReadings": {},
        "GetReadingsByMeterID": one | period,
        "GetReadingsByDate": period,
        "GetReadingsByBillingCycle": {"billingCycle": "7", "billingDate": time, **looks},
        "GetHistoryLogByMeterID": one | period,
        "GetHistoryLogsByMeterIDAndEventCode": one | code | period,
        "GetHistoryLogsByDate": period,
        "GetHistoryLogsByDateAndEventCode": code | period,
        "InitiateMeterReadingsByMeterID": several | later,
        "GetSupportedFieldNames": {},
        "GetLatestReadingByMeterIDAndFieldName": one | {"fieldName": fields},
        "GetLatestReadingByFieldName": {"formattedBlockTemplateName": "Load"},
        "GetReadingsByMeterIDAndFieldName": one | period | {"fieldName": fields},
        "GetReadingsByDateAndFieldName": period,
        "InitiateMeterReadingsByFieldName": several | {"fieldNames": fields},
        "EstablishMeterGroup": service
        | {"meterGroup": {"groupName": "G", "meterList": several["meterIDs"]}},
        "InsertMeterInMeterGroup": newcomer,
        "RemoveMetersFromMeterGroup": newcomer,
        "InitiateGroupMeterReading": service | {"meterGroupName": "G"},
        "GetLatestMeterReadingsByMeterGroup": service | {"meterGroupID": "G"},
        "DeleteMeterGroup": service | {"meterGroupID": "G"},
        "InitiateDemandReset": several | later,
        "GetCDSupportedMeters": {},
        "GetModifiedCDMeters": {"previousSessionID": "1000000000000000-"},
        "GetCDMeterState": one,
        "IsCDSupported": {"location": one},
        "InitiateConnectDisconnect": later
        | {"cdEvents": {"connectDisconnectEvent": [one | {"loadActionCode": "Disconnect"}]}},
        "InitiateArmCDDevice": {"states": {"CDState": [one]}},
        "InitiateCDStateRequest": {"states": {"CDState": [one]}},
        "MeterRemoveNotification": {"removedMeters": electric({"meterNo": "N1"}, others[2])},
        "MeterExchangeNotification": {"meterChangeout": exchange("N2", "N1")},
        "InitiateMeterExchange": {"exchanges": exchange("N3", "N4")},
        "MeterRetireNotification": {"retiredMeters": electric({"meterNo": "N2"})},
    }
