"""Metadata: one configuration of one load-profile data set. No ESM can be read without it."""

from datetime import datetime, timedelta
from enum import IntEnum

from metergate.domain.esm.measures import Measure, distinct_names
from metergate.domain.frozen import frozen

DAY_SECONDS = 86_400
MAX_INTERVALS = 1440
MAX_VALUES = 65_536
MAX_SPAN_DAYS = 31


class Compression(IntEnum):
    NONE = 0
    VARINT = 1
    DELTA = 2
    RUNS = 3


class EndReadings(IntEnum):
    NONE = 0
    EACH_INTERVAL = 1
    EACH_MESSAGE = 2
    MIDNIGHT = 3


@frozen
class Channel:
    measure: Measure
    compression: Compression = Compression.VARINT
    reported: bool = True
    """False if the report mask hides it: the meter records it, and sends it only when asked."""
    has_end_reading: bool = False


@frozen
class Metadata:
    data_set: int
    changed_at: datetime
    """When this configuration took effect. It is also how an ESM names it."""
    seconds: int
    intervals_per_message: int
    channels: tuple[Channel, ...]
    offset: int = 0
    """Intervals end this many seconds after a whole number of lengths from midnight UTC."""
    end_readings: EndReadings = EndReadings.NONE
    ends_only: bool = False
    snapshots: tuple[Measure, ...] = ()

    @property
    def step(self) -> timedelta:
        return timedelta(seconds=self.seconds)

    @property
    def reported(self) -> tuple[int, ...]:
        """The numbers, from 1, of the channels that an ordinary message carries."""
        return tuple(n for n, channel in enumerate(self.channels, 1) if channel.reported)

    def registers(self) -> dict[int, str]:
        """The name of each channel's register, by channel number."""
        measures = [channel.measure for channel in self.channels]
        return dict(enumerate(distinct_names(measures, self.data_set), 1))

    def end_by(self, time: datetime) -> datetime:
        """The last end of an interval that is not after `time`."""
        past = (int(time.timestamp()) - self.offset) % self.seconds
        return time.replace(microsecond=0) - timedelta(seconds=past)

    def fits_one_message(self, count: int, channels: int) -> bool:
        """Whether so much can be stored in one transaction."""
        return (
            1 <= count <= MAX_INTERVALS
            and count * channels <= MAX_VALUES
            and count * self.seconds <= MAX_SPAN_DAYS * DAY_SECONDS
        )
