import zlib
from dataclasses import dataclass, replace
from decimal import Decimal

import pytest

from metergate.adapters import aws
from metergate.adapters.store import (
    Key,
    Kind,
    Table,
    Transaction,
    atomically,
    atomically_each,
    compression,
    get_all,
    put_all,
)
from metergate.domain.errors import InvalidError, RetryableError

pytestmark = pytest.mark.usefixtures("stack")


@dataclass(frozen=True)
class Tally:
    group: str
    name: str
    count: Decimal = Decimal(0)


TALLIES = Kind(
    "tally",
    Tally,
    Table.WORK,
    key=lambda tally: Key(tally.group, tally.name),
    index1=lambda tally: Key("positive", tally.name) if tally.count > 0 else None,
)
A, B = Key("g", "a"), Key("g", "b")


def increment(transaction, key=A):
    tally = transaction.get(TALLIES, key) or Tally(*key)
    transaction.put(TALLIES, replace(tally, count=tally.count + 1))


@pytest.mark.parametrize("compressed", [False, True])
def test_a_number_comes_back_exactly(compressed):
    kind = replace(TALLIES, compressed=compressed)
    tally = Tally("g", "a", Decimal("123456789012345678901234567890.123456789012"))
    put_all(kind, [tally])

    assert kind.get(A) == tally


def test_the_dictionary_is_the_one_that_stored_items_name():
    assert compression.compress(b"")[2:6].hex() == "68e62e9c"


@pytest.mark.parametrize("compress", [zlib.compress, compression.compress])
def test_a_body_opens_with_or_without_the_dictionary_but_never_in_part(compress):
    assert compression.decompress(compress(b'{"tenant":"ACME"}')) == b'{"tenant":"ACME"}'
    with pytest.raises(zlib.error):
        compression.decompress(compress(b'{"tenant":"ACME"}')[:-1])


@pytest.mark.parametrize("keys", [[A], [A, B]])
@pytest.mark.parametrize("existing", [0, 1])
def test_a_writer_that_loses_a_race_starts_again(keys, existing):
    for _ in range(existing):
        atomically(increment)
    rivals = [increment]

    def work(transaction):
        for key in keys:
            increment(transaction, key)
        if rivals:
            atomically(rivals.pop())

    atomically(work)

    assert [tally.count for tally in get_all(TALLIES, keys)] == [existing + 2, 1][: len(keys)]


def test_a_change_to_a_guarded_item_stops_the_commit():
    transaction = Transaction()
    transaction.guard(TALLIES, A)
    increment(transaction, B)
    atomically(increment)

    assert transaction.commit() is False
    assert TALLIES.get(B) is None


def test_a_write_that_the_sdk_repeats_is_not_a_lost_race():
    transaction = Transaction()
    increment(transaction)

    assert [transaction.commit(), transaction.commit()] == [True, True]
    assert TALLIES.get(A).count == 1


def test_a_refused_entry_writes_nothing_and_its_neighbours_go_through():
    def work(transaction, name):
        increment(transaction, Key("g", name))
        if name == "b":
            raise InvalidError("no")
        return name

    outcomes = atomically_each(["a", "b", "a", "c"], work, writes_each=34)

    assert [str(outcome) for outcome in outcomes] == ["a", "no", "a", "c"]
    assert [(each.name, each.count) for each in TALLIES.query("g")] == [("a", 2), ("c", 1)]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "abcdef"),
        ({"after": "b"}, "cdef"),
        ({"start": "b", "end": "e"}, "bcde"),
        ({"end": "c"}, "abc"),
        ({"descending": True, "after": "e"}, "dcba"),
        ({"after": "f", "end": "c"}, ""),
    ],
)
def test_a_query_merges_its_partitions_in_key_order(options, expected):
    put_all(TALLIES, [Tally("g", name) for name in "adf"] + [Tally("h", name) for name in "bce"])

    found = TALLIES.query("g", "h", page_size=2, **options)

    assert "".join(tally.name for tally in found) == expected


def test_an_index_holds_only_the_values_that_have_its_key():
    put_all(TALLIES, [Tally("g", "a", Decimal(1)), Tally("g", "b")])

    assert [tally.name for tally in TALLIES.query("positive", index=1)] == ["a"]


def test_an_old_format_is_upgraded_and_a_newer_one_is_refused():
    newer = replace(TALLIES, upgrades={1: lambda old: old | {"count": old["count"] + "000"}})
    put_all(TALLIES, [Tally("g", "a", Decimal(7))])
    put_all(newer, [Tally("g", "b", Decimal(7))])

    assert [tally.count for tally in newer.query("g")] == [7000, 7]
    with pytest.raises(RuntimeError, match="newer release"):
        TALLIES.get(B)


def leave_unprocessed(monkeypatch, done):
    """DynamoDB does only the first `done` writes of each batch."""
    call = aws.call

    def partly(service, operation, /, **request):
        if operation != "batch_write_item":
            return call(service, operation, **request)
        [(table, puts)] = request["RequestItems"].items()
        if done:
            call(service, operation, RequestItems={table: puts[:done]})
        return {"UnprocessedItems": {table: puts[done:]} if puts[done:] else {}}

    monkeypatch.setattr(aws, "call", partly)
    monkeypatch.setattr(aws, "attempts", lambda: range(12))


def test_unprocessed_writes_are_sent_again(monkeypatch):
    leave_unprocessed(monkeypatch, done=10)
    tallies = [Tally("g", f"{number:03}") for number in range(130)]

    put_all(TALLIES, tallies)

    assert get_all(TALLIES, map(TALLIES.key, tallies)) == tallies


def test_writes_that_stay_unprocessed_are_not_reported_as_done(monkeypatch):
    leave_unprocessed(monkeypatch, done=0)

    with pytest.raises(RetryableError):
        put_all(TALLIES, [Tally("g", "a")])
