"""A meter's load as shapes. Floats place them; the figures that are shown stay exact."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from itertools import groupby, pairwise

from metergate.domain.frozen import frozen
from metergate.domain.gaps import Gap
from metergate.domain.readings import Reading, Series, Status
from metergate.domain.registers import advance
from metergate.domain.times import EARLIEST, Span

WIDTH, HEIGHT = 1000, 200

_KINDS = {
    Status.RECEIVED: "received",
    Status.BACKFILLED: "backfilled",
    Status.MISSING: "missing",
    Status.DISCOVERED_MISSING: "missing",
    Status.GIVEN_UP: "given-up",
}
_QUARTER = timedelta(minutes=15)
_MAX_DAILY_TICKS = 10


@frozen
class Use:
    """What was used in a span, if that is known."""

    span: Span
    amount: Decimal | None
    kind: str


@frozen
class Shape:
    use: Use
    x: float
    width: float
    y: float = 0
    height: float = HEIGHT


@frozen
class Chart:
    unit: str
    axis_unit: str
    bars: list[Shape]
    runs: list[Shape]
    """Each stretch that did not simply arrive."""
    levels: list[tuple[float, str]]
    ticks: list[tuple[float, str]]


def interval_uses(intervals: Iterable[Reading]) -> list[Use]:
    return [
        Use(Span(r.start, r.time), r.value, _KINDS[r.status])
        if r.usable
        else Use(Span(r.start, r.time), None, _KINDS[min(r.status, Status.MISSING)])
        for r in intervals
        if r.seconds
    ]


def register_uses(
    registers: Iterable[Reading], gaps: Sequence[Gap], dials: int | None = None
) -> list[Use]:
    """The steps of a register, by quarters of an hour. Across a gap, the gap is shown instead."""
    uses: list[Use] = []
    for first, second in pairwise(each for each in registers if each.usable or each.status < 0):
        span, amount, kind = Span(first.time, second.time), None, _KINDS[second.status]
        if gap := next((gap for gap in gaps if not gap.span.within(span).empty), None):
            kind = _KINDS[gap.status]
        else:
            amount = advance(first, second, dials)
        last = uses[-1] if uses else None
        if last and last.kind == kind and span.until - last.span.after <= _QUARTER:
            amount = None if amount is None or last.amount is None else last.amount + amount
            span = Span(uses.pop().span.after, span.until)
        uses.append(Use(span, amount, kind))
    return uses


def momentary_uses(readings: Sequence[Reading]) -> list[Use]:
    """The highest demand of each quarter of an hour. A price holds until the next, or an hour."""
    uses: list[Use] = []
    for slot, group in groupby(readings, lambda each: (each.time - EARLIEST) // _QUARTER):
        start, highest = EARLIEST + slot * _QUARTER, max(group, key=lambda each: each.value or 0)
        length = _QUARTER * (4 if highest.series is Series.PRICE else 1)
        if uses and uses[-1].span.until > start:
            uses[-1] = replace(uses[-1], span=Span(uses[-1].span.after, start))
        uses.append(Use(Span(start, start + length), highest.value, "received"))
    return uses


def overdue_use(heard_until: datetime, window: Span, now: datetime) -> list[Use]:
    """A silent meter has no gap yet: only its next message would show where that ends."""
    span = Span(heard_until, now).within(window)
    return [] if span.empty else [Use(span, None, "missing")]


def draw(
    uses: Sequence[Use], unit: str, window: Span, zone: tzinfo, *, as_rate: bool = True
) -> Chart:
    """`as_rate` draws energy as average power, so that intervals of any length compare."""
    is_energy = as_rate and unit.endswith("h") and "/" not in unit

    def level(use: Use) -> float:
        hours = (use.span.until - use.span.after) / timedelta(hours=1)
        return float(use.amount or 0) / (hours if is_energy else 1)

    def x(time: datetime) -> float:
        return round(WIDTH * max((time - window.after) / (window.until - window.after), 0), 2)

    def placed(use: Use) -> Shape:
        return Shape(use, x(use.span.after), round(x(use.span.until) - x(use.span.after), 2))

    marks = _marks([0, *map(level, uses)])

    def y(value: float) -> float:
        return round(HEIGHT * (marks[-1] - value) / (marks[-1] - marks[0]), 2)

    bars = [
        replace(placed(use), y=min(y(0), top), height=max(round(abs(y(0) - top), 2), 1))
        for use, top in ((use, y(level(use))) for use in uses if use.amount is not None)
    ]
    return Chart(
        unit,
        unit.removesuffix("h") if is_energy else unit,
        bars,
        runs=[placed(run) for run in _runs(uses) if run.kind != "received"],
        levels=[(y(mark), f"{mark:,g}") for mark in marks],
        ticks=[(x(time), label) for time, label in _ticks(window, zone)],
    )


def _marks(values: Sequence[float]) -> list[float]:
    """Round numbers that enclose the values in about five steps."""
    low, high = min(values), max(values)
    rough = (high - low or 1) / 5
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * each for each in (1, 2, 5, 10) if power * each >= rough)
    first = math.floor(low / step)
    return [step * n for n in range(first, max(math.ceil(high / step), first + 1) + 1)]


def _runs(uses: Iterable[Use]) -> list[Use]:
    runs: list[Use] = []
    for use in uses:
        if runs and (runs[-1].kind, runs[-1].span.until) == (use.kind, use.span.after):
            runs[-1] = replace(runs[-1], span=Span(runs[-1].span.after, use.span.until))
        else:
            runs.append(Use(use.span, None, use.kind))
    return runs


def _ticks(window: Span, zone: tzinfo) -> Iterator[tuple[datetime, str]]:
    """By the local clock, however long its days are."""
    length = window.until - window.after
    if length.days > _MAX_DAILY_TICKS:
        yield from _date_ticks(window, zone)
        return
    hours = next((hours for days, hours in ((2, 3), (4, 12)) if length.days < days), 24)
    for quarter in range(length // _QUARTER):
        time = window.after + quarter * _QUARTER
        local = time.astimezone(zone)
        if local.minute == 0 and local.hour % hours == 0:
            yield time, f"{local:%H:%M}" if local.hour else f"{local:%a %d %b}"


def _date_ticks(window: Span, zone: tzinfo) -> Iterator[tuple[datetime, str]]:
    """Mondays, or over a long time the firsts of the months."""
    days = (window.until - window.after).days
    for number in range(days):
        day = window.after.astimezone(zone) + timedelta(days=number)
        if days > 100 and day.day == 1:
            yield day, f"{day:%b}" if days > 400 else f"{day:%b %Y}"
        elif days <= 100 and day.weekday() == 0:
            yield day, f"{day:%d %b}"
