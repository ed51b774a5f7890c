"""Putting a meter in line for backfill.

Whoever changes a meter's open gaps calls `wake` in the same transaction. That makes the turn a
lock: a round reads it before the gaps, and so cannot commit a decision about stale ones.
"""

from metergate.adapters import clock
from metergate.adapters.backfill import TURNS, turn_key
from metergate.adapters.store import Transaction
from metergate.domain.backfill import BackfillQueueEntry
from metergate.domain.gaps import Gap


def wake(transaction: Transaction, *changed: Gap) -> None:
    """Have the next round look at the meter of these gaps."""
    if not changed:
        return
    best, now = max(changed, key=lambda gap: gap.rank), clock.now()
    turn = transaction.get(TURNS, turn_key(best.tenant, best.meter_no))
    turn = turn or BackfillQueueEntry(best.tenant, best.meter_no, best.rank, now)
    transaction.put(TURNS, turn.woken(best.rank, now))
