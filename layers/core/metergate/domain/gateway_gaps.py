"""An EAGLE's gaps: silences between two summations that are longer than its schedule explains."""

from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo

from metergate.domain.backfill import SECOND, silences
from metergate.domain.gaps import Gap, midnights
from metergate.domain.gateway_commands import CommandName
from metergate.domain.gateways import Gateway
from metergate.domain.settings import Settings
from metergate.domain.settings.esm import MAX_BACKFILL_DAYS
from metergate.domain.times import Span

MAX_GAPS = 8
"""Of one commit. More become one, whose round then leaves out what has come."""
_BUFFER_WAIT = timedelta(days=1)
"""A model that cannot be asked for its history may still send it by itself."""
_KEPT = timedelta(days=400)
"""Completeness is counted from the summations, so it outlives the gap."""


def backfill_reach(rules: Settings, now: datetime) -> Span:
    return Span(now - timedelta(days=rules[MAX_BACKFILL_DAYS]), now)


def gap_of(gateway: Gateway, span: Span, zone: tzinfo, now: datetime) -> Gap:
    cannot_ask = gateway.refusal_of(CommandName.GET_HISTORY_DATA)
    return Gap(
        gateway.tenant,
        gateway.meter_no,
        transponder=0,
        data_set=0,
        changed_at=span.after,
        span=span,
        found_at=now,
        gateway=gateway.mac,
        midnight=any(midnights(span, zone)),
        retry_at=now + _BUFFER_WAIT if cannot_ask else None,
        expires_at=now + _KEPT,
    )


def left_of(gap: Span, oldest_first: Sequence[datetime], longest: timedelta) -> list[Span]:
    """What is still silent once these summations have come."""
    return few(silences([gap.after, *filter(gap.holds, oldest_first), gap.until + SECOND], longest))


def few(spans: list[Span]) -> list[Span]:
    return spans if len(spans) <= MAX_GAPS else [Span(spans[0].after, spans[-1].until)]
