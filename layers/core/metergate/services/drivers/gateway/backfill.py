"""Backfill through an EAGLE's history."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta

from metergate.adapters import gateways
from metergate.adapters.load_profile import GAPS
from metergate.domain import gateway_commands as eagle
from metergate.domain.access import Actor
from metergate.domain.backfill import (
    BACKSTER,
    SECOND,
    OutstandingRequest,
    longest_silence,
)
from metergate.domain.devices import GATEWAY, DeviceRef
from metergate.domain.errors import ConflictError, InvalidError
from metergate.domain.gaps import Gap, Reason, midnights
from metergate.domain.gateway_gaps import left_of
from metergate.domain.gateways import Gateway
from metergate.domain.readings import Series
from metergate.domain.times import Span
from metergate.services import gateway_commands, settings
from metergate.services.devices import single_readings
from metergate.services.devices.driver import MeterContext, Progress

_DAY = timedelta(days=1)


class GatewayLink(MeterContext):
    """Summations lie on no grid. A gap is closed by their being near enough to one another."""

    def requested(self, wanted: Gap, device: DeviceRef) -> Gap:
        wanted = replace(wanted, gateway=device.id, data_set=0)
        gateway = self._gateway(wanted)
        if gateway and (refusal := gateway.refusal_of(eagle.CommandName.GET_HISTORY_DATA)):
            raise ConflictError(refusal)
        if wanted.channels:
            raise InvalidError("A gateway's history has no channels to choose from")
        return wanted

    def obstacle(self, gap: Gap) -> Reason | None:
        return None if self._gateway(gap) and gap.device in self.meter.devices else Reason.NO_DEVICE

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

    def answer_due(self, flight: OutstandingRequest) -> None:
        """A gateway's command stays queued until it is answered or expires."""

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
        found = (
            reading.time
            for source in self.meter.sources
            if source.device.kind == GATEWAY
            for reading in single_readings.between(
                self.meter.tenant, source, Series.REGISTER, *span
            )
            if reading.usable
        )
        return sorted(set(filter(span.holds, found)))

    def _holes(self, gap: Gap, piece: Span, times: list[datetime]) -> list[Gap]:
        """Too many for one commit become one, which errs on the side of missing."""
        gateway = self._gateway(gap)
        longest = longest_silence(gateway, settings.of(gap.tenant)) if gateway else SECOND
        holes = left_of(piece, times, longest)
        return [replace(gap, span=hole) for hole in holes]
