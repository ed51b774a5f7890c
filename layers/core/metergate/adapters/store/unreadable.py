"""Items that cannot be opened: they are damaged, or a newer release wrote them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from metergate.adapters.log import logger
from metergate.adapters.store.keys import Key

_passed_over = ContextVar[set[Key]]("passed_over")


class UnreadableError(RuntimeError):
    """The fault lies in this one item, and the database is well."""

    def __init__(self, key: Key, reason: str) -> None:
        super().__init__(f"{reason}: {key.partition} {key.sort}")
        self.key = key


def pass_over(error: UnreadableError) -> None:
    """Go on without the item. It stays as it is, for a release or a restore that mends it."""
    logger.error("item unreadable", reason=str(error))
    _passed_over.get(set()).add(error.key)


@contextmanager
def noting_unreadable() -> Iterator[set[Key]]:
    """Collects the keys of what is passed over meanwhile."""
    token = _passed_over.set(set())
    try:
        yield _passed_over.get()
    finally:
        _passed_over.reset(token)
