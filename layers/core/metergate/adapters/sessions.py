"""Which session a caller's paged listing belongs to, kept from one page to the next."""

from datetime import datetime

from metergate.adapters.store import Key, Kind, Table, joined
from metergate.domain.frozen import frozen


@frozen
class Bookmark:
    tenant: str
    listing: str
    meter_no: str
    session_id: str
    expires_at: datetime


def bookmark_key(tenant: str, listing: str, meter_no: str) -> Key:
    return Key(joined(tenant, "bookmark", listing, meter_no))


BOOKMARKS = Kind(
    "bookmark",
    Bookmark,
    Table.WORK,
    key=lambda mark: bookmark_key(mark.tenant, mark.listing, mark.meter_no),
    expires=lambda mark: mark.expires_at,
)
