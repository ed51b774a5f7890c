"""A meter's usage in a daily export, with the earlier days that new data has changed.

A day's usage depends on other days: a register that comes on Thursday settles the gap since Monday.
So a day that is exported with an estimate or a gap is remembered, and compared again whenever data
arrives that can bear on it.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, tzinfo

from metergate.domain.export_runs import ExportRun, ProvisionalDay
from metergate.domain.exports import DAY, local_day, period_of
from metergate.domain.meters import Meter
from metergate.domain.numbers import plain
from metergate.domain.times import Span
from metergate.domain.vee.values import DERIVED, UsageValue
from metergate.services import usage

_TOGETHER = 31 * DAY


class UsageDays:
    def __init__(
        self, meter: Meter, zone: tzinfo, run: ExportRun, provisional: Iterable[ProvisionalDay]
    ) -> None:
        self._meter, self._zone, self._run = meter, zone, run
        self._provisional = {each.day: each for each in provisional}
        self._found: dict[date, list[UsageValue]] = {}

    def of(self, day: date, expected: Iterable[date] = ()) -> list[UsageValue]:
        """Those of the `expected` days that lie near it are worked out in the same go."""
        if day not in self._found:
            near = [
                day,
                *(d for d in expected if abs(d - day) <= _TOGETHER and d not in self._found),
            ]
            by_day = defaultdict[date, list[UsageValue]](list)
            for each in usage.between(self._meter, self._span(near)):
                by_day[local_day(each.end, self._zone)].append(each)
            self._found |= {each: by_day[each] for each in near}
        return self._found[day]

    def changed_by(self, own: Sequence[date], late: Sequence[date], frontier: date) -> list[date]:
        """The exported days whose usage is not what it was, now that those days have new data."""
        news = [*late, *(day for day in own if any(e.value is not None for e in self.of(day)))]
        beside = {day + shift for day in late for shift in (-DAY, DAY) if day + shift <= frontier}
        reach = (
            usage.affected_by(self._meter, self._span(news)) if news and self._provisional else None
        )
        within = {d for d in self._provisional if reach and not self._span([d]).within(reach).empty}
        candidates = sorted((beside | within) - {*own, *late})
        return [day for day in candidates if self._has_changed(day, self.of(day, candidates))]

    def _has_changed(self, day: date, values: Sequence[UsageValue]) -> bool:
        if (before := self._provisional.get(day)) is None:
            return any(not each.is_known or DERIVED in each.flags for each in values)
        # A note of this run, or of one that was abandoned, is from a try that may have failed.
        is_unsure = before.run == self._run.number or bool(self._run.abandoned_days)
        return is_unsure or before.digest != _digest(values)

    def notes(self, exported: dict[date, list[UsageValue]]) -> Iterator[ProvisionalDay]:
        whose = (self._meter.tenant, self._meter.meter_no)
        for day, values in exported.items():
            if day in self._provisional or not all(each.is_known for each in values):
                run = self._run
                yield ProvisionalDay(*whose, day, _digest(values), run.number, run.started_at)

    def _span(self, days: Sequence[date]) -> Span:
        first, last = (period_of(day, self._zone).span for day in (min(days), max(days)))
        return Span(first.after, last.until)


def _digest(values: Sequence[UsageValue]) -> str:
    """Flags are left out: a check that now passes is no reason to load a day again."""
    rows = [
        (
            *map(str, each.position),
            None if each.value is None else plain(each.value),
            each.quality.value,
        )
        for each in values
    ]
    return hashlib.sha256(repr(rows).encode()).hexdigest()[:16]
