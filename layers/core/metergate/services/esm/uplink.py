"""Taking a collector's upload, and replaying past ones."""

import hashlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

from metergate.adapters import backspool, clock
from metergate.adapters.collectors import BULK, RECEIPTS, URGENT
from metergate.adapters.log import logger
from metergate.adapters.store import put_all
from metergate.domain.collectors import BatchReceipt, Collector, FrameBatch
from metergate.domain.esm.messages import (
    DemandResetAnswer,
    PowerAnswer,
    PowerChange,
    ReadAnswer,
    RelayReport,
    Setup,
)
from metergate.domain.esm.metadata import Metadata
from metergate.domain.frozen import frozen
from metergate.protocols.esm.field import Uplink
from metergate.protocols.esm.frames import bounded, label

_URGENT = {PowerChange, PowerAnswer, ReadAnswer, RelayReport, DemandResetAnswer, Setup, Metadata}
"""Someone is waiting for these, so they never queue behind interval data."""

_PARCEL_FRAMES = 25
_PARCEL_CHARACTERS = 48_000  # SQS bills each 64 KB as a request
_REPLAY_SECONDS = 10
_REPLAY_UPLOADS = 50


def receive(collector: Collector, upload: Uplink) -> None:
    """Returns only once every frame is both archived and queued."""
    if not upload.frames:
        return
    whole = FrameBatch(collector.tenant, collector.name, clock.now(), upload.frames)
    backspool.archive(whole)
    urgent = [frame for frame in upload.frames if label(frame)[0] in _URGENT]
    bulk = [frame for frame in upload.frames if label(frame)[0] not in _URGENT]
    for queue, frames in ((URGENT, urgent), (BULK, bulk)):
        queue.send_all(_parcels(whole, frames, track=upload.track))
    logger.info(
        "upload queued", tenant=whole.tenant, collector=whole.collector, frames=len(whole.frames)
    )


@frozen
class ReplayProgress:
    uploads: int
    frames: int
    next: str | None
    """Where to go on from, if the range holds more."""


def replay(
    tenant: str, start: datetime, end: datetime, transponder: int | None, after: str | None
) -> ReplayProgress:
    """Queue again the next few uploads that arrived in the range."""
    deadline = time.monotonic() + _REPLAY_SECONDS
    uploads = queued = 0
    for name in backspool.names(tenant, start, end, after):
        if uploads == _REPLAY_UPLOADS or (uploads and time.monotonic() > deadline):
            return ReplayProgress(uploads, queued, after)
        whole = replace(backspool.read(name), replayed=True)
        frames = [frame for frame in whole.frames if transponder in (None, label(frame)[1])]
        BULK.send_all(_parcels(whole, frames, track=True))
        uploads, queued, after = uploads + 1, queued + len(frames), name
    return ReplayProgress(uploads, queued, None)


def _parcels(whole: FrameBatch, frames: Sequence[str], *, track: bool) -> list[FrameBatch]:
    parcels = [replace(whole, frames=group) for group in _groups(frames)]
    if not track:
        return parcels
    # Named by content: if the queueing fails, the collector's next try settles the same receipt.
    receipts = [
        BatchReceipt(whole.tenant, _digest(parcel), len(parcel.frames), clock.now())
        for parcel in parcels
    ]
    put_all(RECEIPTS, receipts)
    return [replace(p, receipt=r.id) for p, r in zip(parcels, receipts, strict=True)]


def _digest(parcel: FrameBatch) -> str:
    return hashlib.sha256(repr((parcel.collector, parcel.frames)).encode()).hexdigest()[:24]


def _groups(frames: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """A meter's frames stay together and in order, so that workers seldom race for a record."""
    group: list[str] = []
    size = 0
    for frame in sorted(map(bounded, frames), key=lambda frame: label(frame)[1] or 0):
        if group and (len(group) == _PARCEL_FRAMES or size + len(frame) > _PARCEL_CHARACTERS):
            yield tuple(group)
            group, size = [], 0
        group.append(frame)
        size += len(frame)
    if group:
        yield tuple(group)
