"""The table of operations. Dispatch, permissions, GetMethods and the WSDL all come from it."""

from collections.abc import Callable, Iterator
from functools import partial

from metergate.domain.access import Permission
from metergate.domain.meters import StateChange
from metergate.protocols.multispeak.envelope import Version
from metergate.web.soap import (
    billing_cycle,
    blocks,
    discovery,
    groups,
    history,
    inquiries,
    meters,
    notifications,
    outage_events,
    readings,
    switching,
)
from metergate.web.soap.call import Operation, Service
from metergate.web.soap.terms import (
    FORMAT,
    GET,
    PAGED,
    PERIOD,
    READ,
    REPLY_TO,
    SINCE_SESSION,
    UPDATE,
    V30,
    V41,
    Terms,
)

_ADD = (Permission.ADD_METER, Permission.UPDATE_METER)
_MONITOR = (Permission.ADD_USAGE_MONITORING,)
_UNMONITOR = (Permission.DELETE_USAGE_MONITORING,)
_OUTAGES = (Permission.OUTAGE_DETECTION,)

_LOOKS = ("kWhLookBack", "kWLookBack", "kWLookForward")


def _discovery() -> Iterator[Operation]:
    yield Operation("PingURL", discovery.ping_url)
    yield Operation("GetMethods", discovery.get_methods, gives="ArrayOfString")
    yield Operation("GetDomainNames", discovery.get_domain_names, GET, gives="ArrayOfString")
    yield Operation(
        "GetDomainMembers",
        discovery.get_domain_members,
        GET,
        {"domainName": "string"},
        "ArrayOfDomainMember",
    )


def _inventory(v: Terms) -> Iterator[Operation]:
    yield Operation("GetAMRSupportedMeters", meters.get_amr_supported_meters, GET, PAGED, v.meters)
    yield Operation(
        "GetModifiedAMRMeters", meters.get_modified_amr_meters, GET, SINCE_SESSION, v.meters
    )
    yield Operation("IsAMRMeter", meters.is_amr_meter, GET, v.meter, "boolean!")
    for name, run, needs, parameter in (
        ("MeterAddNotification", notifications.meter_add_notification, _ADD, "added"),
        ("MeterChangedNotification", notifications.meter_changed_notification, UPDATE, "changed"),
        ("MeterRemoveNotification", notifications.meter_remove_notification, UPDATE, "removed"),
        ("MeterRetireNotification", notifications.meter_retire_notification, UPDATE, "retired"),
    ):
        yield Operation(name, run, needs, {f"{parameter}Meters": v.meters})
    exchange = notifications.meter_exchange_notification
    yield Operation("MeterExchangeNotification", exchange, _ADD, {"meterChangeout": v.exchanges})
    if v is V41:
        takes = {"exchanges": v.exchanges} | REPLY_TO
        yield Operation(
            "InitiateMeterExchange", partial(exchange, parameter="exchanges"), _ADD, takes
        )
    yield Operation(
        "ServiceLocationChangedNotification",
        notifications.service_location_changed_notification,
        UPDATE,
        {"changedServiceLocations": "ArrayOfServiceLocation"},
    )
    yield Operation(
        "CustomerChangedNotification",
        notifications.customer_changed_notification,
        UPDATE,
        {"changedCustomers": "ArrayOfCustomer"},
    )


def _states(v: Terms) -> Iterator[Operation]:
    several = dict(v.meter_list)
    for name, change, needs, takes in (
        ("InitiateUsageMonitoring", StateChange.MOVE_OUT, _MONITOR, several | REPLY_TO),
        ("CancelUsageMonitoring", StateChange.MOVE_IN, _UNMONITOR, several),
        ("InitiateDisconnectedStatus", StateChange.DISCONNECT, _MONITOR, several),
        ("CancelDisconnectedStatus", StateChange.RECONNECT, _UNMONITOR, several),
    ):
        yield Operation(name, partial(notifications.change_state, change), needs, takes)
    yield Operation(
        "InitiatePlannedOutage", notifications.initiate_planned_outage, UPDATE, several | PERIOD
    )
    yield Operation("CancelPlannedOutage", notifications.cancel_planned_outage, UPDATE, several)


