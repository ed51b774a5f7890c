"""From a few numbers to a fleet. The same plan always makes the same meters."""

import random
import zlib
from array import array
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from functools import cached_property
from itertools import islice

from metergate.domain.esm.measures import Measure, Source
from metergate.domain.esm.metadata import Channel, Compression, EndReadings, Metadata
from metergate.domain.esm.samples import ChannelStatus, IntervalFlag, IntervalStatus
from metergate.domain.times import Span
from metergate_tools.simulators.fleet.load import Load
from metergate_tools.simulators.fleet.meter import SimulatedMeter
from metergate_tools.simulators.fleet.recording import Recording

MAX_METERS = 100_000

_TRANSMIT_SECONDS = 4 * 3600
# Each channel, and what it records as a percentage of the household's use.
_CHANNELS = (
    (Source.DELIVERED, "kWh", Compression.VARINT, 100),
    (Source.RECEIVED, "kWh", Compression.RUNS, 0),
    (Source.DELIVERED, "kVARh", Compression.DELTA, 33),
    (Source.DELIVERED, "kVAh", Compression.VARINT, 105),
)


@dataclass(frozen=True)
class Plan:
    meters: int
    days: int
    seed: int = 1
    load: Load = field(default_factory=Load)
    reconfigure: float = 0
    """The share of the meters that are reprogrammed halfway."""
    cut_power: float = 0
    """The share that have an outage."""
    masked: bool = False
    """Whether the last channel is recorded but not reported."""

    @cached_property
    def _digest(self) -> int:
        return zlib.crc32(repr(replace(self, meters=0)).encode())

    @property
    def name(self) -> str:
        """Plans whose meters would differ have different names, and so can share a tenant."""
        return f"SIM{self._digest % 16**5:05X}"

    def meter_no(self, number: int) -> str:
        return f"{self.name}-{number + 1:04}"

    def transponder(self, number: int) -> int:
        return 2**31 + self._digest % (2**31 - MAX_METERS) + number

    def start_for(self, now: datetime) -> datetime:
        past = timedelta(days=self.days, seconds=int(now.timestamp()) % self.load.seconds)
        return now.replace(microsecond=0) - past

    def meter(self, number: int, start: datetime, now: datetime, zone: tzinfo) -> SimulatedMeter:
        dice = random.Random(f"{self.seed}/{number}")
        first = self._metadata(start)
        planned = timedelta(days=self.days) // first.step
        configurations, outage = [first], None
        if dice.random() < self.reconfigure and planned > 1:
            configurations.append(self._reprogrammed(first, start + first.step * (planned // 2)))
        if dice.random() < self.cut_power and planned > 8:
            dark = start + first.step * dice.randrange(1, planned - 6)
            outage = Span(dark, dark + first.step * dice.randint(1, 5))

        recordings: list[Recording] = []
        opening = Decimal(dice.randrange(10**6, 10**7))
        ends = [*(each.changed_at for each in configurations[1:]), now]
        for metadata, end in zip(configurations, ends, strict=True):
            use = self.load.use(number, metadata.changed_at, metadata.seconds, dice)
            taken = list(islice(use, (end - metadata.changed_at) // metadata.step))
            recording = _recorded(metadata, zone, taken, opening, outage)
            opening = Decimal(recording.register(1, recording.length)) / _per_wh(metadata)
            recordings.append(recording)
        return SimulatedMeter(self.meter_no(number), self.transponder(number), recordings, outage)

    def _metadata(self, start: datetime) -> Metadata:
        scalar = 1000 * 10**self.load.places
        channels = [
            Channel(Measure(source, unit, scalar), compression, has_end_reading=unit == "kWh")
            for source, unit, compression, _ in _CHANNELS
        ]
        channels[-1] = replace(channels[-1], reported=not self.masked)
        per_message = min(max(_TRANSMIT_SECONDS // self.load.seconds, 1), 240)
        return Metadata(
            1,
            start,
            self.load.seconds,
            per_message,
            tuple(channels),
            end_readings=EndReadings.MIDNIGHT,
        )

    def _reprogrammed(self, old: Metadata, time: datetime) -> Metadata:
        """Different in all that matters, so that a message read with the wrong one would show."""
        parts = 1 if self.load.households else 3
        return replace(
            old,
            changed_at=time,
            seconds=old.seconds // parts,
            intervals_per_message=old.intervals_per_message * parts,
            channels=tuple(
                replace(each, measure=replace(each.measure, scalar=each.measure.scalar * 10))
                for each in old.channels[:2]
            ),
            snapshots=(Measure(Source.VOLTAGE, "V"),),
        )


def _per_wh(metadata: Metadata) -> int:
    return metadata.channels[0].measure.scalar // 1000


def _recorded(
    metadata: Metadata,
    zone: tzinfo,
    use: list[Decimal | None],
    opening: Decimal,
    outage: Span | None,
) -> Recording:
    """An interval with no power, or no reading in the file, holds 0 and is flagged as skipped."""
    shares = {n: _CHANNELS[n - 1][-1] for n in range(1, len(metadata.channels) + 1)}
    per_wh = _per_wh(metadata)
    recording = Recording(
        metadata, zone, {}, {n: int(opening * per_wh) * share // 100 for n, share in shares.items()}
    )
    counts = []
    for index, watt_hours in enumerate(use):
        dark = outage is not None and outage.holds(recording.end_of(index))
        counts.append(0 if dark or watt_hours is None else int(watt_hours * per_wh))
        if dark or watt_hours is None:
            skipped = dict.fromkeys(shares, ChannelStatus.SKIPPED.value)
            recording.statuses[index] = IntervalStatus(IntervalFlag.POWER_FAIL * dark, skipped)
    for number, share in shares.items():
        recording.counts[number] = array("q", (count * share // 100 for count in counts))
    return recording
