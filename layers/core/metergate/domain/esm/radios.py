"""What we know of a meter's radio, and what waits for us to know more."""

from dataclasses import field, replace
from datetime import datetime, timedelta
from enum import StrEnum

from metergate.domain.esm.messages import Arrival, Frame, Setup, Supervisory
from metergate.domain.esm.metadata import Metadata
from metergate.domain.frozen import frozen
from metergate.domain.times import LATEST, Span

NO_DATA_SET = 0
"""Stands for a data set where only the meter's identity is wanted."""


@frozen
class MetadataVersion:
    """One stored configuration. It never changes."""

    tenant: str
    transponder: int
    metadata: Metadata


@frozen
class DataSet:
    versions: tuple[datetime, ...] = ()
    """The change time of each stored version, oldest first."""
    confirmed_at: datetime | None = None
    """When the meter last sent metadata, and so cleared its MCB."""
    announced: datetime | None = None
    """The newest change time that a held message has named."""
    doubted_at: datetime | None = None
    """When an MCB was set for a version that we have. Any metadata clears it."""
    accounted: Span | None = None
    """Every sample point in it is stored or in a gap. The newest block may extend it."""
    newest_block: tuple[datetime, datetime] | None = None
    """That block's first sample point and change time."""
    resumed: tuple[tuple[datetime, datetime], ...] = ()
    """Each exchange that brought in a meter programmed earlier, with its change time."""
    contradicted: tuple[tuple[datetime, datetime], ...] = ()
    """Each version for whose change time the meter has sent other metadata, and since when."""

    def eras(self) -> list[tuple[datetime, Span]]:
        """Each version's change time, with a time for which it was in force. Oldest first."""
        starts = sorted({*((version, version) for version in self.versions), *self.resumed})
        ends = [*(start for start, _ in starts[1:]), LATEST]
        return [(each, Span(start, end)) for (start, each), end in zip(starts, ends, strict=False)]

    def explains(self, message: Supervisory, sent_at: datetime) -> bool:
        """An MCB from before the last metadata is only late: that change has been fetched."""
        news = message.mcb and (self.confirmed_at is None or sent_at > self.confirmed_at)
        is_wrong = sent_at >= dict(self.contradicted).get(message.changed_at, LATEST)
        return message.changed_at in self.versions and not (news or is_wrong)

    def contradicting(self, version: datetime, sent_at: datetime) -> "DataSet":
        """The meter has changed and kept its change time, at the latest when it first said so."""
        since = {version: min(sent_at, self.doubted_at or sent_at)} | dict(self.contradicted)
        return replace(self, contradicted=tuple(sorted(since.items())))

    def told_of_change(self, message: Supervisory, sent_at: datetime) -> "DataSet":
        if message.changed_at not in self.versions:
            newest = max(message.changed_at, self.announced or message.changed_at)
            return replace(self, announced=newest)
        doubts = message.changed_at == self.versions[-1] and not self.explains(message, sent_at)
        return replace(self, doubted_at=self.doubted_at or sent_at) if doubts else self

    def with_version(self, changed_at: datetime, heard_at: datetime) -> "DataSet":
        return replace(
            self,
            versions=tuple(sorted({*self.versions, changed_at})),
            confirmed_at=max(heard_at, self.confirmed_at or heard_at),
            doubted_at=None,
            contradicted=tuple(each for each in self.contradicted if each[0] != changed_at),
        )

    def end_of(self, version: datetime) -> datetime | None:
        """When a version stopped being valid. None for the one in force."""
        changes = (*self.versions, self.announced)
        return min((c for c in changes if c and c > version), default=self.doubted_at)


@frozen
class Radio:
    tenant: str
    transponder: int
    collector: str
    """The one that heard it last, and so gets its commands."""
    meter_no: str | None = None
    """Its folder, known from its first setup message on. Its history says whose that is."""
    setup: Setup | None = None
    setup_at: datetime | None = None
    data_sets: dict[str, DataSet] = field(default_factory=dict)
    dark: bool = False
    """Its meter may have an outage open. Here it costs an ordinary frame no read to know that."""
    has_history: bool = False
    """A DeviceHistory is stored for it. Most radios have none, which an ESM need not look for."""

    def data_set(self, number: int) -> DataSet:
        return self.data_sets.get(str(number), DataSet())

    def with_data_set(self, number: int, data_set: DataSet) -> "Radio":
        return replace(self, data_sets=self.data_sets | {str(number): data_set})

    def heard(self, arrival: Arrival) -> "Radio":
        return self if arrival.replayed else replace(self, collector=arrival.collector)

    def paired(self, meter_no: str) -> "Radio":
        """In another folder, it keeps its metadata and starts a new series."""
        if meter_no == self.meter_no:
            return self
        fresh = {
            number: replace(each, accounted=None, newest_block=None)
            for number, each in self.data_sets.items()
        }
        return replace(self, meter_no=meter_no, data_sets=fresh)


class Lack(StrEnum):
    SETUP = "setup"
    """Which meter this is, with its type and transmit rate."""
    METADATA = "metadata"
    METER = "meter"
    """The word of a CIS or an operator on whose it is. The radio cannot give that."""


class NotReadyError(Exception):
    """A frame is sound, but cannot be processed until the meter tells us more."""

    def __init__(self, lack: Lack) -> None:
        self.lack = lack


@frozen
class Held:
    """An entry of the holding table."""

    arrival: Arrival
    transponder: int
    sent_at: datetime
    data_set: int
    changed_at: datetime | None
    lacks: Lack
    frame: bytes

    @classmethod
    def of(cls, arrival: Arrival, frame: Frame, raw: bytes, lacks: Lack) -> "Held":
        esm = frame.message if isinstance(frame.message, Supervisory) else None
        data_set, changed_at = (esm.data_set, esm.changed_at) if esm else (NO_DATA_SET, None)
        return cls(arrival, frame.transponder, frame.time, data_set, changed_at, lacks, raw)


class PingState(StrEnum):
    WAITING = "waiting"
    ANSWERED = "answered"
    FAILED = "failed"
    SUPPRESSED = "suppressed"


@frozen
class MetadataPing:
    """The latest metadata ping of one data set."""

    tenant: str
    transponder: int
    data_set: int
    id: str
    """Also the id of its downlink command, so that a retry replaces one that was not collected."""
    started_at: datetime
    due_at: datetime
    """When the next request goes out, or the last one is given up."""
    attempts: int = 0
    state: PingState = PingState.WAITING

    def rests(self, now: datetime) -> bool:
        """Whether it failed so lately that no other is started. Each costs 25 workflow steps."""
        return self.state is PingState.FAILED and now < self.due_at + timedelta(days=1)

    def retried(self, now: datetime, first_pause: int) -> "MetadataPing":
        """Most silences are one lost frame, so the pause doubles only every eighth time."""
        pause = timedelta(seconds=first_pause * 2 ** (self.attempts // 8))
        return replace(self, attempts=self.attempts + 1, due_at=now + pause)


@frozen
class HoldingSweep:
    """Where a tenant's sweep of the holding table goes on, and when."""

    tenant: str
    due_at: datetime
    after: str | None = None
