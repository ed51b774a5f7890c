"""What a tenant's meters have sent, or should have, that is not yet stored."""

from collections.abc import Iterable
from itertools import islice

from metergate.adapters.collectors import open_receipts, queued_parcels
from metergate.adapters.load_profile import open_gaps
from metergate.adapters.radios import all_held
from metergate.domain.frozen import frozen

MAX_COUNT = 1000


@frozen
class Backlog:
    tracked_frames: int
    queued_parcels: int
    held: int
    gaps: int


def of(tenant: str) -> Backlog:
    """Counted in the order in which work moves, so that none slips between two counts."""
    return Backlog(
        tracked_frames=sum(each.frames for each in islice(open_receipts(tenant), MAX_COUNT)),
        queued_parcels=queued_parcels(),
        held=_count(all_held(tenant)),
        gaps=_count(gap for gap in open_gaps(tenant) if not gap.gateway),
    )


def _count(entries: Iterable[object]) -> int:
    return sum(1 for _ in islice(entries, MAX_COUNT))
