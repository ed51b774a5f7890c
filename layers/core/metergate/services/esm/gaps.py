"""Keeping a data set's gaps in step with what arrives.

Whoever adds a gap or changes its span also writes the radio's record, having read it first. That
is the lock: gaps are found by a query, which a transaction cannot guard.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import takewhile
from zoneinfo import ZoneInfo

from metergate.adapters.load_profile import BLOCKS, GAPS, block_key, gaps_of
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.radios import VERSIONS, version_key
from metergate.adapters.store import Transaction
from metergate.domain.device_history import DeviceHistory
from metergate.domain.devices import is_meter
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


def overlapping(
    meter: Meter, data_set: int, span: Span, transponder: int | None = None
) -> list[Gap]:
    found = gaps_of(meter.tenant, meter.meter_no, span.after)
    ending = (gap for gap in found if transponder in (None, gap.transponder))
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
        eras = [
            (version_key(radio.tenant, radio.transponder, gap.data_set, changed_at), span)
            for changed_at, era in radio.data_set(gap.data_set).eras()
            if not (span := gap.span.within(era)).empty
        ]
        transaction.prefetch((VERSIONS, key) for key, _ in eras)
        for key, span in eras:
            if version := transaction.get(VERSIONS, key) or VERSIONS.get(key):
                stored += fitted(replace(gap, span=span), [version.metadata], zone)
    for part in stored:
        transaction.put(GAPS, part)
    return stored


def owners_of(transaction: Transaction, history: DeviceHistory, span: Span) -> list[Meter]:
    """The meters that share the span. The radio's own name stands in where no meter has a part."""
    names = dict.fromkeys(name for name, _ in history.split(span))
    return [_meter(transaction, history.tenant, name) for name in names]


def file(
    transaction: Transaction, radio: Radio, history: DeviceHistory, gaps: Iterable[Gap]
) -> list[Gap]:
    """As `record`, with each gap cut where the radio changed meters."""
    return [
        stored
        for gap in gaps
        for name, span in history.split(gap.span)
        for stored in record(
            transaction,
            radio,
            _meter(transaction, radio.tenant, name),
            [replace(gap, meter_no=name, span=span)],
        )
    ]


def _meter(transaction: Transaction, tenant: str, name: str) -> Meter:
    known = transaction.get(METERS, meter_key(tenant, name)) if is_meter(name) else None
    return known or Meter(tenant, name)
