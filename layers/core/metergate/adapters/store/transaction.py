"""Optimistic transactions: read, decide, and write only if nothing that was read has changed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from operator import or_
from typing import Any, TypeVar

from pynamodb.exceptions import PynamoDBException
from pynamodb.expressions.condition import Condition
from pynamodb.transactions import TransactWrite

from metergate.adapters import aws
from metergate.adapters.store.batches import Address, get_items
from metergate.adapters.store.keys import Key
from metergate.adapters.store.kind import Kind
from metergate.adapters.store.model import CONNECTION, Row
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
        self._read: dict[Address, Row | None] = {}
        self._written: dict[Address, Row | None] = {}
        self._guarded: set[Address] = set()

    def get(self, kind: Kind[T], key: Key) -> T | None:
        address = (kind.table, key)
        if address not in self._read and address not in self._written:
            self._read[address] = kind.table.get(key)
        row = self._written[address] if address in self._written else self._read[address]
        return None if row is None else kind.from_row(row)

    def prefetch(self, wanted: Iterable[tuple[Kind[Any], Key]]) -> None:
        """Read many items of any kinds at once, so that `get` needs no call for them."""
        addresses = ((kind.table, key) for kind, key in wanted)
        items = get_items(address for address in addresses if address not in self._read)
        for address, item in items.items():
            self._read[address] = Row.from_raw_data(item) if item else None

    def guard(self, kind: Kind[T], key: Key) -> T | None:
        """Read an item that the outcome depends on, though it may not be written."""
        self._guarded.add((kind.table, key))
        return self.get(kind, key)

    def put(self, kind: Kind[T], value: T) -> None:
        self._written[kind.table, kind.key(value)] = kind.to_row(value, kind.table.model)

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
        try:
            if self.size == 1:  # half the price of a transaction
                self._write_alone(*self._written)
            else:
                self._write_together()
        except PynamoDBException as error:
            if _lost_race(error):
                return False
            raise error.cause or error from None  # pynamodb's own message does not say why
        return True

    def _write_alone(self, address: Address) -> None:
        table, key = address
        if row := self._written[address]:
            row.save(self._condition(address))
        else:
            table.model(*key).delete(self._condition(address))

    def _write_together(self) -> None:
        with TransactWrite(connection=CONNECTION) as together:
            for address in self._written.keys() | self._guarded:
                (table, key), condition = address, self._condition(address)
                if address not in self._written:
                    together.condition_check(table.model, *key, condition)
                elif row := self._written[address]:
                    together.save(row, condition)
                else:
                    together.delete(table.model(*key), condition)

    def _condition(self, address: Address) -> Condition | None:
        if address not in self._read:
            return None
        # Our own revision passes too: the SDK repeats a call whose reply was lost.
        rows = (self._read[address], self._written.get(address))
        terms: list[Condition] = [Row.revision == row.revision for row in rows if row]
        if self._read[address] is None:
            terms.append(Row.pk.does_not_exist())
        return reduce(or_, terms)


def _lost_race(error: PynamoDBException) -> bool:
    if error.cause_response_code == "TransactionCanceledException":
        reasons = getattr(error.cause, "response", {}).get("CancellationReasons", [])
        return {reason["Code"] for reason in reasons} <= _PASSING_REASONS
    return error.cause_response_code in _RACES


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
