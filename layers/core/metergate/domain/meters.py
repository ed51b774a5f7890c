"""A meter, and the rules of its life: installation, states and removal."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal
from enum import Enum, StrEnum
from typing import Any

from metergate.domain import installations
from metergate.domain.devices import GATEWAY, RADIO, Assignment, DeviceRef, Filing, radio_ref
from metergate.domain.errors import ConflictError, NotFoundError
from metergate.domain.frozen import frozen
from metergate.domain.installations import Installation
from metergate.domain.settings import Settings
from metergate.domain.settings import meters as setting
from metergate.domain.text import shown
from metergate.domain.times import EARLIEST

MAX_METER_NO_LENGTH = 64
MAX_FIELD_LENGTH = 64
MAX_PLANNED_OUTAGES = 20
PLANNED_OUTAGE_MEMORY = timedelta(days=7)
"""An outage that is over is kept for a while, because a last gasp can arrive late."""


_FIELDS = {RADIO: "transponder_id", GATEWAY: "gateway"}
_NO_FILING = Filing()
_SECOND = timedelta(seconds=1)


class ServiceType(StrEnum):
    ELECTRIC = "Electric"
    GAS = "Gas"
    WATER = "Water"
    HEATING = "Heating"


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


@frozen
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
    multiplier: Decimal | None = None
    demand_multiplier: Decimal | None = None
    retired_at: datetime | None = None
    service_type_is_stated: bool = False
    """By a CIS or an operator, whose word then outranks the device's."""
    installations: tuple[Installation, ...] = ()
    """Empty while the fields above say it all. Read `installation_history`."""
    filing: Filing | None = None
    account_number: str | None = None
    """Only while it differs from its location's, as where one building has several accounts."""
    has_switch: bool = False
    protected: bool = False
    """It is never sent a disconnect, as where someone is on life support."""
    location_zone: str | None = None
    """The time zone that it last took from a location. Any other is its own."""
    edit_count: int = 0
    """How many edits its readings have had. While there is none, reading looks for none."""

    @property
    def device_id(self) -> str | None:
        return self.transponder_id or next((each.id for each in self.devices), None)

    @property
    def devices(self) -> list[DeviceRef]:
        """Those that it has now. A CIS gives every meter a transponder, even behind an EAGLE."""
        radios = [radio_ref(self.transponder_id)] if self.transponder_id else []
        gateways = [DeviceRef(GATEWAY, self.gateway)] if self.gateway else []
        dated = self.filing.assignments if self.filing else ()
        others = [a.device for a in dated if a.until is None and a.device.kind not in _FIELDS]
        return radios + gateways + others

    @property
    def device_history(self) -> list[Assignment]:
        """Oldest first. A device that has no history counts as its meter's first assignment."""
        filing = self.filing or _NO_FILING
        first = [
            Assignment(device, self.meter_no, self.meter_no)
            for device in self.devices
            if device.kind not in filing.lent
            and all(each.device != device for each in filing.assignments)
        ]
        return sorted([*first, *filing.assignments], key=lambda each: each.since or EARLIEST)

    @property
    def sources(self) -> list[Assignment]:
        """Where its readings are. Format 1 kept no record of a gateway that had left the meter."""
        found = self.device_history
        is_read = any(a.device.kind == GATEWAY and a.folder == self.meter_no for a in found)
        if is_read or GATEWAY in (self.filing or _NO_FILING).lent:
            return found
        return [*found, Assignment(DeviceRef(GATEWAY, ""), self.meter_no, self.meter_no)]

    @property
    def installation_history(self) -> tuple[Installation, ...]:
        if self.installations or self.lifecycle is Lifecycle.INVENTORY:
            return self.installations
        return (self._terms(),)

    def device_of(self, kind: str) -> DeviceRef | None:
        return next((device for device in self.devices if device.kind == kind), None)

    def may_file_plainly(self, kind: str) -> bool:
        """Whether a first device of this kind can file under the meter's number, unrecorded."""
        is_first = all(each.device.kind != kind for each in self.device_history)
        return is_first and kind in _FIELDS and kind not in (self.filing or _NO_FILING).lent

    def with_device(self, kind: str, identity: str | None) -> "Meter":
        changes: dict[str, Any] = {_FIELDS[kind]: identity} if kind in _FIELDS else {}
        return replace(self, **changes)

    def with_announced(self, service_type: ServiceType | None) -> "Meter":
        """Format 1 did not note who stated a service type, but only Electric can be a default."""
        is_default = self.service_type is ServiceType.ELECTRIC and not self.service_type_is_stated
        return replace(self, service_type=service_type) if service_type and is_default else self

    def as_exported(self, number: int) -> "Meter":
        """With the sources that it had when that export began."""
        if self.filing is None or self.filing.export != number:
            return self
        return replace(self, filing=Filing(self.filing.exported, lent=tuple(_FIELDS)))

    def placed(
        self, before: "Meter | None", date: datetime | None, now: datetime, *, by_cis: bool = False
    ) -> "Meter":
        """With its installations brought in line with what has changed since `before`.

        A CIS sends the in-service date with every message, so one that it had sent dates nothing.
        """
        was_installed = before is not None and before.lifecycle is Lifecycle.INSTALL
        past = before.installation_history if before and was_installed else self.installations
        if self.lifecycle is not Lifecycle.INSTALL:
            if was_installed or (date and past):
                return replace(self, installations=installations.removed(past, date, now))
            return self
        terms, known = self._terms(), self.installed_at
        if not was_installed:
            since = None if by_cis and installations.is_old_date(past, date) else date
            history = installations.installed(past, terms, since, known or now)
        elif not (date and known and abs(date - known) < _SECOND):
            history = installations.changed(past, terms, date, now)
        else:
            since = None if by_cis else past[-1].since or EARLIEST
            history, date = installations.changed(past, terms, since, now), known
        has_moved = was_installed and len(history) > len(past) and not by_cis
        return replace(
            self,
            installations=() if history == (terms,) else history,
            installed_at=date or (history[-1].since if has_moved else known),
        )

    def _terms(self) -> Installation:
        return Installation(self.service_location, self.multiplier, self.demand_multiplier)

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
            self,
            lifecycle=Lifecycle.INSTALL,
            logical_state=LogicalState.ACTIVE,
            installed_at=now,
            retired_at=None,
        )

    def removed(self) -> "Meter":
        """Back in the inventory, with nothing left of the premises that it served."""
        self._require_installed()
        return replace(
            self,
            lifecycle=Lifecycle.INVENTORY,
            logical_state=None,
            service_location=None,
            account_number=None,
            installed_at=None,
            moved_out_at=None,
            planned_outages=(),
            multiplier=None,
            demand_multiplier=None,
        )

    def retired(self, now: datetime) -> "Meter":
        """Scrapped. Its record and its readings stay."""
        meter = self.removed() if self.lifecycle is Lifecycle.INSTALL else self
        return replace(meter, lifecycle=Lifecycle.INVENTORY, retired_at=self.retired_at or now)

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


def meter_not_found(meter_no: str, meant: str | None = None) -> NotFoundError:
    hint = f", but there is {shown(meant)}" if meant else ""
    return NotFoundError(f"Device not found. There is no meter {shown(meter_no)}{hint}")
