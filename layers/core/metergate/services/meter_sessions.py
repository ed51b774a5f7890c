"""Sessions: which meters have changed since a CIS last listed them.

The audit trail is the log of changes. It is written with each meter and read from the table, so
no index can lag. But a change is stamped a moment before it is committed, and a session that
starts in between cannot see it. So a session's id is its start and a digest of the changes just
before that. If the same stretch of the log has another digest later, that stretch is sent again.
"""

import hashlib
import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import islice

from metergate.adapters import clock
from metergate.adapters.audit import AUDIT
from metergate.adapters.meters import METERS, meter_key, meters_in_order
from metergate.adapters.sessions import BOOKMARKS, Bookmark, bookmark_key
from metergate.adapters.store import END, atomically, get_all, joined, shards
from metergate.domain.audit import AuditEntry
from metergate.domain.meters import Meter
from metergate.domain.times import EARLIEST, LATEST

COMMIT_DELAY = timedelta(minutes=2)
"""Longer than any write can stay in flight, with all of its retries."""
MAX_LOG_ENTRIES = 2000
"""Past this many changes, going through the meters is quicker than going through the log."""
BOOKMARK_LIFE = timedelta(days=1)
NO_SESSION = "0"
"""Everything has changed since this one."""

_TICK = timedelta(microseconds=1)
_SESSION_ID = re.compile(r"([0-9]{16})-([0-9a-f]*)")
_BATCH = 100


def begin(tenants: Sequence[str]) -> str:
    now = clock.now()
    return f"{(now - EARLIEST) // _TICK}-{_digest(tenants, now)}"


def keep(session_id: str, listing: str, meter: Meter) -> None:
    """A build j client continues with nothing but a meter number, so the session is kept here."""
    expires_at = clock.now() + BOOKMARK_LIFE
    mark = Bookmark(meter.tenant, listing, meter.meter_no, session_id, expires_at)
    atomically(lambda transaction: transaction.put(BOOKMARKS, mark))


def resume(listing: str, meter: Meter) -> str:
    mark = BOOKMARKS.get(bookmark_key(meter.tenant, listing, meter.meter_no))
    return mark.session_id if mark else NO_SESSION


def was_listed(tenant: str, meter_no: str) -> bool:
    """Whether a meter of this number has changed, or been deleted, within a listing's life."""
    entries = _log(tenant, clock.now() - BOOKMARK_LIFE, LATEST)
    return any(entry.subject == meter_no for entry in entries or ())


def seen_until(tenants: Sequence[str], session_id: str | None) -> datetime | None:
    """The time up to which the session saw every change. None if the id is not one of ours."""
    match = _SESSION_ID.fullmatch(session_id or "")
    if match is None or (start := EARLIEST + int(match[1]) * _TICK) > clock.now() + COMMIT_DELAY:
        return None
    return start if match[2] and match[2] == _digest(tenants, start) else start - COMMIT_DELAY


def examined(
    tenant: str, since: datetime | None, after: str | None, expected: int
) -> Iterator[tuple[Meter, bool]]:
    """Meters in order, each with whether it has changed. None that has is left out."""
    entries = None if since is None else _log(tenant, since, LATEST)
    if entries is None:
        for meter in meters_in_order(tenant, after=after, expected=expected):
            yield meter, since is None or (meter.modified_at or LATEST) > since
        return
    floor = meter_key(tenant, after).sort if after else ""
    changed = {meter_key(tenant, entry.subject) for entry in entries}
    keys = sorted((key for key in changed if key.sort > floor), key=lambda key: key.sort)
    for at in range(0, len(keys), _BATCH):
        yield from ((meter, True) for meter in get_all(METERS, keys[at : at + _BATCH]))


def _digest(tenants: Sequence[str], start: datetime) -> str:
    """Empty if there were too many changes to read."""
    digest = hashlib.sha256()
    for tenant in tenants:
        entries = _log(tenant, start - COMMIT_DELAY, start)
        if entries is None:
            return ""
        digest.update(joined(tenant, *(entry.id for entry in entries)).encode())
    return digest.hexdigest()[:16]


def _log(tenant: str, after: datetime, until: datetime) -> list[AuditEntry] | None:
    """The changes to meters, or None if there are too many entries to read."""
    found = AUDIT.query(
        *shards(tenant, "audit"), start=joined(after, END), end=joined(until, END), page_size=300
    )
    entries = list(islice(found, MAX_LOG_ENTRIES + 1))
    if len(entries) > MAX_LOG_ENTRIES:
        return None
    return [entry for entry in entries if entry.noun == "meter"]
