"""The store's DynamoDB calls, answered from memory and metered as DynamoDB bills them.

For measures that count calls or requests over a fleet too large for an emulator. There is one
writer, so conditions cannot fail and are not checked, and the indexes never lag.
"""

import re
from bisect import bisect_left, bisect_right, insort
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from metergate.adapters.store import END
from metergate.adapters.store.kind import Item

Address = tuple[str, str, str]

_INDEXES = ("1", "2")
_READ_UNIT_BYTES, _WRITE_UNIT_BYTES = 4096, 1024


class Change(NamedTuple):
    table: str
    old: Item | None
    new: Item | None


class MemoryTables:
    def __init__(self) -> None:
        self.counts = Counter[str]()
        """`calls`, the `items` and `bytes` returned, `half read units` and `write units`."""
        self.stream: list[Change] = []
        self._items: dict[Address, Item] = {}
        self._lists = defaultdict[Address, list[tuple[str, Address]]](list)
        """By table, index and partition: each entry's sort key and item."""

    def call(self, operation: str, **request: Any) -> dict[str, Any]:
        self.counts["calls"] += 1
        return getattr(self, f"_{operation}")(**request) or {}

    def undo(self) -> None:
        """Take back the changes that are on the stream."""
        while self.stream:
            table, old, new = self.stream.pop()
            self._set(_address(table, old or new or {}), old)

    def _get_item(self, **request: Any) -> dict[str, Any]:
        item = self._items.get(_address(request["TableName"], request["Key"]))
        self._count_read([item] if item else [], consistent=request["ConsistentRead"])
        return {"Item": item} if item else {}

    def _batch_get_item(self, **request: Any) -> dict[str, Any]:
        def found(table: str, asked: dict[str, Any]) -> list[Item]:
            replies = (self._get_item(TableName=table, Key=key, **asked) for key in asked["Keys"])
            return [reply["Item"] for reply in replies if reply]

        wanted = request["RequestItems"].items()
        return {"Responses": {table: found(table, each) for table, each in wanted}}

    def _put_item(self, **request: Any) -> None:
        self._write(request, times=1)

    _delete_item = _put_item

    def _update_item(self, **request: Any) -> None:
        """Only what `merge` sends: it sets attributes, removes some, and adds to a set."""
        names, values = request["ExpressionAttributeNames"], request["ExpressionAttributeValues"]
        item = dict(self._items.get(_address(request["TableName"], request["Key"]), request["Key"]))
        for name, value in re.findall(r"(#\w+) = (:\w+)", request["UpdateExpression"]):
            item[names[name]] = values[value]
        for name in re.findall(r"REMOVE (#\w+)", request["UpdateExpression"]):
            item.pop(names[name], None)
        for name, value in re.findall(r"ADD (#\w+) (:\w+)", request["UpdateExpression"]):
            before = item.get(names[name], {"SS": []})
            item[names[name]] = {"SS": list({*before["SS"], *values[value]["SS"]})}
        self._put_item(TableName=request["TableName"], Item=item)

    def _transact_write_items(self, **request: Any) -> None:
        for ((name, action),) in map(dict.items, request["TransactItems"]):
            if name == "ConditionCheck":
                item = self._items.get(_address(action["TableName"], action["Key"]))
                self.counts["write units"] += 2 * _units(size_of(item), _WRITE_UNIT_BYTES)
            else:
                self._write(action, times=2)

    def _batch_write_item(self, **request: Any) -> None:
        for table, puts in request["RequestItems"].items():
            for put in puts:
                self._put_item(TableName=table, **put["PutRequest"])

    def _query(self, **request: Any) -> dict[str, Any]:
        partition, *bounds = (each["S"] for each in request["ExpressionAttributeValues"].values())
        start, end = ["", *(bounds or [END])][-2:]
        index = request.get("IndexName", "").removeprefix("index")
        entries = self._lists[request["TableName"], index, partition]
        low = bisect_left(entries, start, key=lambda entry: entry[0])
        high = bisect_right(entries, end, key=lambda entry: entry[0])
        forward, last = request["ScanIndexForward"], request.get("ExclusiveStartKey")
        resume = last and (last[f"sk{index}"]["S"], _address(request["TableName"], last))
        if resume and forward:
            low = bisect_right(entries, resume)
        elif resume:
            high = bisect_left(entries, resume)
        places = range(low, high)[:: 1 if forward else -1]
        page = [entries[place] for place in places[: request["Limit"]]]
        items = [self._items[address] for _, address in page]
        self._count_read(items, consistent=request.get("ConsistentRead", False))
        reply = {"Items": items, "Count": len(items), "ScannedCount": len(items)}
        if len(page) < request["Limit"]:
            return reply
        names = ("pk", "sk", f"pk{index}", f"sk{index}")
        return reply | {"LastEvaluatedKey": {name: items[-1][name] for name in names}}

    def _count_read(self, items: list[Item], *, consistent: bool) -> None:
        size = sum(map(size_of, items))
        self.counts["items"] += len(items)
        self.counts["bytes"] += size
        self.counts["half read units"] += _units(size, _READ_UNIT_BYTES) * (1 + consistent)

    def _write(self, request: dict[str, Any], times: int) -> None:
        """A transaction pays twice for an item, but not for its copies in the indexes."""
        table, new = request["TableName"], request.get("Item")
        old = self._set(_address(table, new or request["Key"]), new)
        if old or new:
            self.stream.append(Change(table, old, new))
        for index in _INDEXES:  # an entry that moves is deleted and put
            places = {_place(each, index) for each in (old, new) if each and f"pk{index}" in each}
            times += len(places)
        size = max(size_of(old), size_of(new))
        self.counts["write units"] += times * _units(size, _WRITE_UNIT_BYTES)

    def _set(self, address: Address, new: Item | None) -> Item | None:
        if old := self._items.pop(address, None):
            for entries, entry in self._places(address[0], old):
                del entries[bisect_left(entries, entry)]
        if new:
            self._items[address] = new
            for entries, entry in self._places(address[0], new):
                insort(entries, entry)
        return old

    def _places(
        self, table: str, item: Item
    ) -> Iterator[tuple[list[tuple[str, Address]], tuple[str, Address]]]:
        for index in ("", *_INDEXES):
            if partition := item.get(f"pk{index}"):
                entry = (item[f"sk{index}"]["S"], _address(table, item))
                yield self._lists[table, index, partition["S"]], entry


def _address(table: str, key: Item) -> Address:
    return table, key["pk"]["S"], key["sk"]["S"]


def _place(item: Item, index: str) -> tuple[str, str]:
    return item[f"pk{index}"]["S"], item[f"sk{index}"]["S"]


def _units(size: int, unit: int) -> int:
    return max(-(-size // unit), 1)


def size_of(item: Item | None) -> int:
    """Names and values together. Counting a number by its digits is a few bytes too many."""
    return sum(len(name) + _size(v) for name, each in (item or {}).items() for v in each.values())


def _size(value: str | bytes | list[str]) -> int:
    return sum(len(each) + 1 for each in value) + 3 if isinstance(value, list) else len(value)


def stored_size(item: Item) -> int:
    """DynamoDB adds 100 bytes to an item, and to its copy in each index."""
    return (size_of(item) + 100) * (1 + sum(f"pk{index}" in item for index in _INDEXES))
