"""Replies that fit Lambda's payload limit and API Gateway's time limit."""

import json
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import timedelta
from typing import Generic, TypeVar

from metergate.adapters import clock
from metergate.adapters.meters import meter_nos_among
from metergate.adapters.store import noting_unreadable
from metergate.domain.errors import TooLargeError
from metergate.domain.frozen import frozen
from metergate.protocols.xml_writer import Value, Xml

T = TypeVar("T")
C = TypeVar("C")

MAX_REPLY_BYTES = 5_000_000
"""Of Lambda's 6 MB, measured as Lambda does: after the reply has been put into JSON."""
TIME_ALLOWED = timedelta(seconds=15)
UNKNOWN = -1


@frozen
class Page(Generic[C, T]):
    items: list[T]
    last: C | None
    """Where the next page starts from."""
    remaining: int

    def header(self, last_sent: str | None) -> dict[str, Value | None]:
        return {"ObjectsRemaining": self.remaining, "LastSent": last_sent}


def weight(item: object) -> int:
    return len(json.dumps(item))


def fill(
    entries: Iterable[tuple[C, T | None]],
    limit: int,
    *,
    count_ahead: int = 0,
    placeholder: Callable[[C], T] | None = None,
    weigh: Callable[[T], int] = weight,
) -> Page[C, T]:
    """Take items until the page is full or the time is up. None is something passed over.

    Up to `count_ahead` remaining items are counted. A page that would be empty when the time is
    up holds a `placeholder`, because a build j client can continue only from an objectID.
    """
    deadline = clock.now() + TIME_ALLOWED
    items: list[T] = []
    last, size, remaining = None, 0, 0
    for cursor, item in entries:
        if item is not None:
            size += weigh(item)
            if len(items) == limit or (items and size > MAX_REPLY_BYTES):
                remaining += 1
            else:
                items.append(item)
                last = cursor
        if remaining > count_ahead:
            return Page(items, last, UNKNOWN)
        if clock.now() > deadline:
            if placeholder and not items:
                items.append(placeholder(cursor))
            return Page(items, last if remaining else cursor, UNKNOWN)
    return Page(items, last, remaining)


def naming_unreadable(filled: Callable[[], Page[C, T]], entry: Callable[[str], T]) -> Page[C, T]:
    """With an entry for each meter whose own record could not be opened, so that none goes unbilled
    in silence. They come first, because a build j client continues from the last entry.
    """
    with noting_unreadable() as passed_over:
        page = filled()
    return replace(page, items=[*map(entry, meter_nos_among(passed_over)), *page.items])


def whole(items: Iterable[Xml | None], paged_method: str) -> list[Xml]:
    """All of the items, for a method that has no paging. A part would pass for the whole."""
    page = fill(((None, item) for item in items), limit=MAX_REPLY_BYTES)
    if page.remaining:
        raise TooLargeError(
            f"The reply would pass the limit of {MAX_REPLY_BYTES:,} bytes or "
            f"{TIME_ALLOWED.seconds} seconds, and this method has no paging. "
            f"Ask for a shorter period, or use {paged_method}"
        )
    return page.items
