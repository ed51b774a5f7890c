"""Changing many objects for a caller who is waiting to hear what became of each."""

from collections.abc import Callable, Iterable, Sequence
from datetime import timedelta
from typing import Any, TypeVar

from metergate.adapters import clock
from metergate.adapters.log import logger
from metergate.adapters.store import Key, Kind, Transaction
from metergate.adapters.store.transaction import MAX_ACTIONS, atomically_first
from metergate.domain.errors import PermanentError, RetryableError

T = TypeVar("T")
R = TypeVar("R")
Failure = PermanentError | RetryableError

TIME_ALLOWED = timedelta(seconds=22)
"""API Gateway hangs up after 29 s, and the caller would not learn what had been changed."""


def of_each(
    entries: Sequence[T],
    work: Callable[[Transaction, T], R],
    *,
    prefetch: Callable[[T], Iterable[tuple[Kind[Any], Key]]],
    writes_each: int,
) -> list[R | Failure]:
    """As `atomically_each`, but a failing or slow database fails only the entries not yet done."""
    deadline = clock.now() + TIME_ALLOWED
    size = MAX_ACTIONS // writes_each
    outcomes: list[R | Failure] = []
    try:
        while len(outcomes) < len(entries):
            if clock.now() > deadline:
                raise RetryableError("the request ran out of time")
            outcomes += atomically_first(entries[len(outcomes) :][:size], work, prefetch)
    except RetryableError as error:
        logger.error("request left unfinished", done=len(outcomes), reason=str(error))
        failure = RetryableError(f"Database access failure: {error}. Send this one again")
        outcomes += [failure] * (len(entries) - len(outcomes))
    return outcomes
