"""Gaps: the stretches of a data set that have not arrived.

A gap is one record that is both the missing sample points and the operation that backfills them.
So the two cannot disagree, and a silence of a year costs as little as one of an hour.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta, tzinfo
from enum import StrEnum
from typing import NamedTuple

from metergate.domain.devices import GATEWAY, DeviceRef, radio_ref
from metergate.domain.esm.metadata import EndReadings, Metadata
from metergate.domain.frozen import frozen
from metergate.domain.readings import Reading, Series, Status, interval_of
from metergate.domain.times import LATEST, Span

ORDINARY_PRIORITY = 30
MIDNIGHT_PRIORITY = 60
MAX_PRIORITY = 99
LONGEST_GAP = timedelta(days=366)
"""A longer silence is more likely a clock that has been set. The series begins anew."""


class Rank(NamedTuple):
    """The greatest is backfilled first: by priority, and then the newest."""

    priority: int
    until: datetime


class Reason(StrEnum):
    """Why a gap was given up."""

    NO_ANSWER = "no_answer"
    TOO_OLD = "outside_backfill_period"
    EXPIRED = "expired"
    CANCELLED = "cancelled"
    NO_HISTORY = "not_in_history"
    NO_DEVICE = "no_device"


@frozen
class Gap:
    tenant: str
    meter_no: str
    transponder: int
    data_set: int
    changed_at: datetime
    """Names the metadata that was in force, as far as we know."""
    span: Span
    found_at: datetime
    initial: bool = False
    """It lies before the meter's first message. Its points are not shown as missing."""
    status: Status = Status.MISSING
    expires_at: datetime | None = None
    gateway: str | None = None
    """The EAGLE whose summations are missing. Its `transponder` and `data_set` are then 0."""
    request: str | None = None
    """Set for a range that an operator wants. That may overlap gaps, and is not itself missing."""
    requested_by: str | None = None
    channels: tuple[int, ...] = ()
    """Those that the operator named."""
    midnight: bool = False
    """It holds a midnight of the meter's own zone, which a bill may be waiting for."""
    chosen_priority: int | None = None
    attempts: int = 0
    """Requests since it last shrank."""
    retry_at: datetime | None = None
    reason: Reason | None = None
    via: DeviceRef | None = None
    """Its device, if that is neither a radio nor a gateway."""

    @property
    def device(self) -> DeviceRef:
        if self.via:
            return self.via
        return DeviceRef(GATEWAY, self.gateway) if self.gateway else radio_ref(self.transponder)

    @property
    def id(self) -> str:
        """Named by its start, which lasts, because backfill works from the end."""
        parts = (self.data_set, int(self.span.after.timestamp()), self.request)
        return "-".join(str(part) for part in parts if part is not None)

    @property
    def open(self) -> bool:
        """Whether it is still to be backfilled."""
        return self.status is not Status.GIVEN_UP

    @property
    def shown(self) -> bool:
        return not (self.gateway or self.request or (self.initial and self.open))

    @property
    def priority(self) -> int:
        if self.chosen_priority is not None:
            return self.chosen_priority
        return MIDNIGHT_PRIORITY if self.midnight else ORDINARY_PRIORITY

    @property
    def rank(self) -> Rank:
        return Rank(self.priority, self.span.until)

    def due(self, now: datetime) -> bool:
        return self.retry_at is None or now >= self.retry_at

    def without(self, span: Span) -> list["Gap"]:
        """What is left once `span` has come. That is progress, so its retries start afresh."""
        rest = replace(self, attempts=0, retry_at=None) if self.open else self
        return [replace(rest, span=part) for part in self.span.without(span)]

    def given_up(self, reason: Reason) -> "Gap":
        return replace(self, status=Status.GIVEN_UP, reason=reason, retry_at=None)


def exposed(known: Span | None, heard: Span, floor: datetime) -> tuple[Span, dict[Span, bool]]:
    """What is accounted for once `heard` is, and the gaps that this brings to light.

    Each gap comes with whether it is initial. `floor` is the furthest back that is worth asking.
    """
    if known is None or heard.after - known.until > LONGEST_GAP:
        known = Span(heard.after, heard.after)
    elif heard.after >= known.after:
        floor = known.after
    earlier, later = Span(floor, known.after), Span(known.until, heard.after)
    found = dict.fromkeys(earlier.without(heard), True) | ({} if later.empty else {later: False})
    return Span(min(floor, known.after), max(known.until, heard.until)), found


def fitted(gap: Gap, versions: Sequence[Metadata], zone: tzinfo) -> Iterator[Gap]:
    """The gap, cut where the configuration changed. Parts that miss nothing are dropped."""
    ends = [*(version.changed_at for version in versions[1:]), LATEST]
    for version, end in zip(versions, ends, strict=True):
        part = gap.span.within(Span(version.changed_at, end))
        if any(sample_points(part, version, zone)):
            midnight = any(midnights(part, zone))
            yield replace(gap, span=part, changed_at=version.changed_at, midnight=midnight)


def sample_points(span: Span, metadata: Metadata, zone: tzinfo) -> Iterator[datetime]:
    """The times in the span for which the meter owes a value, oldest first."""
    if metadata.ends_only and metadata.end_readings is EndReadings.MIDNIGHT:
        yield from midnights(span, zone)
        return
    sparse = metadata.ends_only and metadata.end_readings is EndReadings.EACH_MESSAGE
    step = metadata.step * (metadata.intervals_per_message if sparse else 1)
    last = metadata.end_by(span.until)
    count = -((span.after - last) // step)
    yield from (last - step * back for back in reversed(range(count)))


def midnights(span: Span, zone: tzinfo) -> Iterator[datetime]:
    """The starts of local days in the span, however long those days are."""
    day = span.after.astimezone(zone).date()
    while (start := datetime.combine(day, time(), zone).astimezone(UTC)) <= span.until:
        if start > span.after:
            yield start
        day += timedelta(days=1)


def missing_series(metadata: Metadata) -> Series:
    return Series.REGISTER if metadata.ends_only else Series.INTERVAL


def owed_units(metadata: Metadata) -> dict[str, str]:
    """The quantities that each sample point should have, and the unit of each."""
    registers = metadata.registers()
    return {
        registers[number] if metadata.ends_only else interval_of(registers[number]): c.measure.unit
        for number, c in enumerate(metadata.channels, 1)
        if c.reported and (c.has_end_reading or not metadata.ends_only)
    }


def missing_points(
    gap: Gap, metadata: Metadata, zone: tzinfo, start: datetime, end: datetime
) -> Iterator[Reading]:
    """The gap's points from `start` to `end`, as readings with no value, in order of position."""
    units, flags = owed_units(metadata), (gap.reason.value,) if gap.reason else ()
    series, seconds = missing_series(metadata), None if metadata.ends_only else metadata.seconds
    rest = gap.span.within(Span(start - timedelta(microseconds=1), LATEST))
    for point in sample_points(rest, metadata, zone):
        if point > end:
            return
        for quantity, unit in sorted(units.items()):
            yield Reading(series, quantity, point, None, unit, gap.status, flags, seconds)
