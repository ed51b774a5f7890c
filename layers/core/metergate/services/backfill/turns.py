"""Putting a meter in line for backfill.

Whoever changes a meter's open gaps calls `wake` in the same transaction. That makes the turn a
lock: a round reads it before the gaps, and so cannot commit a decision about stale ones.
"""

from dataclasses import replace

from metergate.adapters import clock
from metergate.adapters.backfill import TURNS, turn_key
from metergate.adapters.load_profile import GAPS
from metergate.adapters.store import Transaction
from metergate.domain.backfill import BackfillQueueEntry
from metergate.domain.devices import is_meter
from metergate.domain.gaps import Gap


def wake(transaction: Transaction, *changed: Gap) -> None:
    """Have the next round look at the meters of these gaps."""
    best = {gap.meter_no: gap for gap in sorted(changed, key=lambda gap: gap.rank)}
    for gap in (each for name, each in best.items() if is_meter(name)):
        now, turn = clock.now(), transaction.get(TURNS, turn_key(gap.tenant, gap.meter_no))
        turn = turn or BackfillQueueEntry(gap.tenant, gap.meter_no, gap.rank, now)
        last = next(each for each in reversed(changed) if each.meter_no == gap.meter_no)
        partition, sort = GAPS.key(last)
        transaction.put(TURNS, replace(turn.woken(gap.rank, now), woken_for=(partition, sort)))
