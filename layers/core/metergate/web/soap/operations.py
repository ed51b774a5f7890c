"""The table of operations. Dispatch, permissions, GetMethods and the WSDL all come from it."""

from functools import partial

from metergate.domain.access import Permission
from metergate.domain.meters import StateChange
from metergate.protocols.multispeak.envelope import Version
from metergate.web.soap import (
    billing_cycle,
    discovery,
    history,
    inquiries,
    meters,
    notifications,
    outage_events,
    readings,
)
from metergate.web.soap.call import Operation, Service

_GET = (Permission.GET_METER,)
_UPDATE = (Permission.UPDATE_METER,)
_READ = (Permission.GET_METER_READ,)
_MONITOR = (Permission.ADD_USAGE_MONITORING,)
_UNMONITOR = (Permission.DELETE_USAGE_MONITORING,)

_METER = {"meterNo": "string"}
_METERS = {"meterNos": "ArrayOfString"}
_CODE = {"eventCode": "eventCode!"}
_PERIOD = {"startDate": "dateTime!", "endDate": "dateTime!"}
_PAGED = {"lastReceived": "string"}
_EITHER_BILLING_FORM = {
    "billingCycle": "string",
    "startDate": "dateTime",
    "endDate": "dateTime",
    "billingDate": "dateTime",
    "kWhLookBack": "int",
    "kWLookBack": "int",
    "kWLookForward": "int",
    "lastReceived": "string",
    "formattedBlockTemplateName": "string",
    "fieldName": "ArrayOfString",
}

_REPLY_TO = {"responseURL": "string", "transactionID": "string"}

_EVERYWHERE = (
    Operation("PingURL", discovery.ping_url),
    Operation("GetMethods", discovery.get_methods, gives="ArrayOfString"),
)


def _outage_detection(meters: dict[str, str], expiry: dict[str, str]) -> tuple[Operation, ...]:
    """The versions differ only in how a ping names its meters and its expiry."""
    return (
        Operation(
            "InitiateOutageDetectionEventRequest",
            inquiries.initiate_outage_detection_event_request,
            (Permission.OUTAGE_DETECTION,),
            meters | {"requestDate": "dateTime!"} | _REPLY_TO | expiry,
        ),
        Operation(
            "ODEventNotification",
            outage_events.od_event_notification,
            (Permission.OUTAGE_DETECTION,),
            {"ODEvents": "ArrayOfOutageDetectionEvent", "transactionID": "string"},
        ),
    )


