"""The usage-monitoring report: meters that should be using nothing, and whether they are."""

from datetime import datetime
from itertools import groupby, islice

from metergate.domain.frozen import frozen
from metergate.domain.meters import Meter
from metergate.domain.readings import Series
from metergate.domain.times import LATEST
from metergate.domain.usage import Level, Usage, interval_usage, level, through
from metergate.services import readings

_MAX_STEPS = 2000
"""A meter that has sent more readings since is taken to have had no reset after these."""


@frozen
class Vacancy:
    meter: Meter
    last: Level | None
    used: Usage | None
    """Since the last reading before the move-out, so some may be the old occupant's."""
    used_after: Usage | None
    """Between readings that are both after the move-out."""

    @property
    def flagged(self) -> bool:
        return any(usage and usage.amount for usage in (self.used, self.used_after))


def of(meter: Meter) -> Vacancy:
    moved_out = meter.moved_out_at or LATEST
    last = level(readings.latest(meter, Series.REGISTER))
    before = level(readings.latest(meter, Series.REGISTER, moved_out))
    since = _levels(meter, moved_out, last, before) if last else []
    used = through([before, *since], meter.dials) if before else None
    after = through(since, meter.dials)
    if after is None or not after.amount:
        intervals = readings.between(meter, moved_out, LATEST, (Series.INTERVAL,))
        after = interval_usage(intervals, moved_out) or after
    return Vacancy(meter, last, used or after, after)


def _levels(meter: Meter, since: datetime, last: Level, before: Level | None) -> list[Level]:
    """From `since` to the last. A register that stands where it stood needs no steps between."""
    if last.time < since:
        return []
    found = readings.between(meter, since, last.time, (Series.REGISTER,))
    samples = (level(list(sample)) for _, sample in groupby(found, lambda reading: reading.time))
    levels = (each for each in samples if each and each.register == last.register)
    return [*islice(levels, 1 if before and before.value == last.value else _MAX_STEPS), last]
