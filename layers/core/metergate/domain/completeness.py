"""How much of what a meter owes has arrived, by its local days."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import field, replace
from datetime import date, datetime, timedelta, tzinfo
from decimal import ROUND_DOWN, Decimal
from enum import StrEnum
from itertools import pairwise

from metergate.domain.exports import DAY, period_of
from metergate.domain.frozen import frozen
from metergate.domain.meters import Meter
from metergate.domain.times import LATEST, Span

GRACE = timedelta(minutes=15)
MAX_NAMED = 50


class Point(StrEnum):
    """What became of one time of one data set, all of its reported channels together."""

    RECEIVED = "received"
    BACKFILLED = "backfilled"
    MISSING = "missing"
    GIVEN_UP = "given_up"
    OVERDUE = "overdue"
    """After the last word of a meter that has gone silent."""
    PENDING = "pending"
    """Recorded, and not yet due to be sent. It is not counted as expected."""


@frozen
class Tally:
    """One day of one meter, or the sum over many."""

    points: dict[Point, int] = field(default_factory=dict)
    meters: int = 0
    complete_meters: int = 0
    incomplete: tuple[str, ...] = field(default=(), compare=False)
    """In a sum, the numbers of the first MAX_NAMED meters that are not complete."""

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            dict(Counter(self.points) + Counter(other.points)),
            self.meters + other.meters,
            self.complete_meters + other.complete_meters,
            tuple(sorted({*self.incomplete, *other.incomplete})[:MAX_NAMED]),
        )

    def count(self, *kinds: Point) -> int:
        return sum(self.points.get(kind, 0) for kind in kinds)

    @property
    def stored(self) -> int:
        return self.count(Point.RECEIVED, Point.BACKFILLED)

    @property
    def expected(self) -> int:
        return self.stored + self.count(Point.MISSING, Point.GIVEN_UP, Point.OVERDUE)

    @property
    def percent(self) -> Decimal | None:
        """Rounded down, so that only a whole day is 100."""
        if not self.expected:
            return None
        return (Decimal(100 * self.stored) / self.expected).quantize(Decimal("0.01"), ROUND_DOWN)


@frozen
class Coverage:
    """One meter over some days."""

    days: dict[date, Tally]
    heard_until: datetime | None
    """Its newest sample point. None if it has never sent one."""
    silent: bool


@frozen
class SilentMeter:
    tenant: str
    meter_no: str
    heard_until: datetime | None


@frozen
class DayTotal:
    tenant: str
    day: date
    tally: Tally
    counted_at: datetime


@frozen
class Count:
    """What a pass over the fleet has found."""

    started_at: datetime
    meters: int = 0
    silent: int = 0
    holes: int = 0


@frozen
class SurveyShard:
    """A range of meter numbers that one execution has still to survey."""

    id: str
    after: str | None
    until: str
    heard_at: datetime
    """When its execution was started, or last got further."""


@frozen
class GapDiscoveryPass:
    """A tenant's pass over its fleet: the one under way, and the last that ended."""

    tenant: str
    last: Count | None = None
    current: Count | None = None
    after: str | None = None
    """The last meter that the current pass has seen, or given to a shard."""
    days: dict[str, Tally] = field(default_factory=dict)
    """Its sums so far, by ISO date."""
    shards: tuple[SurveyShard, ...] = ()

    def shard(self, identity: str) -> SurveyShard | None:
        return next((each for each in self.shards if each.id == identity), None)

    def plus(self, count: Count, days: Mapping[str, Tally]) -> "GapDiscoveryPass":
        """With what was found among some more meters."""
        known = self.current or Count(count.started_at)
        current = Count(
            known.started_at,
            known.meters + count.meters,
            known.silent + count.silent,
            known.holes + count.holes,
        )
        summed = {day: self.days.get(day, Tally()) + tally for day, tally in days.items()}
        return replace(self, current=current, days=self.days | summed)


def is_silent(heard_until: datetime, every: timedelta, now: datetime) -> bool:
    """One lost message is everyday. Two in a row is a silence."""
    return now > heard_until + 2 * every + GRACE


def installed_since(meter: Meter) -> datetime | None:
    """When it was first installed, if that is known."""
    history = meter.installation_history
    if not history or history[0].since:
        return history[0].since if history else None
    is_first = all(each.until == later.since for each, later in pairwise(history))
    is_undated = not any(
        each.since and each.since <= (meter.installed_at or LATEST) for each in history
    )
    return meter.installed_at if is_first and is_undated else None


def owed_spans(meter: Meter, began: datetime) -> list[Span]:
    """The times for which it owes data: from when it `began`, while it was installed."""
    stays = [Span(each.since or began, each.until or LATEST) for each in meter.installation_history]
    first, *others = stays or [Span(began, LATEST)]
    return [Span(began, first.until), *others]


def days_from(first: date, last: date) -> list[date]:
    return [first + DAY * number for number in range((last - first).days + 1)]


def span_of(days: list[date], zone: tzinfo, now: datetime) -> Span:
    return Span(period_of(days[0] - DAY, zone).last, min(period_of(days[-1], zone).last, now))


def tallied(
    tracks: Iterable[Mapping[datetime, Point]], days: list[date], zone: tzinfo, now: datetime
) -> dict[date, Tally]:
    """Today is complete if nothing is late. A past day is complete only once all of it is in."""
    starts = [period_of(day, zone).first for day in days]
    counts = defaultdict[date, Counter[Point]](Counter)
    for track in tracks:
        for time, point in track.items():
            counts[days[bisect_right(starts, time) - 1]][point] += 1
    tallies = {}
    for day, points in sorted(counts.items()):
        tally, is_over = Tally(dict(points)), period_of(day, zone).last <= now
        complete = tally.stored == tally.expected and not (is_over and points[Point.PENDING])
        tallies[day] = Tally(tally.points, meters=1, complete_meters=int(complete))
    return tallies
