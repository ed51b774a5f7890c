"""A meter's word that it does not have some intervals, which ends the asking for them."""

from dataclasses import replace

from metergate.adapters.radios import RADIOS
from metergate.adapters.store import Transaction
from metergate.domain.esm.messages import Arrival, Frame, NotInHistory
from metergate.domain.gaps import Reason
from metergate.domain.times import Span
from metergate.services.backfill.turns import wake
from metergate.services.esm import gaps, radios

_MAX_GAPS = 20
"""Keeps a commit within DynamoDB's 100 actions. Any others are asked for in their turn."""


def take(transaction: Transaction, arrival: Arrival, frame: Frame, lack: NotInHistory) -> None:
    """That part of each gap is given up at once, and the rest is still asked for."""
    radio = radios.radio_of(transaction, arrival, frame)
    history = radios.history(transaction, arrival.tenant, frame.transponder)
    span = Span(lack.after, lack.until)
    found = [
        gap
        for meter in gaps.owners_of(transaction, history, span)
        for gap in gaps.overlapping(meter, lack.data_set, span, frame.transponder)
        if gap.open
    ][-_MAX_GAPS:]
    if not found:
        return
    lost = [replace(gap, span=gap.span.within(span)).given_up(Reason.NO_HISTORY) for gap in found]
    remains = gaps.fill(transaction, found, span)
    gaps.file(transaction, radio, history, remains + lost)
    transaction.put(RADIOS, radio)  # the lock on its gaps' spans
    wake(transaction, *found)
