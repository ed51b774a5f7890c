"""The one item layout as a pynamodb model, and the connection that all four tables share."""

import threading
from typing import Any, Self

from botocore import xform_name
from pynamodb.attributes import (
    Attribute,
    NumberAttribute,
    TTLAttribute,
    UnicodeAttribute,
    UnicodeSetAttribute,
)
from pynamodb.connection import Connection
from pynamodb.constants import BINARY, STRING
from pynamodb.indexes import AllProjection, GlobalSecondaryIndex
from pynamodb.models import Model

from metergate.adapters import aws


class _SharedConnection(Connection):
    """pynamodb would make a client for each model, which doubles a cold start."""

    def dispatch(self, operation_name: str, operation_kwargs: dict[str, Any]) -> dict[str, Any]:
        return aws.call("dynamodb", xform_name(operation_name), **operation_kwargs)


CONNECTION = _SharedConnection()


class _Body(Attribute[str | bytes]):
    """Text, or bytes if it is compressed. `Row.serialize` gives it the type that fits."""

    attr_type = STRING

    def get_value(self, value: dict[str, Any]) -> Any:
        return value.get(STRING) or value[BINARY]


class _FirstIndex(GlobalSecondaryIndex["Row"]):
    class Meta:
        projection = AllProjection()

    pk1 = UnicodeAttribute(hash_key=True)
    sk1 = UnicodeAttribute(range_key=True)


class _SecondIndex(GlobalSecondaryIndex["Row"]):
    class Meta:
        projection = AllProjection()

    pk2 = UnicodeAttribute(hash_key=True)
    sk2 = UnicodeAttribute(range_key=True)


class Row(Model):
    """An item of any table. Its value is JSON in `body`, where numbers stay exact."""

    pk = UnicodeAttribute(hash_key=True)
    sk = UnicodeAttribute(range_key=True)
    kind = UnicodeAttribute()
    format = NumberAttribute()
    revision = UnicodeAttribute()
    """Random, and new with each write."""
    body = _Body()
    members = UnicodeSetAttribute(null=True)
    """A part of the value that can be added to without reading it."""
    pk1 = UnicodeAttribute(null=True)
    sk1 = UnicodeAttribute(null=True)
    pk2 = UnicodeAttribute(null=True)
    sk2 = UnicodeAttribute(null=True)
    expires = TTLAttribute(null=True)

    index1 = _FirstIndex()
    index2 = _SecondIndex()

    # pynamodb's own two visit every attribute that a row could have, and look for its default.
    # That was a sixth of the work of ingest.

    @classmethod
    def from_raw_data(cls, data: dict[str, Any]) -> Self:
        row, attributes = cls.__new__(cls), cls.get_attributes()
        row.attribute_values = {
            name: value.get(STRING) or attribute.deserialize(attribute.get_value(value))
            for name, value in data.items()
            if (attribute := attributes.get(name)) is not None
        }
        return row

    def serialize(self, null_check: bool = True) -> dict[str, dict[str, Any]]:
        attributes = self.get_attributes()
        item = {
            name: {attributes[name].attr_type: attributes[name].serialize(value)}
            for name, value in self.attribute_values.items()
        }
        if isinstance(self.body, bytes):
            item["body"] = {BINARY: self.body}
        return item


_models: dict[str, type[Row]] = {}
_binding = threading.Lock()


def rows_in(name: str) -> type[Row]:
    """The model of the table with this physical name."""
    with _binding:
        if name not in _models:

            class TableRow(Row):
                class Meta:
                    table_name = name

            table = TableRow._get_connection()
            CONNECTION.add_meta_table(table.get_meta_table())
            table.connection = CONNECTION
            _models[name] = TableRow
        return _models[name]
