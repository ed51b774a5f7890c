"""A difficult meter's load-profile memory: its minutes, gathered into intervals and messages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from metergate.domain.esm.measures import Measure
from metergate.domain.esm.messages import Supervisory
from metergate.domain.esm.metadata import Channel, EndReadings, Metadata
from metergate.domain.esm.samples import IntervalStatus, Samples
from metergate.protocols.esm.payload import write_samples
from metergate_tools.simulators.difficult.truth import HOUR, MINUTE, PhysicalMeter

# The codes of docs/esm-format.md.
SET_FORWARD, SET_BACK = 4, 8
OVERFLOW, PARTIAL, SKIPPED = 1, 2, 4
_SOURCES = {"Electric": 1, "Gas": 7, "Water": 8}

_MESSAGE_SECONDS = 4 * HOUR


def instant(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def measure(meter: PhysicalMeter, finer: int = 1) -> Measure:
    """With a divisor, as real meters have."""
    return Measure(_SOURCES[meter.service], meter.unit, 3 * meter.per_unit * finer, 3)


class Program(NamedTuple):
    """One configuration of a meter."""

    since: int
    seconds: int
    finer: int = 1
    """How many of its counts make one of the meter's."""
    unset_by: int = 0
    """How far behind its clock is, because it has never been set."""
    ends_only: bool = False

    def phase(self, meter: PhysicalMeter) -> int:
        """So that an interval ends at each local midnight."""
        offset = datetime.fromtimestamp(meter.since, meter.zone).utcoffset()
        return -int(offset.total_seconds() if offset else 0) % self.seconds

    def metadata(self, meter: PhysicalMeter) -> Metadata:
        return Metadata(
            1,
            instant(self.since - self.unset_by),
            self.seconds,
            _MESSAGE_SECONDS // self.seconds,
            (Channel(measure(meter, self.finer), has_end_reading=True),),
            self.phase(meter),
            EndReadings.EACH_INTERVAL if self.ends_only else EndReadings.MIDNIGHT,
            self.ends_only,
        )


@dataclass
class RecordedInterval:
    stamp: int
    counts: int = 0
    counted: int = 0
    """All that the meter had counted by its end."""
    closed_at: int = 0
    common: int = 0
    status: int = 0


@dataclass(eq=False)
class RecordedMessage:
    meter: PhysicalMeter
    program: Program
    intervals: list[RecordedInterval] = field(default_factory=list)

    def overlaps(self, first: datetime, last: datetime) -> bool:
        return instant(self.intervals[0].stamp) <= last and first <= instant(
            self.intervals[-1].stamp
        )

    def esm(self, *, mcb: bool) -> Supervisory:
        meter, program, numbered = self.meter, self.program, list(enumerate(self.intervals))
        samples = Samples(
            {} if program.ends_only else {1: [i.counts * program.finer for i in self.intervals]},
            {
                n: IntervalStatus(each.common, {1: each.status} if each.status else {})
                for n, each in numbered
                if each.common or each.status
            },
            {
                n: {1: meter.face(each.counted) * program.finer}
                for n, each in numbered
                if program.ends_only or is_midnight(each.stamp, meter)
            },
        )
        metadata, end = program.metadata(meter), instant(self.intervals[-1].stamp)
        payload = write_samples(samples, metadata, ())
        return Supervisory(1, metadata.changed_at, mcb, end, len(numbered), payload)


def is_midnight(stamp: int, meter: PhysicalMeter) -> bool:
    local = datetime.fromtimestamp(stamp, meter.zone)
    return (local.hour, local.minute) == (0, 0)


def recorded(meter: PhysicalMeter, programs: Sequence[Program]) -> Iterator[RecordedMessage]:
    ends = [*(each.since for each in programs[1:]), meter.until]
    for program, until in zip(programs, ends, strict=True):
        intervals = list(_intervals(meter, program, until))
        if until == meter.until and intervals and intervals[-1].status == PARTIAL:
            intervals.pop()  # it is still running, or left with the meter
        size = _MESSAGE_SECONDS // program.seconds
        # A message holds consecutive stamps, so a clock that is set back begins another.
        origins = (each.stamp - n * program.seconds for n, each in enumerate(intervals))
        for _, run in groupby(zip(origins, intervals, strict=True), itemgetter(0)):
            unsent = [each for _, each in run]
            while unsent:
                count = size if len(unsent) > size * 3 // 2 else len(unsent)
                yield RecordedMessage(meter, program, unsent[:count])
                del unsent[:count]


def _intervals(meter: PhysicalMeter, program: Program, until: int) -> Iterator[RecordedInterval]:
    length, phase = program.seconds, program.phase(meter)
    first, stop = ((time - meter.since) // MINUTE for time in (program.since, until))
    counted, furthest, current = sum(meter.minutes[:first]), 0, None
    for number in range(first, stop):
        now = meter.since + MINUTE * number
        shown = now + meter.leads[number] - program.unset_by
        stamp = shown - (shown - phase) % length + length
        if current is None:
            current = RecordedInterval(stamp, status=PARTIAL if stamp - shown < length else 0)
        elif stamp != current.stamp:
            yield current
            for passed in range(current.stamp + length, stamp, length):
                yield RecordedInterval(passed, 0, counted, now, SET_FORWARD, SKIPPED)
            furthest = max(furthest, current.stamp)
            current = RecordedInterval(stamp, common=SET_BACK if stamp <= furthest else 0)
        counted += meter.minutes[number]
        current.counts += meter.minutes[number]
        current.counted, current.closed_at = counted, now + MINUTE
    if current:
        is_cut = shown + MINUTE < current.stamp
        current.status = PARTIAL if is_cut else current.status
        yield current
