"""The search index in storage."""

from collections.abc import Iterator

from metergate.adapters.store import END, Key, Kind, Table, joined
from metergate.domain.frozen import frozen
from metergate.domain.search import SearchEntry, SearchIndex


@frozen
class CustomerLocations:
    """One item, so that a page of customers leads to their meters in one call."""

    tenant: str
    customer_id: str
    location_ids: tuple[str, ...] = ()


@frozen
class IndexProgress:
    """A tenant with none was made before there was an index, and has not been started on."""

    tenant: str
    done: bool = False
    has_older_records: bool = True
    after: str | None = None
    """The last meter that has been indexed."""
    meters_done: bool = False
    after_event: str | None = None
    """The oldest event that has been looked at, for the index of alarms."""


def _partition(tenant: str, index: SearchIndex, term: str) -> str:
    """Spread by the first character, which every search knows. Cycles are also listed."""
    return joined(tenant, "search", index, "" if index is SearchIndex.CYCLES else term[0])


def entry_position(entry: SearchEntry) -> str:
    return joined(entry.term, entry.noun, entry.id)


def locations_key(tenant: str, customer_id: str) -> Key:
    return Key(joined(tenant, "customer locations", customer_id.strip()[:100]))


def progress_key(tenant: str) -> Key:
    return Key(joined(tenant, "search progress"))


SEARCH_ENTRIES = Kind(
    "search entry",
    SearchEntry,
    Table.FLEET,
    key=lambda each: Key(_partition(each.tenant, each.index, each.term), entry_position(each)),
)
CUSTOMER_LOCATIONS = Kind(
    "customer locations",
    CustomerLocations,
    Table.FLEET,
    key=lambda each: locations_key(each.tenant, each.customer_id),
)
INDEX_PROGRESS = Kind(
    "index progress", IndexProgress, Table.WORK, key=lambda each: progress_key(each.tenant)
)


def entries_starting(
    tenant: str, index: SearchIndex, term: str, *, at: str = "", expected: int = 100
) -> Iterator[SearchEntry]:
    """From the position `at`, itself included. A cycle's name must match whole."""
    start = joined(term, "") if index is SearchIndex.CYCLES else joined(term)
    return SEARCH_ENTRIES.query(
        _partition(tenant, index, term), start=max(start, at), end=start + END, page_size=expected
    )


def cycle_names(tenant: str) -> Iterator[str]:
    """One call for each, however many locations it has."""
    partition, start = _partition(tenant, SearchIndex.CYCLES, ""), ""
    while entry := next(SEARCH_ENTRIES.query(partition, start=start, page_size=1), None):
        yield entry.term
        start = joined(entry.term, END)
