"""What each kind of device must do. docs/extending.md shows how to add one."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto
from typing import Any, Protocol
from zoneinfo import ZoneInfo

from metergate.adapters.load_profile import gaps_of
from metergate.adapters.store import Key, Kind, Transaction
from metergate.domain.access import Actor
from metergate.domain.backfill import OutstandingRequest
from metergate.domain.completeness import Point
from metergate.domain.device_history import DeviceHistory
from metergate.domain.devices import Assignment, DeviceRef
from metergate.domain.diagnosis import DeviceReport, Evidence
from metergate.domain.frozen import frozen
from metergate.domain.gaps import Gap, Reason
from metergate.domain.inquiries import OnDemandRequest
from metergate.domain.meters import Meter
from metergate.domain.readings import Reading, Series
from metergate.domain.settings import Settings
from metergate.domain.switching import SwitchCommand
from metergate.domain.times import Span
from metergate.services import settings


@frozen
class MeterContext:
    """One meter, in one transaction."""

    transaction: Transaction
    meter: Meter
    now: datetime
    _gaps: dict[datetime, list[Gap]] = field(default_factory=dict, init=False)

    def gaps(self, span: Span) -> list[Gap]:
        """The meter's gaps that end in the span or later. They are read once."""
        if span.after not in self._gaps:
            found = gaps_of(self.meter.tenant, self.meter.meter_no, span.after)
            self._gaps[span.after] = list(found)
        return self._gaps[span.after]

    def gaps_of(self, device: DeviceRef, span: Span) -> list[Gap]:
        return [gap for gap in self.gaps(span) if gap.device == device]

    @property
    def rules(self) -> Settings:
        return settings.of(self.meter.tenant)

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.meter.zone_name(self.rules))


@dataclass(slots=True)
class Recording:
    """What became of each sample point of one data set of one device."""

    data_set: int
    heard_until: datetime
    silent: bool
    points: dict[datetime, Point] = field(default_factory=dict)
    awaited: list[datetime] = field(default_factory=list)
    """The points that are owed after `heard_until`."""
    holes: list[Gap] = field(default_factory=list)
    """What is missing and has no gap yet."""


class Progress(Enum):
    QUEUED = auto()
    """The device may not have it yet."""
    UNANSWERED = auto()
    ANSWERED = auto()


class BackfillLink(Protocol):
    """Asking one meter's device for what its gaps lack."""

    def requested(self, wanted: Gap, device: DeviceRef) -> Gap:
        """An operator's request as a gap of this device, or an error that says why it cannot be."""

    def obstacle(self, gap: Gap) -> Reason | None:
        """Why the gap can never be asked for."""

    def heard_until(self, gap: Gap) -> datetime | None: ...

    def boundary(self, gap: Gap, time: datetime) -> datetime:
        """Where to cut the gap at `time`, so that a sliding cut leaves no crumbs."""

    def store(self, parts: Iterable[Gap]) -> list[Gap]: ...

    def piece(self, gap: Gap) -> Span:
        """What to ask for next."""

    def narrowed(self, gap: Gap) -> list[Gap]:
        """The gap without what has come by itself."""

    def send(self, piece: Gap, last: OutstandingRequest | None) -> str:
        """Returns the command's id."""

    def answer_due(self, flight: OutstandingRequest) -> datetime | None:
        """Until when a request that has gone out may be answered, if its network is a slow one."""

    def progress(self, flight: OutstandingRequest) -> Progress: ...

    def after_answer(self, gap: Gap, piece: Span) -> list[Gap]: ...

    def withdraw(self, flight: OutstandingRequest) -> bool:
        """Whether the request could be taken back."""


class SwitchLink(Protocol):
    """Working a meter's disconnect switch through its device."""

    def obstacle(self, transaction: Transaction, tenant: str, device: DeviceRef) -> str | None:
        """Why the device cannot be sent a command."""

    def send(self, transaction: Transaction, command: SwitchCommand) -> None: ...

    def withdraw(self, transaction: Transaction, command: SwitchCommand) -> None:
        """Take the command back, unless it has gone."""


class Driver(Protocol):
    series: frozenset[Series]
    """What such a device sends unasked."""
    reports_events: bool
    stays_on_site: bool
    """Whether it goes on with the new meter after an exchange, as a box in the home does."""
    answers_close_gaps: bool
    """Whether ingest closes a gap when its answer comes. If not, another round must."""
    switch: SwitchLink | None
    """None for a device that only listens to its meter."""

    def record(self, tenant: str, device: DeviceRef) -> tuple[Kind[Any], Key]:
        """The device's own item, for a transaction to prefetch."""

    def reachable(self, transaction: Transaction, tenant: str, device: DeviceRef) -> bool:
        """Whether it has ever been in touch, so that there is a way to it."""

    def first_history(
        self, transaction: Transaction, tenant: str, device: DeviceRef
    ) -> DeviceHistory:
        """That of a device which has none stored, from the driver's own records."""

    def keep(self, transaction: Transaction, history: DeviceHistory) -> None:
        """Write whatever of the driver's own must agree with the history."""

    def move(
        self,
        transaction: Transaction,
        actor: Actor,
        history: DeviceHistory,
        meter_no: str | None,
        since: datetime | None,
    ) -> str:
        """The device is going to this meter, or to none. Returns the folder that it will fill."""

    def release(self, tenant: str, device: DeviceRef, has_time: Callable[[], bool]) -> None:
        """File what was held and now has a meter. Out of time, it raises RetryableError."""

    def send(
        self, transaction: Transaction, device: DeviceRef, request: OnDemandRequest
    ) -> str | None:
        """Send a read, ping or reset to a reachable device. Returns why it could not be sent."""

    def readings(
        self,
        tenant: str,
        source: Assignment,
        series: Series,
        start: datetime,
        end: datetime,
        count: int | None = None,
    ) -> Iterator[Reading]:
        """What the assignment takes of the range, both ends included, in order of position.

        The values are as stored, rivals too. With `count`, each store gives only its first times.
        """

    def latest(
        self, tenant: str, source: Assignment, series: Series, until: datetime, count: int = 1
    ) -> list[Reading]:
        """The readings of the newest `count` times in each of its stores, in any order."""

    def missing(
        self, meter: Meter, gaps: list[Gap], wanted: set[Series], start: datetime, end: datetime
    ) -> Iterator[Reading]:
        """The gaps' sample points within the range, as readings with no value."""

    def prefetch(self, transaction: Transaction, tenant: str, devices: Sequence[DeviceRef]) -> None:
        """Read at once the records that `last_heard` and `coverage` will want."""

    def last_heard(
        self, transaction: Transaction, tenant: str, devices: Sequence[DeviceRef]
    ) -> dict[DeviceRef, datetime]:
        """Of those that have been heard."""

    def coverage(self, context: MeterContext, source: Assignment, span: Span) -> list[Recording]:
        """Empty if the device has sent no sample point."""

    def backfill(self, context: MeterContext) -> BackfillLink: ...

    def checks(self, device: DeviceRef, seen: Evidence) -> DeviceReport:
        """What the device has to say about why data is missing."""
