"""Keys. Every partition starts with its tenant, and no text can pose as another key."""

import re
import zlib
from datetime import UTC, datetime
from typing import NamedTuple

SHARDS = 8
"""Lists that grow with the fleet are spread over this many partitions. Stored keys depend on it."""

END = "\U0010ffff"
"""Sorts after any text: `prefix + END` closes the range of keys that start with `prefix`."""

# Whatever sorts at or below the separator is escaped, so keys sort as their parts do.
_RESERVED = re.compile("[\x00-%]")


class Key(NamedTuple):
    partition: str
    sort: str = "-"

    def attributes(self, suffix: str = "") -> dict[str, dict[str, str]]:
        return {f"pk{suffix}": {"S": self.partition}, f"sk{suffix}": {"S": self.sort}}


def joined(*parts: str | datetime) -> str:
    return "#".join(map(_part, parts))


def _part(part: str | datetime) -> str:
    if isinstance(part, datetime):
        return part.astimezone(UTC).replace(tzinfo=None).isoformat(timespec="microseconds")
    return _RESERVED.sub(lambda match: f"%{ord(match[0]):02X}", part)


def shard(*parts: str, of: str) -> str:
    """The partition of the list `parts` that holds the entry `of`."""
    return joined(*parts, str(shard_number(of)))


def shard_number(entry: str, count: int = SHARDS) -> int:
    """With a multiple of SHARDS as `count`, each number's entries lie in a single partition."""
    return zlib.crc32(entry.encode()) % count


def shards(*parts: str) -> list[str]:
    """Every partition of the list `parts`."""
    return [joined(*parts, str(number)) for number in range(SHARDS)]
