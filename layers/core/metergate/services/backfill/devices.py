"""What differs between backfilling through a meter's radio and through an EAGLE."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import Enum, auto
from zoneinfo import ZoneInfo

from metergate.adapters import downlink as radio_commands
from metergate.adapters import gateways
from metergate.adapters.load_profile import GAPS
from metergate.adapters.radios import RADIOS, VERSIONS, radio_key, version_key
from metergate.adapters.readings import readings_between
from metergate.adapters.store import Key, Transaction
from metergate.domain import gateway_commands as eagle
from metergate.domain.access import Actor
from metergate.domain.backfill import (
    BACKSTER,
    SECOND,
    OutstandingRequest,
    longest_silence,
    newest_piece,
    silences,
)
from metergate.domain.downlink import DownlinkStatus, Priority
from metergate.domain.errors import ConflictError
from metergate.domain.esm.messages import BackfillRequest
from metergate.domain.esm.metadata import Metadata
from metergate.domain.gaps import Gap, Reason, Span, midnights
from metergate.domain.gateways import Gateway
from metergate.domain.meters import Meter
from metergate.domain.readings import Series
from metergate.services import downlink, gateway_commands, settings
from metergate.services.esm import gaps

_COMMAND_LIFE = timedelta(hours=6)
_DAY = timedelta(days=1)
_MAX_HOLES = 8


class Progress(Enum):
    QUEUED = auto()
    """The device may not have it yet."""
    UNANSWERED = auto()
    ANSWERED = auto()


@dataclass(frozen=True, slots=True)
class _Link:
    transaction: Transaction
    meter: Meter
    now: datetime

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.meter.zone_name(settings.of(self.meter.tenant)))


class RadioLink(_Link):
    def obstacle(self, gap: Gap) -> Reason | None:
        """Why the gap can never be asked for."""
        radio, version = radio_key(gap.tenant, gap.transponder), _version_key(gap)
        self.transaction.prefetch([(RADIOS, radio), (VERSIONS, version)])
        found = self.transaction.get(RADIOS, radio) and self.transaction.get(VERSIONS, version)
        return None if found else Reason.NO_DEVICE

    def heard_until(self, gap: Gap) -> datetime | None:
        radio = self.transaction.get(RADIOS, radio_key(gap.tenant, gap.transponder))
        return gaps.heard_until(self.transaction, radio, gap.data_set) if radio else None

    def boundary(self, gap: Gap, time: datetime) -> datetime:
        """Where to cut the gap at `time`, so that a sliding cut leaves no crumbs."""
        return self._metadata(gap).end_by(time)

    def store(self, parts: Iterable[Gap]) -> list[Gap]:
        stored = []
        for part in parts:
            if radio := self.transaction.get(RADIOS, radio_key(part.tenant, part.transponder)):
                self.transaction.put(RADIOS, radio)  # the lock on its gaps' spans
                stored += gaps.record(self.transaction, radio, self.meter, [part])
        return stored

    def piece(self, gap: Gap) -> Span:
        return newest_piece(gap.span, self._metadata(gap), self.zone)

    def narrowed(self, gap: Gap) -> list[Gap]:
        """Ingest takes what arrives out of a gap, so nothing is left to find."""
        return [gap]

    def send(self, piece: Gap, last: OutstandingRequest | None) -> str:
        """A repeat keeps its command's id, so that a late answer to an earlier try counts."""
        first = piece.span.after + self._metadata(piece).step
        repeated = last and last.serves(piece) and last.piece.span == piece.span
        return downlink.enqueue(
            self.transaction,
            piece.tenant,
            piece.transponder,
            BackfillRequest(piece.data_set, first, piece.span.until, piece.channels),
            priority=Priority.BACKFILL,
            expires_at=self.now + _COMMAND_LIFE,
            identity=last.command if last and repeated else None,
        ).id

    def progress(self, flight: OutstandingRequest) -> Progress:
        key = radio_commands.command_key(self.meter.tenant, flight.command)
        command = self.transaction.get(radio_commands.COMMANDS, key)
        if command and command.at(self.now).pending:
            return Progress.QUEUED
        answered = command and command.fate is DownlinkStatus.ANSWERED
        return Progress.ANSWERED if answered else Progress.UNANSWERED

    def after_answer(self, gap: Gap, piece: Span) -> list[Gap]:
        """Only its data closes a gap. An operator's request may be for data that we have."""
        return gap.without(piece) if gap.request else [gap]

    def withdraw(self, flight: OutstandingRequest) -> bool:
        downlink.cancel(self.transaction, self.meter.tenant, flight.command)
        return True

    def _metadata(self, gap: Gap) -> Metadata:
        version = self.transaction.get(VERSIONS, _version_key(gap))
        if version is None:
            raise ConflictError("The gap's metadata is gone")
        return version.metadata


