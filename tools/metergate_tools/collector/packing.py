"""Making ESMs of the spool's intervals.

That is put off until an upload is about to go, so a week's backlog makes few, full frames.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby

from metergate.domain.esm.messages import Frame, Supervisory
from metergate.domain.esm.metadata import Metadata
from metergate.domain.esm.samples import IntervalStatus, Samples
from metergate.protocols.esm.frames import encode
from metergate.protocols.esm.payload import write_samples
from metergate_tools.collector import times
from metergate_tools.collector.spool import IntervalRow, Spool, VersionedRow

_LONGEST_RUN = 288
_MOST_ROWS = 20_000


def pack(spool: Spool) -> None:
    """Move some of the intervals that are in no frame yet to the outbox."""
    for transponder, found in groupby(spool.unpacked(_MOST_ROWS), lambda each: each[0]):
        rows = [row for _, row in found]
        for esm in messages(spool.versions(transponder), rows):
            spool.queue(encode(Frame(transponder, times.moment(times.now()), esm)), urgent=False)
        spool.mark_packed(transponder, rows[0].row.end, rows[-1].row.end)


def messages(
    versions: dict[int, Metadata], rows: Iterable[VersionedRow], channels: tuple[int, ...] = ()
) -> Iterator[Supervisory]:
    """One for each unbroken run of one configuration. With no `channels`, they carry all."""
    for version, group in groupby(rows, lambda each: each.version):
        metadata, run = versions[version], list[IntervalRow]()
        if channels and channels[-1] > len(metadata.channels):
            continue
        for _, row in group:
            has_room = len(run) < _LONGEST_RUN and metadata.fits_one_message(
                len(run) + 1, len(row.counts)
            )
            if run and not (has_room and row.end == run[-1].end + metadata.seconds):
                yield _message(metadata, run, channels)
                run = []
            run.append(row)
        yield _message(metadata, run, channels)


def _message(metadata: Metadata, run: list[IntervalRow], channels: tuple[int, ...]) -> Supervisory:
    carried = channels or metadata.reported
    ending = [n for n, channel in enumerate(metadata.channels, 1) if channel.has_end_reading]
    samples = Samples(
        {number: [row.counts[number - 1] for row in run] for number in carried},
        {
            index: IntervalStatus(row.flags, dict.fromkeys(carried, row.status))
            for index, row in enumerate(run)
            if row.flags or row.status
        },
        {
            index: {
                n: count for n, count in zip(ending, row.registers, strict=True) if n in carried
            }
            for index, row in enumerate(run)
            if row.registers
        },
    )
    end, payload = times.moment(run[-1].end), write_samples(samples, metadata, channels)
    return Supervisory(
        metadata.data_set, metadata.changed_at, False, end, len(run), payload, channels
    )
