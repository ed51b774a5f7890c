"""Time on the box. Within the collector an instant is whole seconds since 1970."""

import time
from datetime import UTC, datetime, timedelta, tzinfo

OLDEST = int(datetime(2005, 1, 1, tzinfo=UTC).timestamp())
"""A stamp before this is from a clock that was never set."""
MOST_AHEAD = 600
DAY = 86_400


def now() -> int:
    return int(time.time())


def moment(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def seconds_of(instant: datetime) -> int:
    return int(instant.timestamp())


def is_believable(stamp: float) -> bool:
    return OLDEST <= stamp <= now() + MOST_AHEAD


def readings_of(local: datetime, zone: tzinfo | None) -> list[int]:
    """The instants that a wall clock's time may mean, earlier first. No zone is the box's own."""
    return sorted({seconds_of(local.replace(tzinfo=zone, fold=fold)) for fold in (0, 1)})


def standard_offset(local: datetime, zone: tzinfo) -> timedelta:
    """The zone's offset in winter, whichever half of the year that is."""
    offsets = (zone.utcoffset(local.replace(month=month, day=1)) for month in (1, 7))
    return min(offset or timedelta() for offset in offsets)
