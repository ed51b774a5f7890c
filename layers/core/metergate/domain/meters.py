"""A meter, and the rules for installing and changing one."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import Enum, StrEnum
from typing import Any

from metergate.domain.devices import GATEWAY, RADIO, Assignment, DeviceRef, radio_ref
from metergate.domain.errors import ConflictError, InvalidError, NotFoundError
from metergate.domain.locations import checked_location_id
from metergate.domain.settings import Settings
from metergate.domain.settings import meters as setting
from metergate.domain.text import checked_text, member_named, shown
from metergate.domain.times import checked_zone

MAX_METER_NO_LENGTH = 64
MAX_FIELD_LENGTH = 64
MAX_PLANNED_OUTAGES = 20
PLANNED_OUTAGE_MEMORY = timedelta(days=7)
"""An outage that is over is kept for a while, because a last gasp can arrive late."""


_FIELDS = {RADIO: "transponder_id", GATEWAY: "gateway"}


class ServiceType(StrEnum):
    ELECTRIC = "Electric"
    GAS = "Gas"
    WATER = "Water"


class Lifecycle(StrEnum):
    UNKNOWN = "Unknown"
    """Heard on the network, but never inventoried or installed."""
    INVENTORY = "Inventory"
    INSTALL = "Install"


class LogicalState(StrEnum):
    ACTIVE = "Active"
    INACTIVE = "Inactive"
    DISCONNECTED = "Disconnected"


class StateChange(Enum):
    """Every legal change of logical state: from, and to."""

    MOVE_OUT = (LogicalState.ACTIVE, LogicalState.INACTIVE)
    MOVE_IN = (LogicalState.INACTIVE, LogicalState.ACTIVE)
    DISCONNECT = (LogicalState.ACTIVE, LogicalState.DISCONNECTED)
    RECONNECT = (LogicalState.DISCONNECTED, LogicalState.ACTIVE)


@dataclass(frozen=True, slots=True, order=True)
class PlannedOutage:
    start: datetime
    end: datetime


@dataclass(frozen=True, slots=True)
class Meter:
    tenant: str
    meter_no: str
    lifecycle: Lifecycle = Lifecycle.INVENTORY
    logical_state: LogicalState | None = None
    """Only an installed meter has one."""
    service_type: ServiceType = ServiceType.ELECTRIC
    transponder_id: str | None = None
    gateway: str | None = None
    """The MAC address of the EAGLE that reads this meter."""
    service_location: str | None = None
    rate_code: str | None = None
    dials: int | None = None
    form: str | None = None
    time_zone: str | None = None
    installed_at: datetime | None = None
    modified_at: datetime | None = None
    moved_out_at: datetime | None = None
    """Since when an Inactive meter has been expected to use nothing."""
    planned_outages: tuple[PlannedOutage, ...] = ()

    @property
    def device_id(self) -> str | None:
        return next((getattr(self, name) for name in _FIELDS.values() if getattr(self, name)), None)

    @property
    def devices(self) -> list[DeviceRef]:
        """Those that it has now. A CIS gives every meter a transponder, even behind an EAGLE."""
        radios = [radio_ref(self.transponder_id)] if self.transponder_id else []
        return radios + ([DeviceRef(GATEWAY, self.gateway)] if self.gateway else [])

    @property
    def device_history(self) -> list[Assignment]:
        return [Assignment(device, self.meter_no, self.meter_no) for device in self.devices]

    @property
    def sources(self) -> list[Assignment]:
        """Where its readings are. A gateway that has left the meter may have no record."""
        unrecorded = Assignment(DeviceRef(GATEWAY, ""), self.meter_no, self.meter_no)
        return self.device_history + ([] if self.gateway else [unrecorded])

    def zone_name(self, settings: Settings) -> str:
        return self.time_zone or settings[setting.TIME_ZONE]

    def is_amr(self, settings: Settings) -> bool:
        if self.lifecycle is Lifecycle.UNKNOWN:
            return settings[setting.INCLUDE_UNKNOWN_LIFECYCLE]
        return self.lifecycle is Lifecycle.INSTALL

    def is_billed_by_tier(self, settings: Settings) -> bool:
        """Whether a CIS is sent the meter's time-of-use readings, if it has any."""
        return settings[setting.INCLUDE_TOU] and (
            settings[setting.FORCE_TOU] or self.rate_code in settings[setting.TOU_RATE_CODES]
        )

    def in_planned_outage(self, time: datetime) -> bool:
        return any(outage.start <= time < outage.end for outage in self.planned_outages)

    def installed(self, now: datetime) -> "Meter":
        if self.lifecycle is Lifecycle.INSTALL:
            raise ConflictError(
                f"Invalid lifecycle state. Meter {shown(self.meter_no)} is already installed"
            )
        return replace(
            self, lifecycle=Lifecycle.INSTALL, logical_state=LogicalState.ACTIVE, installed_at=now
        )

    def removed(self) -> "Meter":
        """Back in the inventory, with nothing left of the premises that it served."""
        self._require_installed()
        return replace(
            self,
            lifecycle=Lifecycle.INVENTORY,
            logical_state=None,
            service_location=None,
            installed_at=None,
            moved_out_at=None,
            planned_outages=(),
        )

    def after(self, change: StateChange, settings: Settings, now: datetime) -> "Meter":
        self._require_installed()
        source, target = change.value
        if self.logical_state is not source and settings[setting.ENFORCE_STATES]:
            raise ConflictError(
                f"Invalid logical state. Meter {shown(self.meter_no)} is {self.logical_state}, "
                f"and must be {source}"
            )
        moved_out_at = (self.moved_out_at or now) if target is LogicalState.INACTIVE else None
        return replace(self, logical_state=target, moved_out_at=moved_out_at)

    def with_planned_outage(self, outage: PlannedOutage, now: datetime) -> "Meter":
        if self.lifecycle is not Lifecycle.UNKNOWN:
            self._require_installed()
        kept = {each for each in self.planned_outages if each.end > now - PLANNED_OUTAGE_MEMORY}
        if len(kept | {outage}) > MAX_PLANNED_OUTAGES:
            raise ConflictError(
                f"Invalid data for meter. Meter {shown(self.meter_no)} has "
                f"{MAX_PLANNED_OUTAGES} planned outages already, which is the limit"
            )
        return replace(self, planned_outages=tuple(sorted(kept | {outage})))

    def without_planned_outages(self, now: datetime) -> "Meter":
        """Those to come are dropped, and one in progress ends now."""
        begun = (each for each in self.planned_outages if each.start < now)
        return replace(
            self, planned_outages=tuple(replace(each, end=min(each.end, now)) for each in begun)
        )

    def _require_installed(self) -> None:
        if self.lifecycle is not Lifecycle.INSTALL:
            raise ConflictError(
                f"Invalid lifecycle state. Meter {shown(self.meter_no)} is in the "
                f"{self.lifecycle} state, and must be in the {Lifecycle.INSTALL} state"
            )