class GatewayLink(_Link):
    """Summations lie on no grid. A gap is closed by their being near enough to one another."""

    def obstacle(self, gap: Gap) -> Reason | None:
        gateway = self._gateway(gap)
        return None if gateway and gateway.meter_no == gap.meter_no else Reason.NO_DEVICE

    def heard_until(self, gap: Gap) -> datetime | None:
        gateway = self._gateway(gap)
        return gateway.newest_summation_at if gateway else None

    def boundary(self, gap: Gap, time: datetime) -> datetime:
        return time.replace(minute=0, second=0, microsecond=0)

    def store(self, parts: Iterable[Gap]) -> list[Gap]:
        stored = [replace(part, midnight=any(midnights(part.span, self.zone))) for part in parts]
        for part in stored:
            self.transaction.put(GAPS, part)
        return stored

    def piece(self, gap: Gap) -> Span:
        return Span(max(gap.span.after, gap.span.until - _DAY), gap.span.until)

    def narrowed(self, gap: Gap) -> list[Gap]:
        """The gap without the summations of its newest day that have come by themselves."""
        gateway, piece = self._gateway(gap), self.piece(gap)
        if gateway and gateway.refusal_of(eagle.CommandName.GET_HISTORY_DATA):
            return self.after_answer(gap, piece)
        times = [] if gap.request else self._summations(piece)
        if not times:
            return [gap]
        return [*gap.without(piece), *self._holes(gap, piece, times)]

    def send(self, piece: Gap, last: OutstandingRequest | None) -> str:
        start, end = piece.span.after + SECOND, piece.span.until
        order = eagle.Order(eagle.CommandName.GET_HISTORY_DATA, start=min(start, end), end=end)
        actor = Actor(piece.requested_by or BACKSTER, piece.tenant)
        return gateway_commands.queue(self.transaction, actor, piece.gateway or "", order).id

    def progress(self, flight: OutstandingRequest) -> Progress:
        key = gateways.command_key(self.meter.tenant, flight.piece.gateway or "", flight.command)
        command = self.transaction.get(gateways.COMMANDS, key)
        if command and command.is_open(self.now):
            return Progress.QUEUED
        return Progress.ANSWERED if command and command.answered_at else Progress.UNANSWERED

    def after_answer(self, gap: Gap, piece: Span) -> list[Gap]:
        """What the gateway's history lacks, it will never have."""
        piece = piece.within(gap.span)
        holes = [] if gap.request else self._holes(gap, piece, self._summations(piece))
        return [*gap.without(piece), *(hole.given_up(Reason.NO_HISTORY) for hole in holes)]

    def withdraw(self, flight: OutstandingRequest) -> bool:
        """A gateway's command cannot be taken back."""
        return False

    def _gateway(self, gap: Gap) -> Gateway | None:
        key = gateways.gateway_key(gap.tenant, gap.gateway or "")
        return self.transaction.get(gateways.GATEWAYS, key)

    def _summations(self, span: Span) -> list[datetime]:
        whose = (self.meter.tenant, self.meter.meter_no, Series.REGISTER)
        return sorted({r.time for r in readings_between(*whose, *span) if span.holds(r.time)})

    def _holes(self, gap: Gap, piece: Span, times: list[datetime]) -> list[Gap]:
        """Too many for one commit become one, which errs on the side of missing."""
        gateway = self._gateway(gap)
        longest = longest_silence(gateway, settings.of(gap.tenant)) if gateway else SECOND
        holes = silences([piece.after, *times, piece.until + SECOND], longest)
        if len(holes) > _MAX_HOLES:
            holes = [Span(holes[0].after, holes[-1].until)]
        return [replace(gap, span=hole) for hole in holes]


def link_for(
    gap: Gap, transaction: Transaction, meter: Meter, now: datetime
) -> RadioLink | GatewayLink:
    return (GatewayLink if gap.gateway else RadioLink)(transaction, meter, now)


def _version_key(gap: Gap) -> Key:
    return version_key(gap.tenant, gap.transponder, gap.data_set, gap.changed_at)
