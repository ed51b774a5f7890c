"""One kind of stored value: where it lives, how it is written, and how it is read back."""

import builtins
import heapq
import os
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import Enum
from operator import attrgetter
from typing import Any, Generic, Literal, TypeVar

import msgspec
from pynamodb.exceptions import DoesNotExist
from pynamodb.expressions.condition import Condition

from metergate.adapters.store.compression import compress, decompress
from metergate.adapters.store.consistency import is_consistent
from metergate.adapters.store.keys import END, Key
from metergate.adapters.store.model import Row, rows_in
from metergate.adapters.store.unreadable import UnreadableError, pass_over
from metergate.domain.errors import InvalidError

T = TypeVar("T")
Item = dict[str, Any]
"""A row as DynamoDB spells it, in a stream's record or a batch."""

_SORT_KEY_BYTES = 1024  # DynamoDB refuses more, even as the bound of a query
_ENCODER = msgspec.json.Encoder(order="deterministic")


class Table(Enum):
    """Each value is the environment variable that holds the table's name."""

    ACCESS = "ACCESS_TABLE"
    FLEET = "FLEET_TABLE"
    READINGS = "READINGS_TABLE"
    WORK = "WORK_TABLE"

    @property
    def physical_name(self) -> str:
        return os.environ[self.value]

    @property
    def model(self) -> type[Row]:
        return rows_in(self.physical_name)

    def get(self, key: Key) -> Row | None:
        try:
            return self.model.get(*key, consistent_read=is_consistent())
        except DoesNotExist:
            return None


def _never(_: object) -> None:
    return None


@dataclass(frozen=True, eq=False)
class Kind(Generic[T]):
    """An item is its keys, `kind`, `format`, a random `revision` and the value as JSON in `body`.

    A new field with a default needs nothing more. Any other change of shape adds an upgrade.
    """

    name: str
    type: type[T]
    table: Table
    key: Callable[[T], Key]
    index1: Callable[[T], Key | None] = _never
    index2: Callable[[T], Key | None] = _never
    expires: Callable[[T], datetime | None] = _never
    """DynamoDB deletes the item within days of this time. Until then reads still return it."""
    compressed: bool = False
    upgrades: Mapping[int, Callable[[Any], Any]] = field(default_factory=dict)
    """For each past format, a function from its JSON to that of the next."""
    members: str | None = None
    """The field, a frozenset of texts, that `merge` adds to. It is stored beside the body."""

    @property
    def format(self) -> int:
        return len(self.upgrades) + 1

    def to_row(self, value: T, model: builtins.type[Row] = Row) -> Row:
        row = model(*self.key(value), kind=self.name, format=self.format)
        row.revision = secrets.token_urlsafe(8)
        if self.members:
            row.members = set(getattr(value, self.members))
        body = _ENCODER.encode(self._with_members(value, ()))
        row.body = compress(body, (row.pk, row.sk)) if self.compressed else body.decode()
        if key := self.index1(value):
            row.pk1, row.sk1 = key
        if key := self.index2(value):
            row.pk2, row.sk2 = key
        if expires := self.expires(value):
            row.expires = expires
        return row

    def from_row(self, row: Row) -> T:
        stored_format = int(row.format)
        if stored_format > self.format:
            # Reading it anyway would drop what we do not understand at the next write.
            reason = f"A newer release wrote this {self.name} (format {stored_format})"
            raise UnreadableError(Key(row.pk, row.sk), reason)
        try:
            body = row.body
            if isinstance(body, bytes):
                body = decompress(body, (row.pk, row.sk))
            for past_format in range(stored_format, self.format):
                body = _ENCODER.encode(self.upgrades[past_format](msgspec.json.decode(body)))
            value = msgspec.json.decode(body, type=self.type)
            return self._with_members(value, row.members) if self.members else value
        except Exception as error:
            reason = f"This {self.name} is damaged ({error})"
            raise UnreadableError(Key(row.pk, row.sk), reason) from error

    def _with_members(self, value: Any, members: Iterable[str]) -> Any:
        return replace(value, **{self.members: frozenset(members)}) if self.members else value

    def to_item(self, value: T) -> Item:
        return self.to_row(value).serialize()

    def from_item(self, item: Item) -> T:
        return self.from_row(Row.from_raw_data(item))

    def get_item(self, key: Key) -> Item | None:
        row = self.table.get(key)
        return None if row is None else row.serialize()

    def get(self, key: Key) -> T | None:
        row = self.table.get(key)
        return None if row is None else self.from_row(row)

    def query(
        self,
        *partitions: str,
        index: Literal[1, 2] | None = None,
        start: str = "",
        end: str = END,
        after: str | None = None,
        descending: bool = False,
        page_size: int = 100,
        skip_unreadable: bool = False,
    ) -> Iterator[T]:
        """The values with sort keys from `start` to `end`, in key order across all `partitions`.

        `after` resumes past that sort key. Pages are fetched as they are needed, `page_size` items
        per partition at a time. An index lags behind the table; the table itself never does.
        `skip_unreadable` is for lists of work whose items do not depend on each other.
        """
        if after is not None:
            start, end = (start, min(end, after)) if descending else (max(start, after), end)
        if start > end or not end:
            return
        sort = f"sk{index or ''}"
        within = _range(sort, start, end)
        pages = [
            self.table.model.query(
                partition,
                within,
                index_name=f"index{index}" if index else None,
                consistent_read=is_consistent() and not index,
                scan_index_forward=not descending,
                page_size=page_size,
            )
            for partition in partitions
        ]
        for row in heapq.merge(*pages, key=attrgetter(sort), reverse=descending):
            if getattr(row, sort) != after and row.kind == self.name:
                try:
                    value = self.from_row(row)
                except UnreadableError as error:
                    if not skip_unreadable:
                        raise
                    pass_over(error)
                else:
                    yield value


def _range(sort: str, start: str, end: str) -> Condition | None:
    if max(len(start.encode()), len(end.encode())) > _SORT_KEY_BYTES:
        raise InvalidError("The cursor or prefix is longer than any that exists")
    attribute = Row.get_attributes()[sort]
    if start:
        return attribute.between(start, end)
    return None if end == END else attribute <= end
