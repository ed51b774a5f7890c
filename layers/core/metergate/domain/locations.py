"""A service location: the premises that one or more meters serve."""

from dataclasses import replace
from typing import Any

from metergate.domain.errors import ConflictError, InvalidError, NotFoundError
from metergate.domain.frozen import frozen
from metergate.domain.settings import Settings
from metergate.domain.settings.meters import MAX_CYCLE
from metergate.domain.text import checked_text, shown
from metergate.domain.times import checked_zone

MAX_ID_LENGTH = 25
MAX_METERS = 2000

_MAX_LENGTHS = {
    "facility_name": 255,
    "address1": 255,
    "address2": 255,
    "city": 100,
    "state": 2,
    "zip": 20,
    "billing_cycle": 25,
    "revenue_class": 64,
    "customer_id": 64,
    "account_number": 64,
}


@frozen
class LocationDetails:
    """What a CIS says about a location, still unchecked. None says nothing; "" clears a field."""

    id: str | None = None
    facility_name: str | None = None
    address1: str | None = None
    address2: str | None = None
    city: str | None = None
    state: str | None = None
    zip: str | None = None
    billing_cycle: str | None = None
    revenue_class: str | None = None
    customer_id: str | None = None
    account_number: str | None = None
    time_zone: str | None = None
    deleted: bool = False


@frozen
class ServiceLocation:
    """It exists from the moment that a CIS describes it or a meter names it."""

    tenant: str
    id: str
    facility_name: str | None = None
    address1: str | None = None
    address2: str | None = None
    city: str | None = None
    state: str | None = None
    zip: str | None = None
    billing_cycle: str | None = None
    revenue_class: str | None = None
    customer_id: str | None = None
    account_number: str | None = None
    meter_nos: tuple[str, ...] = ()
    """The meters here. Saving a meter keeps this true."""
    protected: bool = False
    """A protected meter has left, so those that come here are protected in its place."""
    protected_nos: tuple[str, ...] = ()
    """The protected meters here. A CIS may add a successor before it removes one of them."""
    time_zone: str | None = None
    """That of its meters, if a CIS has named one."""
    former_meter_nos: tuple[str, ...] = ()
    """The meters that have left, the latest last. Their closing reads are billed here."""

    def with_details(self, details: LocationDetails, settings: Settings) -> "ServiceLocation":
        """The location with every given detail applied. One invalid detail refuses them all."""
        if details.deleted:
            return self._erased()
        changes: dict[str, Any] = {}
        try:
            if details.time_zone:
                changes["time_zone"] = checked_zone(details.time_zone)
            for name, max_length in _MAX_LENGTHS.items():
                if (text := getattr(details, name)) is not None:
                    changes[name] = checked_text(name.replace("_", " "), text, max_length) or None
            _check_cycle((details.billing_cycle or "").strip(), settings[MAX_CYCLE])
        except InvalidError as error:
            raise InvalidError(f"Data validation failure. {error}") from None
        return replace(self, **changes)

    def _erased(self) -> "ServiceLocation":
        """Its billing cycle stays, or the last meter's closing read would be in none."""
        if self.meter_nos:
            raise ConflictError(
                f"Data validation failure. Service location {shown(self.id)} cannot be deleted "
                f"while meter {shown(self.meter_nos[0])} is there"
            )
        return ServiceLocation(
            self.tenant,
            self.id,
            billing_cycle=self.billing_cycle,
            former_meter_nos=self.former_meter_nos,
            protected=self.protected,
        )

    def with_meter(self, meter_no: str) -> "ServiceLocation":
        if len(self.meter_nos) >= MAX_METERS:
            raise ConflictError(
                f"Invalid data for meter. Service location {shown(self.id)} "
                f"has {MAX_METERS:,} meters already, which is the limit"
            )
        return replace(self, meter_nos=tuple(sorted({*self.meter_nos, meter_no})))

    def without_meter(self, meter_no: str) -> "ServiceLocation":
        former = (*(each for each in self.former_meter_nos if each != meter_no), meter_no)
        return replace(
            self,
            former_meter_nos=former[-MAX_METERS:],
            meter_nos=tuple(each for each in self.meter_nos if each != meter_no),
            protected_nos=tuple(each for each in self.protected_nos if each != meter_no),
        )

    def with_protection(self, meter_no: str, *, protected: bool) -> "ServiceLocation":
        """For a meter that is here."""
        others = {*self.protected_nos} - {meter_no}
        own = {meter_no} if protected else set()
        return replace(self, protected_nos=tuple(sorted(others | own)))

    def is_billed_in(self, cycle: str) -> bool:
        own = self.billing_cycle
        return own is not None and cycle_name(own) == cycle_name(cycle)

    def address(self) -> str | None:
        return ", ".join(filter(None, (self.address1, self.address2, self.city))) or None


def cycle_name(cycle: str) -> str:
    """Cycle 01 is cycle 1, and b1 is B1."""
    return cycle.strip().lstrip("0").upper() or "0"


def checked_location_id(text: str | None) -> str:
    if not text or not text.strip():
        raise InvalidError("Missing objectID attribute. It identifies the service location")
    return checked_text("Service location ID", text, MAX_ID_LENGTH)


def location_not_found(tenant: str, location_id: str) -> NotFoundError:
    return NotFoundError(
        f"Service Location with servLocId {shown(location_id)} "
        f"from customerId {shown(tenant)} does not exist"
    )


def _check_cycle(cycle: str, maximum: int) -> None:
    if cycle.removeprefix("-").isdecimal() and not 0 <= int(cycle) <= maximum:
        raise InvalidError(f"billing cycle {shown(cycle)} must be from 0 to {maximum}")
