"""The MultiSpeak 4.1 `serviceLocation` and `customer` types."""

from metergate.domain.customers import CustomerDetails
from metergate.domain.locations import LocationDetails
from metergate.protocols.multispeak.locations import is_deleted, stated, time_zone_of
from metergate.protocols.xml_reader import Node

_ADDRESS = {
    "address1": "address1",
    "address2": "address2",
    "city": "city",
    "state": "state",
    "zip": "postalCode",
}
_LOCATION = {"facility_name": "facilityName", "customer_id": "customerID"} | {
    field: f"serviceAddress/{name}" for field, name in _ADDRESS.items()
}
_SERVICES = ("electric", "water", "gas", "propane", "other")
_NAME = {
    "last_name": "lastName",
    "first_name": "firstName",
    "middle_name": "mName",
    "business_name": "dBAName",
}
_PHONES = {"home": "home", "business": "day"}


def read_service_location(location: Node) -> LocationDetails:
    """Each service there has a cycle and an account. We keep one: the first that is given."""
    services = [each for s in _SERVICES for each in location.find(f"{s}ServiceList") or ()]

    def first(name: str) -> str | None:
        return next(filter(None, (service.text(name) for service in services)), None)

    fields: dict[str, str | None] = {"customer_id": first("customerID")}
    return LocationDetails(
        id=location.attribute("objectID"),
        billing_cycle=first("billingCycle"),
        revenue_class=first("revenueClass"),
        account_number=first("accountNumber"),
        time_zone=time_zone_of(location),
        deleted=is_deleted(location),
        **fields | stated(location, _LOCATION),
    )


def read_customer(customer: Node) -> CustomerDetails:
    fields = stated(customer, _NAME)
    addresses = list(customer.find("contactInfo", "addressList") or ())
    billing = (each for each in addresses if "bill" in (each.text("addressType") or "").lower())
    if (item := next(billing, addresses[0] if addresses else None)) and (
        address := item.find("address")
    ):
        fields |= stated(address, _ADDRESS)
    for number in reversed(list(customer.find("contactInfo", "phoneList") or ())):
        if kind := _PHONES.get((number.text("phoneType") or "home").lower()):
            parts = {f"{kind}_area_code": "phone/areaCode", f"{kind}_phone": "phone/localNumber"}
            fields |= stated(number, parts)
    return CustomerDetails(customer.attribute("objectID"), fields, is_deleted(customer))
