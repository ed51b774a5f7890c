"""A collector: the base station that relays frames between meters and the head-end."""

import re
from datetime import datetime

from metergate.domain.errors import InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.text import shown


@frozen
class Collector:
    tenant: str
    name: str
    registered_at: datetime
    token_hash: str | None
    """None while the token is revoked."""


@frozen
class FrameBatch:
    """Frames that came in one upload: all of them in the backspool, some of them in a queue."""

    tenant: str
    collector: str
    received_at: datetime
    frames: tuple[str, ...]
    """In base64, as they came."""
    replayed: bool = False
    receipt: str | None = None


@frozen
class BatchReceipt:
    """Exists from the queueing of a tracked parcel until all of its frames have a fate."""

    tenant: str
    id: str
    frames: int
    issued_at: datetime


def collector_name(text: str) -> str:
    """Names ignore letter case."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", text.strip()):
        raise InvalidError(f"collector name {shown(text)} must be 1 to 64 letters, digits, - or _")
    return text.strip().lower()