OPERATIONS = (
    *_EVERYWHERE,
    Operation("GetDomainNames", discovery.get_domain_names, _GET, gives="ArrayOfString"),
    Operation(
        "GetDomainMembers",
        discovery.get_domain_members,
        _GET,
        {"domainName": "string"},
        gives="ArrayOfDomainMember",
    ),
    Operation(
        "GetAMRSupportedMeters", meters.get_amr_supported_meters, _GET, _PAGED, gives="ArrayOfMeter"
    ),
    Operation(
        "GetModifiedAMRMeters",
        meters.get_modified_amr_meters,
        _GET,
        {"previousSessionID": "string"} | _PAGED,
        gives="ArrayOfMeter",
    ),
    Operation("IsAMRMeter", meters.is_amr_meter, _GET, _METER, gives="boolean!"),
    Operation(
        "MeterAddNotification",
        notifications.meter_add_notification,
        (Permission.ADD_METER, Permission.UPDATE_METER),
        {"addedMeters": "ArrayOfMeter"},
    ),
    Operation(
        "MeterChangedNotification",
        notifications.meter_changed_notification,
        _UPDATE,
        {"changedMeters": "ArrayOfMeter"},
    ),
    Operation(
        "MeterRemoveNotification",
        notifications.meter_remove_notification,
        _UPDATE,
        {"removedMeters": "ArrayOfMeter"},
    ),
    Operation(
        "MeterRetireNotification",
        notifications.meter_retire_notification,
        _UPDATE,
        {"retiredMeters": "ArrayOfMeter"},
    ),
    Operation(
        "MeterExchangeNotification",
        notifications.meter_exchange_notification,
        (Permission.ADD_METER, Permission.UPDATE_METER),
        {"meterChangeout": "ArrayOfMeterExchange"},
    ),
    Operation(
        "ServiceLocationChangedNotification",
        notifications.service_location_changed_notification,
        _UPDATE,
        {"changedServiceLocations": "ArrayOfServiceLocation"},
    ),
    Operation(
        "CustomerChangedNotification",
        notifications.customer_changed_notification,
        _UPDATE,
        {"changedCustomers": "ArrayOfCustomer"},
    ),
    Operation(
        "InitiateUsageMonitoring",
        partial(notifications.change_state, StateChange.MOVE_OUT),
        _MONITOR,
        _METERS | _REPLY_TO,
    ),
    Operation(
        "CancelUsageMonitoring",
        partial(notifications.change_state, StateChange.MOVE_IN),
        _UNMONITOR,
        _METERS,
    ),
    Operation(
        "InitiateDisconnectedStatus",
        partial(notifications.change_state, StateChange.DISCONNECT),
        _MONITOR,
        _METERS,
    ),
    Operation(
        "CancelDisconnectedStatus",
        partial(notifications.change_state, StateChange.RECONNECT),
        _UNMONITOR,
        _METERS,
    ),
    Operation(
        "InitiatePlannedOutage", notifications.initiate_planned_outage, _UPDATE, _METERS | _PERIOD
    ),
    Operation("CancelPlannedOutage", notifications.cancel_planned_outage, _UPDATE, _METERS),
    Operation(
        "InitiateMeterReadByMeterNumber",
        inquiries.initiate_meter_read_by_meter_number,
        (Permission.BILLING_PING,),
        _METERS | _REPLY_TO | {"expirationTime": "float"},
    ),
    Operation(
        "GetLatestReadingByMeterNo",
        readings.get_latest_reading_by_meter_no,
        _READ,
        _METER,
        gives="meterRead",
    ),
    Operation(
        "GetLatestReadings", readings.get_latest_readings, _READ, _PAGED, gives="ArrayOfMeterRead"
    ),
    Operation(
        "GetReadingsByMeterNo",
        readings.get_readings_by_meter_no,
        _READ,
        _METER | _PERIOD,
        gives="ArrayOfMeterRead",
    ),
    Operation(
        "GetReadingsByDate",
        readings.get_readings_by_date,
        _READ,
        _PERIOD | _PAGED,
        gives="ArrayOfMeterRead",
    ),
    Operation(
        "GetReadingsByBillingCycle",
        billing_cycle.get_readings_by_billing_cycle,
        _READ,
        _EITHER_BILLING_FORM,
        gives="billingReadings",
    ),
    Operation(
        "GetHistoryLogByMeterNo",
        history.get_history_log_by_meter_no,
        _READ,
        _METER | _PERIOD,
        gives="ArrayOfHistoryLog",
    ),
    Operation(
        "GetHistoryLogsByMeterNoAndEventCode",
        history.get_history_logs_by_meter_no_and_event_code,
        _READ,
        _METER | _CODE | _PERIOD,
        gives="ArrayOfHistoryLog",
    ),
    Operation(
        "GetHistoryLogsByDate",
        history.get_history_logs_by_date,
        _READ,
        _PERIOD | _PAGED,
        gives="ArrayOfHistoryLog",
    ),
    Operation(
        "GetHistoryLogsByDateAndEventCode",
        history.get_history_logs_by_date_and_event_code,
        _READ,
        _CODE | _PERIOD | _PAGED,
        gives="ArrayOfHistoryLog",
    ),
    *_outage_detection(_METERS, {"expirationTime": "float"}),
)
OPERATIONS_4_1 = (
    *_EVERYWHERE,
    *_outage_detection({"meterIDs": "ArrayOfMeterID"}, {"expTime": "expirationTime"}),
)

SERVICES = (
    Service("MR_Server", Version.V30, "v3.xsd", OPERATIONS),
    Service("MDM_Server", Version.V41, "v4.xsd", OPERATIONS_4_1),
)
