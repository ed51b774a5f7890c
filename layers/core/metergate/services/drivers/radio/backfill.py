"""Backfill through a meter's radio."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta

from metergate.adapters import downlink as radio_commands
from metergate.adapters.radios import RADIOS, VERSIONS, radio_key, version_key, versions_of
from metergate.adapters.store import Key
from metergate.domain.backfill import (
    OutstandingRequest,
    next_piece,
)
from metergate.domain.devices import DeviceRef
from metergate.domain.downlink import DownlinkStatus, Priority
from metergate.domain.errors import ConflictError, InvalidError
from metergate.domain.esm.messages import BackfillRequest
from metergate.domain.esm.metadata import Metadata
from metergate.domain.gaps import Gap, Reason
from metergate.domain.settings.backfill import ANSWER_SECONDS
from metergate.domain.text import shown
from metergate.domain.times import LATEST, Span, iso
from metergate.services import downlink, round_trips, settings
from metergate.services.devices.driver import MeterContext, Progress
from metergate.services.esm import gaps

_COMMAND_LIFE = timedelta(hours=6)
_MAX_CONFIGURATIONS = 30


class RadioLink(MeterContext):
    def requested(self, wanted: Gap, device: DeviceRef) -> Gap:
        wanted = replace(wanted, transponder=int(device.id))
        _check_configurations(wanted)
        return wanted

    def obstacle(self, gap: Gap) -> Reason | None:
        radio, version = radio_key(gap.tenant, gap.transponder), _version_key(gap)
        self.transaction.prefetch([(RADIOS, radio), (VERSIONS, version)])
        found = self.transaction.get(RADIOS, radio) and self.transaction.get(VERSIONS, version)
        return None if found and gap.device in self.meter.devices else Reason.NO_DEVICE

    def heard_until(self, gap: Gap) -> datetime | None:
        radio = self.transaction.get(RADIOS, radio_key(gap.tenant, gap.transponder))
        return gaps.heard_until(self.transaction, radio, gap.data_set) if radio else None

    def boundary(self, gap: Gap, time: datetime) -> datetime:
        return self._metadata(gap).end_by(time)

    def store(self, parts: Iterable[Gap]) -> list[Gap]:
        stored = []
        for part in parts:
            if radio := self.transaction.get(RADIOS, radio_key(part.tenant, part.transponder)):
                self.transaction.put(RADIOS, radio)  # the lock on its gaps' spans
                stored += gaps.record(self.transaction, radio, self.meter, [part])
        return stored

    def piece(self, gap: Gap) -> Span:
        return next_piece(gap, self._metadata(gap), self.zone, settings.of(gap.tenant))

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

    def answer_due(self, flight: OutstandingRequest) -> datetime | None:
        key = radio_commands.command_key(self.meter.tenant, flight.command)
        command = self.transaction.get(radio_commands.COMMANDS, key)
        return round_trips.answer_due(self.transaction, command, ANSWER_SECONDS)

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


def _check_configurations(wanted: Gap) -> None:
    found = (each.metadata for each in versions_of(wanted.tenant, wanted.transponder))
    versions = [each for each in found if each.data_set == wanted.data_set]
    if not versions:
        raise ConflictError(
            f"Meter {shown(wanted.meter_no)} has sent no metadata for data set {wanted.data_set}"
        )
    ends = [*(each.changed_at for each in versions[1:]), LATEST]
    spanned = [
        version
        for version, end in zip(versions, ends, strict=True)
        if not wanted.span.within(Span(version.changed_at, end)).empty
    ]
    if len(spanned) > _MAX_CONFIGURATIONS:
        raise InvalidError(f"A request may span at most {_MAX_CONFIGURATIONS} configurations")
    for version in spanned:
        if wanted.channels and wanted.channels[-1] > len(version.channels):
            raise InvalidError(
                f"The configuration of {iso(version.changed_at)} has no channel "
                f"{wanted.channels[-1]}: its last is {len(version.channels)}"
            )


def _version_key(gap: Gap) -> Key:
    return version_key(gap.tenant, gap.transponder, gap.data_set, gap.changed_at)
