"""Adding to an item without reading it. Repeats, and the order of writers, change nothing."""

from typing import TypeVar

from pynamodb.exceptions import UpdateError
from pynamodb.expressions.condition import size

from metergate.adapters.store.kind import Kind
from metergate.adapters.store.model import Row

T = TypeVar("T")


def merge(kind: Kind[T], value: T, full_at: int) -> bool:
    """Store the value, and keep the members that its item had. False if that is full already."""
    item, attributes = kind.to_item(value), Row.get_attributes()
    actions = [
        *(attributes[name].set(item[name]) for name in ("kind", "format", "revision", "body")),
        Row.expires.set(item["expires"]) if "expires" in item else Row.expires.remove(),
        Row.members.add(item["members"]),
    ]
    has_room = (size(Row.members) < full_at) & (Row.format == kind.format)
    table = kind.table.model._get_connection()  # the model's `update` has the item sent back
    try:
        table.update_item(*kind.key(value), actions, Row.pk.does_not_exist() | has_room)
    except UpdateError as error:
        if error.cause_response_code == "ConditionalCheckFailedException":
            return False
        raise error.cause or error from None
    return True
