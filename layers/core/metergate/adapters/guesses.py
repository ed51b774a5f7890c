"""Wrong passwords in storage, where every instance of a function sees them."""

from metergate.adapters.store import Key, Kind, Table, joined
from metergate.domain.access import EVERY_TENANT
from metergate.domain.guesses import FailedLogins

GUESSES = Kind(
    "guesses",
    FailedLogins,
    Table.WORK,
    key=lambda each: Key(joined(EVERY_TENANT, "guesses", each.name_digest, each.network)),
    expires=lambda each: each.paid_at,
)