@dataclass(frozen=True, slots=True)
class MeterDetails:
    """What a CIS or an operator says about a meter, still unchecked. None says nothing."""

    meter_no: str | None = None
    transponder_id: str | None = None
    service_type: str | None = None
    service_location: str | None = None
    rate_code: str | None = None
    dials: str | int | None = None
    form: str | None = None
    time_zone: str | None = None
    amr_type: str | None = None
    """Whose network the CIS takes the meter to be on. It is not stored."""


def meter_not_found(meter_no: str) -> NotFoundError:
    return NotFoundError(f"Device not found. There is no meter {shown(meter_no)}")


def new_meter(meter_no: str | None, settings: Settings) -> Meter:
    if not meter_no or not meter_no.strip():
        raise InvalidError("Missing required property meterNo")
    try:
        meter_no = checked_text("meterNo", meter_no, MAX_METER_NO_LENGTH)
    except InvalidError as error:
        raise InvalidError(f"Invalid data for meter. {error}") from None
    if re.search(r"\s", meter_no) and not settings[setting.ALLOW_SPACES]:
        raise InvalidError(f"Spaces are not allowed in meter serial number. {shown(meter_no)}")
    return Meter(settings.tenant, meter_no)


def added_by_cis(
    known: Meter | None, details: MeterDetails, settings: Settings, now: datetime
) -> Meter:
    """MeterAddNotification: install an inventoried meter, or where allowed, a new one."""
    meter = known or new_meter(details.meter_no, settings)
    if known is None and not settings[setting.BYPASS_INVENTORY]:
        raise meter_not_found(meter.meter_no)
    if known is None and not details.transponder_id:
        raise InvalidError(
            f"Missing FlexNetRadioID. Meter {shown(meter.meter_no)} is new, "
            "so it needs nameplate/transponderID"
        )
    return with_details(meter.installed(now), details, settings)


def with_details(meter: Meter, details: MeterDetails, settings: Settings) -> Meter:
    """The meter with every given detail applied. One invalid detail refuses them all."""
    changes: dict[str, Any] = {}
    if details.service_location and details.service_location.strip():
        changes["service_location"] = checked_location_id(details.service_location)
    listed = settings[setting.RATE_CODES]
    valid = listed + settings[setting.TOU_RATE_CODES]
    if details.rate_code and listed and details.rate_code.strip() not in valid:
        raise InvalidError(f"Invalid rate code {shown(details.rate_code)}")
    try:
        changes |= _checked_fields(meter, details, settings)
    except InvalidError as error:
        raise InvalidError(f"Invalid data for meter. {error}") from None
    return replace(meter, **changes)


def _checked_fields(meter: Meter, details: MeterDetails, settings: Settings) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if details.transponder_id:
        given = details.transponder_id.strip()
        number = _whole("transponderID", given, settings[setting.MAX_TRANSPONDER_ID])
        if meter.transponder_id is None:
            fields["transponder_id"] = given
        elif int(meter.transponder_id) != number:
            raise InvalidError(
                f"transponderID {shown(given)} is not the meter's {shown(meter.transponder_id)}"
            )
    if details.dials not in (None, ""):
        fields["dials"] = _whole("dials", str(details.dials), settings[setting.MAX_DIALS])
    if details.service_type:
        fields["service_type"] = member_named(ServiceType, "service type", details.service_type)
    if details.time_zone:
        fields["time_zone"] = checked_zone(details.time_zone)
    for name in ("rate_code", "form"):
        if text := getattr(details, name):
            fields[name] = checked_text(name.replace("_", " "), text, MAX_FIELD_LENGTH)
    return fields


def _whole(what: str, text: str, maximum: int) -> int:
    if not re.fullmatch(r"[0-9]{1,20}", text.strip()) or int(text) > maximum:
        raise InvalidError(f"{what} {shown(text)} must be a whole number from 0 to {maximum}")
    return int(text)
