"""A simulated meter's load-profile memory under one configuration."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from decimal import Decimal
from functools import cached_property

from metergate.domain.esm.messages import Supervisory
from metergate.domain.esm.metadata import EndReadings, Metadata
from metergate.domain.esm.samples import IntervalStatus, Samples, Snapshot
from metergate.domain.gaps import midnights
from metergate.domain.numbers import to_decimal
from metergate.domain.readings import interval_of
from metergate.domain.times import Span
from metergate.protocols.esm.payload import write_samples


@dataclass
class Recording:
    metadata: Metadata
    zone: tzinfo
    counts: dict[int, Sequence[int]]
    """By channel, for each interval since the configuration."""
    opening: dict[int, int]
    """Each channel's register when the configuration took effect."""
    statuses: dict[int, IntervalStatus] = field(default_factory=dict)

    @property
    def length(self) -> int:
        return len(self.counts[1])

    @cached_property
    def starting_hours(self) -> list[int]:
        """The local hour in which each interval begins."""
        return [self.end_of(i - 1).astimezone(self.zone).hour for i in range(self.length)]

    def end_of(self, index: int) -> datetime:
        return self.metadata.end_by(self.metadata.changed_at) + self.metadata.step * (index + 1)

    def ended_by(self, time: datetime) -> int:
        """How many of its intervals had ended at `time`."""
        return min(max((time - self.end_of(-1)) // self.metadata.step, 0), self.length)

    def register(self, channel: int, intervals: int) -> int:
        return self.opening[channel] + sum(self.counts[channel][:intervals])

    def parts(self, first: int, stop: int) -> Iterator[range]:
        """A stretch of intervals, cut into messages."""
        size = self.metadata.intervals_per_message
        return (range(at, min(at + size, stop)) for at in range(first, stop, size))

    def message(
        self,
        part: range,
        *,
        mcb: bool,
        channels: tuple[int, ...] = (),
        snapshots: tuple[Snapshot, ...] = (),
    ) -> Supervisory:
        metadata = self.metadata
        numbers = channels or metadata.reported
        ending = [n for n in numbers if metadata.channels[n - 1].has_end_reading]
        samples = Samples(
            {n: list(self.counts[n][part.start : part.stop]) for n in numbers}
            if not metadata.ends_only
            else {},
            {i - part.start: self.statuses[i] for i in part if i in self.statuses},
            {
                i - part.start: {n: self.register(n, i + 1) for n in ending}
                for i in self._end_readings(part)
            },
            snapshots,
        )
        payload, end = write_samples(samples, metadata, channels), self.end_of(part[-1])
        return Supervisory(
            metadata.data_set, metadata.changed_at, mcb, end, len(part), payload, channels
        )

    def _end_readings(self, part: range) -> Sequence[int]:
        span = Span(self.end_of(part.start - 1), self.end_of(part[-1]))
        return {
            EndReadings.NONE: range(0),
            EndReadings.EACH_INTERVAL: part,
            EndReadings.EACH_MESSAGE: part[-1:],
            EndReadings.MIDNIGHT: [
                self.ended_by(time) - 1
                for time in midnights(span, self.zone)
                if self.metadata.end_by(time) == time
            ],
        }[self.metadata.end_readings]

    def truth(self) -> Iterator[tuple[str, datetime, Decimal]]:
        """Every interval value, as (quantity, time, value)."""
        registers = self.metadata.registers()
        for number, channel in enumerate(self.metadata.channels, 1):
            quantity, scale = interval_of(registers[number]), channel.measure.scale
            for index, count in enumerate(self.counts[number]):
                yield quantity, self.end_of(index), to_decimal(count * scale)
