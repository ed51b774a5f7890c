"""The records of a DynamoDB stream."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from metergate.adapters.log import logger

T = TypeVar("T")
Record = dict[str, Any]


def read_each(
    event: dict[str, Any],
    read: Callable[[Record], Iterable[T]],
    unread: Callable[[Record], None] | None = None,
) -> Iterator[T]:
    """What `read` makes of each record. It must call no service.

    A record that cannot be read is logged, and given to `unread`. Lambda would try it again and
    again, and meanwhile deliver nothing else from its shard.
    """
    for record in event["Records"]:
        try:
            found = list(read(record))
        except Exception:
            logger.exception("stream record unreadable", keys=record["dynamodb"].get("Keys"))
            if unread:
                unread(record)
        else:
            yield from found
