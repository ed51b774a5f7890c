"""A meter's usage: its resolved readings, checked, estimated, multiplied and added up."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import chain, groupby, islice
from operator import attrgetter
from zoneinfo import ZoneInfo

from metergate.adapters import clock
from metergate.domain.exports import DAY, EXPORTED, TICK
from metergate.domain.meters import LogicalState, Meter
from metergate.domain.readings import Reading, Series
from metergate.domain.registers import is_cumulative
from metergate.domain.settings.usage import thresholds
from metergate.domain.times import EARLIEST, LATEST, Span
from metergate.domain.vee.channels import LONGEST_STEP
from metergate.domain.vee.intervals import usage_of
from metergate.domain.vee.periods import Every, period_holding, totals
from metergate.domain.vee.rules import UsageRules
from metergate.domain.vee.slots import REACH
from metergate.domain.vee.values import CHECKS, Quality, UsageValue
from metergate.services import readings, settings

_MARGIN = 3 * DAY
"""The rules look at whole local days, and a day beyond them for a better register."""
_WEEK = 7 * DAY

_time = attrgetter("time")


def between(
    meter: Meter, asked: Span, every: Every = Every.INTERVAL, *, estimates: bool = True
) -> Iterator[UsageValue]:
    """The usage that ends within `asked`, in order of position."""
    return chain.from_iterable(batches(meter, asked, every, estimates=estimates))


def batches(
    meter: Meter, asked: Span, every: Every = Every.INTERVAL, *, estimates: bool = True
) -> Iterator[list[UsageValue]]:
    """The same, a week or a month at a time, so that memory does not grow with the range."""
    reader = _Reader(meter, estimates=estimates)
    zone, left = reader.rules.zone, reader.narrowed(asked)
    while not left.empty:
        is_fine = every in (Every.INTERVAL, Every.HOUR)
        whole = Every.DAY if is_fine else Every.MONTH
        until = period_holding(left.after + (_WEEK if is_fine else TICK), whole, zone).until
        if until < left.until:  # a long gap is estimated as a whole, so that should happen once
            ends = [step.until for step in reader.steps_across(until) if step.until > until + _WEEK]
            until = period_holding(max([until, *ends]), whole, zone).until
        batch = Span(left.after, min(until, left.until))
        yield list(totals(reader.usage(batch), every, zone, asked))
        left = Span(batch.until, left.until)


def affected_by(meter: Meter, changed: Span) -> Span:
    """The time whose estimates and gaps can depend on the readings in `changed`."""
    reader = _Reader(meter, estimates=True)
    heard = max((each.time for each in reader.newest(changed.after)), default=changed.after)
    steps = [step for edge in changed for step in reader.steps_across(edge)]
    first = min([heard, *(step.after for step in steps)])
    return Span(_earlier(first, DAY), max([changed.until + REACH, *(s.until for s in steps)]))


def with_checks(meter: Meter, found: Iterable[Reading]) -> list[Reading]:
    """The readings, each interval with the flags of the checks that it fails."""
    listed, failed = list(found), {}
    times = [each.time for each in listed if each.series is Series.INTERVAL and each.usable]
    reader = _Reader(meter, estimates=False)
    for _, month in groupby(times, lambda time: (time - times[0]) // REACH):
        stamps = list(month)
        for each in reader.measured(Span(stamps[0] - TICK, stamps[-1])):
            if flags := tuple(flag for flag in each.flags if flag in CHECKS):
                failed[each.position] = flags
    return [
        replace(each, flags=(*each.flags, *flags))
        if each.series is Series.INTERVAL
        and (flags := failed.get((each.time, each.register, each.unit), ()))
        else each
        for each in listed
    ]


class _Reader:
    """Fetches what the rules need for one range after another, each reading once."""

    def __init__(self, meter: Meter, *, estimates: bool) -> None:
        tenant_settings = settings.of(meter.tenant)
        limits = thresholds(tenant_settings)
        if meter.logical_state in (LogicalState.INACTIVE, LogicalState.DISCONNECTED):
            limits = replace(limits, zero_use=False)
        history = meter.installation_history
        self.meter = meter
        self.rules = UsageRules(
            ZoneInfo(meter.zone_name(tenant_settings)),
            Span(EARLIEST, clock.now()),
            history,
            meter.multiplier,
            meter.dials,
            estimates,
            limits,
            readings.limits_of(meter),
        )
        self._held: list[Reading] = []
        self._holds: Span | None = None

    def narrowed(self, asked: Span) -> Span:
        """The part of the range in which the meter has data or owes it."""
        now = self.rules.owed.until
        until = min(asked.until, period_holding(now + DAY, Every.DAY, self.rules.zone).until)
        history = self.rules.installations
        if history and (removed := history[-1].until):
            until = min(until, max([removed, *(each.time for each in self.newest(LATEST))]))
        if self.newest(asked.after):
            return Span(asked.after, until)
        later = readings.between(self.meter, asked.after, LATEST, EXPORTED)
        if (first := next((each for each in later if each.usable), None)) is None:
            return Span(until, until)
        since = (history[0].since if history else None) or self.meter.installed_at
        first_day = period_holding(first.start + TICK, Every.DAY, self.rules.zone).after
        if since is None or since > first.time:
            since = first_day
        self.rules = replace(self.rules, owed=Span(since, now))
        # A meter may have been on the wall for years before it had a radio.
        begins = since if asked.after > EARLIEST else max(since, first_day)
        return Span(max(asked.after, min(begins, first.start)), until)

    def measured(self, asked: Span) -> list[UsageValue]:
        """Right for the intervals that were measured, though perhaps not for the gaps."""
        return usage_of(self._read(self._near(asked)), asked, self.rules)

    def usage(self, asked: Span) -> list[UsageValue]:
        near = self._near(asked)
        is_held = self._holds is not None and self._holds.after <= _earlier(near.after, REACH)
        if is_held:
            self._read(Span(_earlier(near.after, REACH), near.until))
        else:  # most ranges have no gap, and then need no history
            found = usage_of(self._read(near), asked, self.rules)
            if found and not self._has_gap(found, near):
                return found
        wide = self._wide(asked, near)
        found_readings = self._read(wide)
        if not any(each.usable for each in found_readings):
            # A long silence: the readings beyond it say what is missing.
            beyond = self.newest(wide.after) or self._first_after(wide.until)
            found_readings = sorted([*beyond, *found_readings], key=_time)
        return usage_of(found_readings, asked, self.rules)

    def _wide(self, asked: Span, near: Span) -> Span:
        """With the history for estimates, and out to the far end of a gap that an edge cuts."""
        held = self._held[bisect_right(self._held, near.after, key=_time) :]
        usable = [each for each in held if each.time <= near.until and each.usable]
        names = {each.register for each in usable}

        def is_cut(beyond: Span) -> bool:
            return not names or names != {e.register for e in usable if beyond.holds(e.time)}

        first = _earlier(near.after, REACH)
        if is_cut(Span(near.after, asked.after - DAY)):
            first = min(first, _earlier(asked.after, 2 * REACH + _MARGIN))
        is_open = is_cut(Span(asked.until + DAY, near.until))
        return Span(first, near.until + REACH if is_open else near.until)

    def _has_gap(self, found: list[UsageValue], near: Span) -> bool:
        """The time since the last reading is none: nothing has come after it."""
        open_ended = near.until >= self.rules.owed.until and found[0].is_known
        awaited = {Quality.MISSING} if open_ended and self.rules.estimates else set()
        return any(not each.is_known and each.quality not in awaited for each in found)

    def _near(self, asked: Span) -> Span:
        """Out to the registers that bound the range, and the days that the checks compare with."""
        first = _earlier(asked.after, DAY * self.rules.thresholds.baseline_days)
        last = asked.until
        for edge in (_earlier(asked.after, DAY), asked.until + DAY):
            for step in self.steps_across(edge):
                first, last = min(first, step.after), max(last, step.until)
        return Span(_earlier(first, _MARGIN), last + _MARGIN)

    def steps_across(self, time: datetime) -> Iterator[Span]:
        later = {each.quantity: each.time for each in readings.earliest(self.meter, time)}
        for each in readings.latest(self.meter, Series.REGISTER, time) if later else ():
            step = Span(each.time, later.get(each.quantity, LATEST))
            if is_cumulative(each) and step.until - step.after <= LONGEST_STEP:
                yield step

    def newest(self, until: datetime) -> list[Reading]:
        if until <= EARLIEST:
            return []
        found = (readings.latest(self.meter, series, until) for series in EXPORTED)
        return [each for newest in found for each in newest]

    def _first_after(self, time: datetime) -> list[Reading]:
        later = readings.between(self.meter, time + TICK, LATEST, EXPORTED)
        return list(islice((each for each in later if each.usable), 16))

    def _read(self, span: Span) -> list[Reading]:
        def fetched(part: Span) -> list[Reading]:
            first = part.after + TICK
            return (
                []
                if part.empty
                else list(readings.between(self.meter, first, part.until, EXPORTED))
            )

        held = self._holds
        if held is None or held.within(span).empty:
            self._held, self._holds = fetched(span), span
        else:
            kept = self._held[bisect_right(self._held, span.after, key=_time) :]
            before, after = Span(span.after, held.after), Span(held.until, span.until)
            self._held = [*fetched(before), *kept, *fetched(after)]
            self._holds = Span(span.after, max(span.until, held.until))
        return self._held[: bisect_right(self._held, span.until, key=_time)]


def _earlier(time: datetime, by: timedelta) -> datetime:
    return max(time - by, EARLIEST)
