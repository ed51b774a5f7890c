"""The MultiSpeak 3.0 `serviceLocation` and `customer` types."""

from collections.abc import Mapping
from contextlib import suppress

from metergate.domain.customers import CustomerDetails
from metergate.domain.errors import InvalidError
from metergate.domain.locations import LocationDetails
from metergate.domain.times import checked_zone
from metergate.protocols.multispeak.lexical import one_line
from metergate.protocols.xml_reader import Node

_LOCATION = {
    "facility_name": "facilityName",
    "address1": "servAddr1",
    "address2": "servAddr2",
    "city": "servCity",
    "state": "servState",
    "zip": "servZip",
    "customer_id": "custID",
    "account_number": "accountNumber",
}
_CUSTOMER = {
    "last_name": "lastName",
    "first_name": "firstName",
    "middle_name": "mName",
    "business_name": "dBAName",
    "home_area_code": "homeAc",
    "home_phone": "homePhone",
    "day_area_code": "dayAc",
    "day_phone": "dayPhone",
    "address1": "billAddr1",
    "address2": "billAddr2",
    "city": "billCity",
    "state": "billState",
    "zip": "billZip",
}


def read_service_location(location: Node) -> LocationDetails:
    # Peers write empty elements for what they do not know, which must not stop a meter's billing.
    return LocationDetails(
        id=location.attribute("objectID"),
        billing_cycle=location.text("billingCycle"),
        revenue_class=location.text("revenueClass"),
        time_zone=time_zone_of(location),
        deleted=is_deleted(location),
        **stated(location, _LOCATION),
    )


def read_customer(customer: Node) -> CustomerDetails:
    return CustomerDetails(
        customer.attribute("objectID"), stated(customer, _CUSTOMER), is_deleted(customer)
    )


def is_deleted(node: Node) -> bool:
    return (node.attribute("verb") or "").lower() == "delete"


def time_zone_of(location: Node) -> str | None:
    """Only an IANA name. An offset or an abbreviation does not say when the clocks change."""
    zone = location.find("timeZone")
    for name in filter(None, (zone.attribute("name"), zone.text()) if zone else ()):
        with suppress(InvalidError):
            if "/" in name:
                return checked_zone(name)
    return None


def stated(parent: Node, elements: Mapping[str, str]) -> dict[str, str]:
    """The text of each element that is there and not nil, empty ones included."""
    nodes = {field: parent.find(*path.split("/")) for field, path in elements.items()}
    return {
        field: one_line(node.text()) for field, node in nodes.items() if node and not node.is_nil
    }
