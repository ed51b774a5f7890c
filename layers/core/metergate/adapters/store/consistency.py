"""Reads see every commit before them, unless the caller would rather pay half."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_consistent = ContextVar("consistent", default=True)


def is_consistent() -> bool:
    return _consistent.get()


@contextmanager
def lagging_reads() -> Iterator[None]:
    """Reads may be a second or so behind. They are for counting, and nothing is decided on them."""
    token = _consistent.set(False)
    try:
        yield
    finally:
        _consistent.reset(token)
