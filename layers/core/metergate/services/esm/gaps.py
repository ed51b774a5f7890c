"""Keeping a data set's gaps in step with what arrives.

Whoever adds a gap or changes its span also writes the radio's record, having read it first. That
is the lock: gaps are found by a query, which a transaction cannot guard.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import takewhile
from zoneinfo import ZoneInfo

from metergate.adapters.load_profile import BLOCKS, GAPS, block_key, gaps_of
from metergate.adapters.radios import VERSIONS, version_key
from metergate.adapters.store import Transaction
from metergate.domain.esm.radios import Radio
from metergate.domain.gaps import Gap, fitted
from metergate.domain.meters import Meter
from metergate.domain.readings import Series
from metergate.domain.times import Span
from metergate.services import settings

_MAX_FILLED = 20
"""Keeps a commit within DynamoDB's 100 actions. Values outrank a gap that is left behind, and
its own backfill then closes it."""


def heard_until(transaction: Transaction, radio: Radio, number: int) -> datetime | None:
    """The newest sample point of a data set. A steady message notes it only in its block."""
    data_set = radio.data_set(number)
    if not (radio.meter_no and data_set.accounted and data_set.newest_block):
        return None
    key = block_key(radio.tenant, radio.meter_no, Series.INTERVAL, number, *data_set.newest_block)
    newest, until = transaction.get(BLOCKS, key), data_set.accounted.until
    return max(until, newest.open_at) if newest and newest.open_at else until


def overlapping(meter: Meter, data_set: int, span: Span) -> list[Gap]:
    ending = gaps_of(meter.tenant, meter.meter_no, span.after)
    later = (gap for gap in ending if gap.data_set == data_set and not gap.request)
    near = takewhile(lambda gap: gap.span.after < span.until, later)
    return [gap for gap in near if not gap.span.within(span).empty]


def fill(transaction: Transaction, gaps: Sequence[Gap], span: Span) -> list[Gap]:
    """Remove the gaps, and return what `span` leaves of them for `record`."""
    keys = [GAPS.key(gap) for gap in gaps[:_MAX_FILLED]]
    transaction.prefetch((GAPS, key) for key in keys)
    remains = []
    for key in keys:
        if gap := transaction.get(GAPS, key):
            transaction.delete(GAPS, key)
            remains += gap.without(span)
    return remains


def record(transaction: Transaction, radio: Radio, meter: Meter, gaps: Iterable[Gap]) -> list[Gap]:
    """Store each gap as one operation for each configuration that it spans. Returns those."""
    stored: list[Gap] = []
    zone = ZoneInfo(meter.zone_name(settings.of(meter.tenant)))
    for gap in gaps:
        times = radio.data_set(gap.data_set).versions
        oldest = max((time for time in times if time <= gap.span.after), default=times[0])
        keys = [
            version_key(radio.tenant, radio.transponder, gap.data_set, time)
            for time in times
            if oldest <= time < gap.span.until
        ]
        transaction.prefetch((VERSIONS, key) for key in keys)
        known = [transaction.get(VERSIONS, key) or VERSIONS.get(key) for key in keys]
        if versions := [version.metadata for version in known if version]:
            stored += fitted(gap, versions, zone)
    for part in stored:
        transaction.put(GAPS, part)
    return stored
