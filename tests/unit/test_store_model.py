"""The model's quick reading and writing give what pynamodb's own would."""

from pynamodb.models import Model

from metergate.adapters.store.model import Row

ITEM = {
    "pk": {"S": "a"},
    "sk": {"S": "b"},
    "pk2": {"S": "c"},
    "sk2": {"S": "d"},
    "kind": {"S": "tally"},
    "format": {"N": "2"},
    "revision": {"S": "00ff"},
    "expires": {"N": "1807578900"},
    "body": {"S": '{"count":"0.10"}'},
}


def test_a_row_is_read_and_written_as_pynamodb_would():
    row = Row.from_raw_data(ITEM | {"added by a backup tool": {"S": "x"}})

    assert row.attribute_values == Model.from_raw_data.__func__(Row, ITEM).attribute_values
    assert row.serialize() == Model.serialize(row) == ITEM


def test_a_compressed_body_stays_bytes():
    item = ITEM | {"body": {"B": b"\x00\xff"}}

    assert Row.from_raw_data(item).serialize() == item
