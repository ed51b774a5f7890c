"""Reading and writing many items in few calls.

pynamodb's own batches read one table at a time, and resend what is left over with no pause.
"""

from collections.abc import Iterable
from typing import Any, TypeVar

from pynamodb.constants import BATCH_GET_ITEM, BATCH_WRITE_ITEM, UNPROCESSED_ITEMS, UNPROCESSED_KEYS

from metergate.adapters import aws
from metergate.adapters.store.consistency import is_consistent
from metergate.adapters.store.keys import Key
from metergate.adapters.store.kind import Item, Kind, Table
from metergate.adapters.store.model import CONNECTION
from metergate.domain.errors import RetryableError

T = TypeVar("T")
Address = tuple[Table, Key]

_GET_LIMIT = 100
_WRITE_LIMIT = 25


def get_all(kind: Kind[T], keys: Iterable[Key]) -> list[T]:
    """The values that exist, in the order of their keys."""
    items = get_items((kind.table, key) for key in keys)
    return [kind.from_item(item) for item in items.values() if item]


def get_items(addresses: Iterable[Address]) -> dict[Address, Item | None]:
    found: dict[Address, Item | None] = dict.fromkeys(addresses)
    wanted = list(found)
    names = {table: table.physical_name for table in {table for table, _ in wanted}}
    tables = {name: table for table, name in names.items()}
    for offset in range(0, len(wanted), _GET_LIMIT):
        pending: dict[str, Any] = {}
        for table, key in wanted[offset : offset + _GET_LIMIT]:
            entry = pending.setdefault(
                names[table], {"Keys": [], "ConsistentRead": is_consistent()}
            )
            entry["Keys"].append(key.attributes())
        for reply in _until_done(BATCH_GET_ITEM, pending, UNPROCESSED_KEYS):
            for name, items in reply["Responses"].items():
                found |= {(tables[name], Key(i["pk"]["S"], i["sk"]["S"])): i for i in items}
    return found


def put_all(kind: Kind[T], values: Iterable[T]) -> None:
    """Write without looking first: for values that are the same whenever their key is."""
    unique = {(item["pk"]["S"], item["sk"]["S"]): item for item in map(kind.to_item, values)}
    puts = [{"PutRequest": {"Item": item}} for item in unique.values()]
    for offset in range(0, len(puts), _WRITE_LIMIT):
        pending = {kind.table.physical_name: puts[offset : offset + _WRITE_LIMIT]}
        _until_done(BATCH_WRITE_ITEM, pending, UNPROCESSED_ITEMS)


def _until_done(operation: str, pending: dict[str, Any], leftovers: str) -> list[dict[str, Any]]:
    """A batch call succeeds even when it did only part of the work."""
    replies = []
    for _ in aws.attempts():
        replies.append(CONNECTION.dispatch(operation, {"RequestItems": pending}))
        if not (pending := replies[-1].get(leftovers) or {}):
            return replies
    raise RetryableError("dynamodb is busy (part of a batch was left unprocessed)")
