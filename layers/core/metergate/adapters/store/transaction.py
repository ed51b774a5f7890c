"""Optimistic transactions: read, decide, and write only if nothing that was read has changed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from botocore.exceptions import ClientError

from metergate.adapters import aws
from metergate.adapters.store.batches import Address, get_items
from metergate.adapters.store.keys import Key
from metergate.adapters.store.kind import Item, Kind
from metergate.domain.errors import PermanentError, RetryableError

T = TypeVar("T")
R = TypeVar("R")

MAX_ACTIONS = 100

_RACES = {"ConditionalCheckFailedException", "TransactionConflictException"}
_PASSING_REASONS = {
    "None",
    "ConditionalCheckFailed",
    "TransactionConflict",
    "ThrottlingError",
    "ProvisionedThroughputExceeded",
}


class Transaction:
    """Writes are held back until the commit, and later reads see them.

    Writing an item that was read requires it to be unchanged (or still absent). Writing one that
    was not read is unconditional. An item that is only read is not checked, unless it is guarded.
    """

    def __init__(self) -> None:
        self._read: dict[Address, Item | None] = {}
        self._written: dict[Address, Item | None] = {}
        self._guarded: set[Address] = set()

    def get(self, kind: Kind[T], key: Key) -> T | None:
        address = (kind.table, key)
        if address not in self._read and address not in self._written:
            self._read[address] = kind.get_item(key)
        item = self._written[address] if address in self._written else self._read[address]
        return None if item is None else kind.from_item(item)

    def prefetch(self, wanted: Iterable[tuple[Kind[Any], Key]]) -> None:
        """Read many items of any kinds at once, so that `get` needs no call for them."""
        addresses = ((kind.table, key) for kind, key in wanted)
        self._read |= get_items(address for address in addresses if address not in self._read)

    def guard(self, kind: Kind[T], key: Key) -> T | None:
        """Read an item that the outcome depends on, though it may not be written."""
        self._guarded.add((kind.table, key))
        return self.get(kind, key)

    def put(self, kind: Kind[T], value: T) -> None:
        self._written[kind.table, kind.key(value)] = kind.to_item(value)

    def delete(self, kind: Kind[Any], key: Key) -> None:
        self._written[kind.table, key] = None

    @property
    def size(self) -> int:
        """How many of DynamoDB's MAX_ACTIONS the commit would use."""
        return len(self._written.keys() | self._guarded)

    @contextmanager
    def savepoint(self) -> Iterator[None]:
        """If the block raises, its writes are forgotten and the earlier ones stay."""
        written, guarded = dict(self._written), set(self._guarded)
        try:
            yield
        except BaseException:
            self._written, self._guarded = written, guarded
            raise

    def commit(self) -> bool:
        """Write everything or nothing. False means that another writer came first."""
        if not self._written:
            return True
        actions = [self._action(address) for address in self._written.keys() | self._guarded]
        try:
            if len(actions) == 1:  # half the price of a transaction
                name, request = actions[0]
                aws.call("dynamodb", f"{name.lower()}_item", **request)
            else:
                items = [{name: request} for name, request in actions]
                aws.call("dynamodb", "transact_write_items", TransactItems=items)
        except ClientError as error:
            if _lost_race(error):
                return False
            raise
        return True

    def _action(self, address: Address) -> tuple[str, dict[str, Any]]:
        table, key = address
        request = {"TableName": table.physical_name} | self._condition(address)
        if item := self._written.get(address):
            return "Put", request | {"Item": item}
        name = "Delete" if address in self._written else "ConditionCheck"
        return name, request | {"Key": key.attributes()}

    def _condition(self, address: Address) -> dict[str, Any]:
        if address not in self._read:
            return {}
        # Our own revision passes too: the SDK repeats a call whose reply was lost.
        items = {":read": self._read[address], ":written": self._written.get(address)}
        revisions = {name: item["revision"] for name, item in items.items() if item}
        terms = [f"revision = {name}" for name in revisions]
        if self._read[address] is None:
            terms.append("attribute_not_exists(pk)")
        values = {"ExpressionAttributeValues": revisions} if revisions else {}
        return {"ConditionExpression": " OR ".join(terms), **values}


def _lost_race(error: ClientError) -> bool:
    if aws.error_code(error) == "TransactionCanceledException":
        reasons = {reason["Code"] for reason in error.response.get("CancellationReasons", [])}
        return reasons <= _PASSING_REASONS
    return aws.error_code(error) in _RACES


def atomically(work: Callable[[Transaction], R]) -> R:
    """Run `work` and commit it, afresh after each lost race. It must have no other effect."""
    for _ in aws.attempts():
        transaction = Transaction()
        result = work(transaction)
        if transaction.commit():
            return result
    raise RetryableError("too many writers are changing the same record")


def atomically_each(
    entries: Sequence[T],
    work: Callable[[Transaction, T], R],
    *,
    prefetch: Callable[[T], Iterable[tuple[Kind[Any], Key]]] = lambda _: (),
    writes_each: int = 4,
) -> list[R | PermanentError]:
    """Apply `work` to each entry, many to a transaction. A refused entry changes nothing.

    `writes_each` is the usual number. Entries that need more go fewer to a transaction.
    """
    done: list[R | PermanentError] = []
    while len(done) < len(entries):
        done += atomically_first(entries[len(done) :][: MAX_ACTIONS // writes_each], work, prefetch)
    return done


def atomically_first(
    chunk: Sequence[T],
    work: Callable[[Transaction, T], R],
    prefetch: Callable[[T], Iterable[tuple[Kind[Any], Key]]],
) -> list[R | PermanentError]:
    """Apply `work` to as many of the first entries as one transaction has room for."""

    def together(transaction: Transaction) -> list[R | PermanentError]:
        transaction.prefetch(wanted for entry in chunk for wanted in prefetch(entry))
        outcomes: list[R | PermanentError] = []
        for entry in chunk:
            try:
                with transaction.savepoint():
                    outcome = work(transaction, entry)
                    if outcomes and transaction.size > MAX_ACTIONS:
                        raise _FullError
                outcomes.append(outcome)
            except PermanentError as error:
                outcomes.append(error)
            except _FullError:
                break
        return outcomes

    return atomically(together)


class _FullError(Exception):
    """The entry must wait for the next transaction."""
