"""Where each sweep over the tenants goes on."""

from metergate.adapters.store import Key, Kind, Table, joined
from metergate.domain.access import EVERY_TENANT
from metergate.domain.frozen import frozen


@frozen
class SweepCursor:
    sweep: str
    after: str = ""
    """The last tenant that a sweep did before its time ran out."""


def cursor_key(sweep: str) -> Key:
    return Key(joined(EVERY_TENANT, "sweep", sweep))


SWEEP_CURSORS = Kind("sweep-cursor", SweepCursor, Table.WORK, key=lambda c: cursor_key(c.sweep))
