"""A utility's customer, as its CIS describes them."""

from collections.abc import Mapping
from dataclasses import replace

from metergate.domain.errors import InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.text import checked_text

MAX_ID_LENGTH = 64
MAX_FIELD_LENGTH = 255


@frozen
class CustomerDetails:
    """What a CIS says about a customer, still unchecked. An empty text clears its field."""

    id: str | None
    fields: Mapping[str, str]
    deleted: bool = False


@frozen
class Customer:
    tenant: str
    id: str
    last_name: str | None = None
    first_name: str | None = None
    middle_name: str | None = None
    business_name: str | None = None
    home_area_code: str | None = None
    home_phone: str | None = None
    day_area_code: str | None = None
    day_phone: str | None = None
    address1: str | None = None
    address2: str | None = None
    city: str | None = None
    state: str | None = None
    zip: str | None = None

    @property
    def name(self) -> str:
        person = " ".join(filter(None, (self.first_name, self.last_name)))
        return self.business_name or person

    def with_details(self, details: CustomerDetails) -> "Customer":
        checked = {
            name: _checked(name.replace("_", " "), text, MAX_FIELD_LENGTH) or None
            for name, text in details.fields.items()
        }
        return replace(self, tenant=self.tenant, id=self.id, **checked)


def checked_customer_id(text: str | None) -> str:
    if not text or not text.strip():
        raise InvalidError("Missing objectID attribute. It identifies the customer")
    return _checked("customer ID", text, MAX_ID_LENGTH)


def _checked(what: str, text: str, max_length: int) -> str:
    try:
        return checked_text(what, text, max_length)
    except InvalidError as error:
        raise InvalidError(f"Data validation failure. {error}") from None