def _readings(v: Terms) -> Iterator[Operation]:
    yield Operation(
        v.read_now,
        inquiries.initiate_meter_read_by_meter_number,
        (Permission.BILLING_PING,),
        {**v.meter_list, **v.answered_later},
    )
    named = {"meterIDs": "ArrayOfMeterIdentifier"} if v is V30 else v.meter_list
    needs = Permission.BILLING_PING, Permission.UPDATE_METER
    yield Operation(
        "InitiateDemandReset", inquiries.initiate_demand_reset, needs, {**named, **v.answered_later}
    )
    latest, between = readings.get_latest_reading_by_meter_no, readings.get_readings_by_meter_no
    yield Operation(f"GetLatestReading{v.by_meter}", latest, READ, v.meter, v.reading)
    yield Operation("GetLatestReadings", readings.get_latest_readings, READ, PAGED, v.readings)
    yield Operation(f"GetReadings{v.by_meter}", between, READ, {**v.meter, **PERIOD}, v.readings)
    yield Operation(
        "GetReadingsByDate", readings.get_readings_by_date, READ, PERIOD | PAGED, v.readings
    )
    # Build j of 3.0 takes a period, and every later build a billing date.
    period = dict.fromkeys(PERIOD, "dateTime") if v is V30 else {}
    day = {"billingDate": "dateTime"} | dict.fromkeys(_LOOKS, "int")
    yield Operation(
        "GetReadingsByBillingCycle",
        billing_cycle.get_readings_by_billing_cycle,
        READ,
        {"billingCycle": "string"} | period | day | PAGED | FORMAT,
        "billingReadings" if v is V30 else "ArrayOfFormattedBlock",
    )


def _history(v: Terms) -> Iterator[Operation]:
    for name, run, takes in (
        (f"Log{v.by_meter}", history.get_history_log_by_meter_no, {**v.meter, **PERIOD}),
        (
            f"Logs{v.by_meter}AndEventCode",
            history.get_history_logs_by_meter_no_and_event_code,
            {**v.meter, **v.event_code, **PERIOD},
        ),
        ("LogsByDate", history.get_history_logs_by_date, PERIOD | PAGED),
        (
            "LogsByDateAndEventCode",
            history.get_history_logs_by_date_and_event_code,
            {**v.event_code, **PERIOD, **PAGED},
        ),
    ):
        yield Operation(f"GetHistory{name}", run, READ, takes, "ArrayOfHistoryLog")


def _outage_detection(v: Terms) -> Iterator[Operation]:
    yield Operation(
        "InitiateOutageDetectionEventRequest",
        inquiries.initiate_outage_detection_event_request,
        _OUTAGES,
        {**v.meter_list, "requestDate": "dateTime!", **v.answered_later},
    )
    yield Operation(
        "ODEventNotification",
        outage_events.od_event_notification,
        _OUTAGES,
        {"ODEvents": "ArrayOfOutageDetectionEvent", "transactionID": "string"},
    )


def _operations(v: Terms) -> tuple[Operation, ...]:
    parts: tuple[Callable[[Terms], Iterator[Operation]], ...]
    parts = (_inventory, _states, _readings, _history, _outage_detection)
    parts += (blocks.operations, groups.operations, switching.operations)
    return (*_discovery(), *(operation for part in parts for operation in part(v)))


OPERATIONS = _operations(V30)
OPERATIONS_4_1 = _operations(V41)

SERVICES = (
    Service("MR_Server", Version.V30, "v3.xsd", OPERATIONS),
    Service("MDM_Server", Version.V41, "v4.xsd", OPERATIONS_4_1),
)
