"""Keeping stored readings for longer, once a retention setting has been raised.

DynamoDB deletes an item at the time that is written on it, so each must be written again.
Lowering a setting changes only what arrives afterwards.
"""

from dataclasses import replace
from datetime import datetime, timedelta

from metergate.domain.frozen import frozen
from metergate.domain.settings import Settings
from metergate.domain.settings.eagle import DEMAND_RETENTION_DAYS
from metergate.domain.settings.esm import RETENTION_DAYS
from metergate.domain.times import LATEST

SETTINGS = (RETENTION_DAYS, DEMAND_RETENTION_DAYS)

SETTLING = timedelta(minutes=2)
"""For this long after a change, a function may still store readings by the old setting."""
_SOON = timedelta(days=30)


@frozen
class RetentionPass:
    """A tenant's walk through its stored readings. It first does those that expire soon."""

    tenant: str
    raised_at: datetime
    former_days: dict[str, int]
    """Of each setting that was raised, by name. Empty once the pass has ended."""
    is_urgent: bool = True
    after: str | None = None
    """The last meter that is done."""
    partition: str | None = None
    position: str | None = None
    """Where it is within the next one."""

    def reach(self, name: str) -> datetime:
        """The newest stamp that this part of the pass looks at."""
        soon = self.raised_at + _SOON - timedelta(days=self.former_days[name])
        return soon if self.is_urgent else LATEST

    def arrival(self, name: str, expires_at: datetime) -> datetime:
        """Of an item that does not say when it came. It is never too early."""
        return min(expires_at - timedelta(days=self.former_days[name]), self.raised_at + SETTLING)

    def past_the_last_meter(self) -> "RetentionPass":
        rest = self.former_days if self.is_urgent else {}
        return replace(self, former_days=rest, is_urgent=False, after=None)


def raised(before: Settings, after: Settings) -> dict[str, int]:
    """The former days of each retention setting that now keeps readings for longer."""
    return {
        each.name: before[each]
        for each in SETTINGS
        if before[each] and not 0 < after[each] <= before[each]
    }


def begun(
    tenant: str, former_days: dict[str, int], last: RetentionPass | None, now: datetime
) -> RetentionPass:
    """A pass that has not ended starts again, and keeps its work."""
    unfinished = last.former_days if last else {}
    names = former_days | unfinished
    days = {name: min(known, former_days.get(name, known)) for name, known in names.items()}
    return RetentionPass(tenant, now, days)


def extended(expires_at: datetime, received_at: datetime, days: int) -> datetime | None:
    return max(expires_at, received_at + timedelta(days=days)) if days else None
