"""What happened at a meter: the entries of its history log."""

from datetime import datetime
from enum import StrEnum

from metergate.domain.devices import DeviceRef
from metergate.domain.frozen import frozen


class EventCode(StrEnum):
    """MultiSpeak's eventCode, in its order and with its spelling of "stucture". Then our own."""

    PRIMARY_POWER_DOWN = "Primary power down"
    PRIMARY_POWER_UP = "Primary power up"
    TIME_CHANGED_OLD_TIME = "Time changed, old time"
    TIME_CHANGED_NEW_TIME = "Time changed, new time"
    TIME_CHANGED_OLD_TIME_AS_ARGUMENT = "Time changed, old time as argument"
    TIME_CHANGED_NEW_TIME_AS_ARGUMENT = "Time changed, new time as argument"
    METER_ACCESSED_FOR_READ = "Meter accessed for read"
    METER_ACCESSED_FOR_WRITE = "Meter accessed for write"
    PROCEDURE_INVOKED = "Procedure invoked"
    WRITTEN_TO = "Written to"
    PROGRAMMED = "Programmed"
    COMMUNICATION_TERMINATED_NORMALLY = "Communication terminated normally"
    COMMUNICATION_TERMINATED_ABNORMALLY = "Communication terminated abnormally"
    LIST_CLEARED = "List cleared"
    LAST_READ_ENTRY_UPDATED = "Last read entry updated"
    HISTORY_LOG_CLEARED = "History Log cleared"
    HISTORY_LOG_LAST_READ_ENTRY_UPDATED = "History Log last read entry updated"
    EVENT_LOG_CLEARED = "Event Log cleared"
    EVENT_LOG_LAST_READ_ENTRY_UPDATED = "Event Log last read entry updated"
    DEMAND_RESET_OCCURRED = "Demand reset occurred"
    SELF_READ_OCCURRED = "Self read occurred"
    SEASON_CHANGE = "Season change"
    RATE_CHANGE = "Rate change"
    SPECIAL_SCHEDULE_ACTIVATION = "Special Schedule activation"
    TIER_CHANGED = "Tier changed"
    PENDING_DATA_STRUCTURE_ACTIVATION = "Pending data stucture activation"
    PENDING_DATA_STRUCTURE_CLEAR = "Pending data stucture clear"
    METERING_MODE_STARTED = "Metering mode started"
    METERING_MODE_STOPPED = "Metering mode stopped"
    TEST_MODE_STARTED = "Test mode started"
    TEST_MODE_STOPPED = "Test mode stopped"
    METER_SHOP_MODE_STARTED = "Meter shop mode started"
    METER_SHOP_MODE_STOPPED = "Meter shop mode stopped"
    METER_REPROGRAMMED = "Meter reprogrammed"
    CONFIGURATION_ERROR_DETECTED = "Configuration error detected"
    SELF_CHECK_ERROR_DETECTED = "Self check error detected"
    RAM_FAILURE_DETECTED = "RAM failure detected"
    ROM_FAILURE_DETECTED = "ROM failure detected"
    NONVOLATILE_MEMORY_FAILURE_DETECTED = "Nonvolatile memory failure detected"
    CLOCK_ERROR_DETECTED = "Clock error detected"
    MEASUREMENT_ERROR_DETECTED = "Measurement error detected"
    LOW_BATTERY_DETECTED = "Low battery detected"
    LOW_LOSS_POTENTIAL_DETECTED = "Low loss potential detected"
    DEMAND_OVERLOAD_DETECTED = "Demand overload detected"
    TAMPER_ATTEMPT_DETECTED = "Tamper attempt detected"
    REVERSE_FLOW_DETECTED = "Reverse flow detected"
    MOMENTARY_INTERRUPTION = "Momentary interruption"
    SUSTAINED_OUTAGE = "Sustained outage"
    RELAY_OPENED = "Relay opened"
    RELAY_CLOSED = "Relay closed"
    RELAY_ARMED = "Relay armed"
    LEAK_DETECTED = "Leak detected"
    BURST_DETECTED = "Burst detected"
    DRY_PIPE_DETECTED = "Dry pipe detected"
    MANUFACTURER_EVENT = "Manufacturer event"
    """Its argument is the maker's own code."""


MULTISPEAK_CODES = tuple(EventCode)[: tuple(EventCode).index(EventCode.RELAY_OPENED)]
"""Those that MultiSpeak 3.0's schema allows."""


class AlarmKind(StrEnum):
    TAMPER = "tamper"
    LEAK = "leak"
    FAULT = "fault"
    BATTERY = "battery"
    SUPPLY = "supply"


ALARM_KINDS = {
    EventCode.TAMPER_ATTEMPT_DETECTED: AlarmKind.TAMPER,
    EventCode.REVERSE_FLOW_DETECTED: AlarmKind.TAMPER,
    EventCode.LEAK_DETECTED: AlarmKind.LEAK,
    EventCode.BURST_DETECTED: AlarmKind.LEAK,
    EventCode.CONFIGURATION_ERROR_DETECTED: AlarmKind.FAULT,
    EventCode.SELF_CHECK_ERROR_DETECTED: AlarmKind.FAULT,
    EventCode.RAM_FAILURE_DETECTED: AlarmKind.FAULT,
    EventCode.ROM_FAILURE_DETECTED: AlarmKind.FAULT,
    EventCode.NONVOLATILE_MEMORY_FAILURE_DETECTED: AlarmKind.FAULT,
    EventCode.CLOCK_ERROR_DETECTED: AlarmKind.FAULT,
    EventCode.MEASUREMENT_ERROR_DETECTED: AlarmKind.FAULT,
    EventCode.LOW_BATTERY_DETECTED: AlarmKind.BATTERY,
    EventCode.LOW_LOSS_POTENTIAL_DETECTED: AlarmKind.SUPPLY,
    EventCode.DEMAND_OVERLOAD_DETECTED: AlarmKind.SUPPLY,
    EventCode.DRY_PIPE_DETECTED: AlarmKind.SUPPLY,
}
"""The events that someone should see to."""


@frozen
class AlarmAcknowledgement:
    by: str
    at: datetime
    note: str | None = None


@frozen
class MeterEvent:
    tenant: str
    meter_no: str
    time: datetime
    code: EventCode
    argument: str | None = None
    device: DeviceRef | None = None
    """The one that reported it, where that was noted."""
    acknowledged: AlarmAcknowledgement | None = None
