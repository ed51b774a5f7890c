"""Adding to an item without reading it. Repeats, and the order of writers, change nothing.

pynamodb would build the same expressions anew each time, which is a quarter of an EAGLE's upload.
"""

from typing import TypeVar

from botocore.exceptions import ClientError
from pynamodb.constants import UPDATE_ITEM

from metergate.adapters import aws
from metergate.adapters.store.kind import Kind
from metergate.adapters.store.model import CONNECTION

T = TypeVar("T")

_NAMES = {f"#{name}": name for name in ("kind", "format", "revision", "body", "expires", "members")}
_UPDATE = (
    "ADD #members :members "
    "SET #kind = :kind, #format = :format, #revision = :revision, #body = :body"
)
_HAS_ROOM = "attribute_not_exists(#kind) OR (size(#members) < :full AND #format = :format)"


def merge(kind: Kind[T], value: T, full_at: int) -> bool:
    """Store the value, and keep the members that its item had. False if that is full already."""
    item = kind.to_item(value)
    values = {f":{name}": item[name] for name in _NAMES.values() if name in item}
    expiry = ", #expires = :expires" if "expires" in item else " REMOVE #expires"
    request = {
        "TableName": kind.table.physical_name,
        "Key": {"pk": item["pk"], "sk": item["sk"]},
        "UpdateExpression": _UPDATE + expiry,
        "ConditionExpression": _HAS_ROOM,
        "ExpressionAttributeNames": _NAMES,
        "ExpressionAttributeValues": values | {":full": {"N": str(full_at)}},
    }
    try:
        CONNECTION.dispatch(UPDATE_ITEM, request)
    except ClientError as error:
        if aws.error_code(error) == "ConditionalCheckFailedException":
            return False
        raise
    return True
