"""Storing an ESM.

The usual one costs two batched reads and one write: it continues the newest block, and changes
nothing else. Any other also rewrites the radio's record, and closes the block that was newest,
so that two workers can never both believe that they hold the end of the series.
"""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import groupby
from typing import Any

from metergate.adapters.devices import HISTORIES, history_key
from metergate.adapters.load_profile import BLOCKS, block_key
from metergate.adapters.radios import RADIOS, VERSIONS, radio_key, version_key
from metergate.adapters.store import Key, Kind, Transaction
from metergate.domain.device_history import DeviceHistory
from metergate.domain.devices import is_meter, radio_ref
from metergate.domain.esm.blocks import Block, mark, windows_of
from metergate.domain.esm.measures import distinct_names
from metergate.domain.esm.messages import Arrival, Frame, Supervisory
from metergate.domain.esm.metadata import Metadata
from metergate.domain.esm.radios import Lack, NotReadyError, Radio
from metergate.domain.esm.samples import IntervalStatus, Samples
from metergate.domain.gaps import Gap, exposed
from metergate.domain.meters import Meter
from metergate.domain.readings import Reading, Series, interval_of, snapshot_of
from metergate.domain.settings.esm import MAX_BACKFILL_DAYS
from metergate.domain.times import Span
from metergate.protocols.esm.payload import read_samples
from metergate.services import settings
from metergate.services.backfill.turns import wake
from metergate.services.esm import gaps, radios, reports

_FINE = IntervalStatus(0)
_block_key = lru_cache(maxsize=8)(block_key)  # each channel asks for the same few


def take(transaction: Transaction, arrival: Arrival, frame: Frame, esm: Supervisory) -> None:
    named = version_key(arrival.tenant, frame.transponder, esm.data_set, esm.changed_at)
    transaction.prefetch(
        [(RADIOS, radio_key(arrival.tenant, frame.transponder)), (VERSIONS, named)]
    )
    radio = radios.radio_of(transaction, arrival, frame)
    if radio.meter_no is None:
        raise NotReadyError(Lack.SETUP)
    # A batched read is no snapshot, so the radio may list a version that was read as absent.
    explained = radio.data_set(esm.data_set).explains(esm, frame.time)
    version = (transaction.get(VERSIONS, named) or VERSIONS.get(named)) if explained else None
    if version is None:
        raise NotReadyError(Lack.METADATA)
    samples = read_samples(esm, version.metadata)

    packing = _Packing(transaction, arrival, radio, radio.meter_no, version.metadata, esm)
    history = packing.load(samples)
    filled = [] if esm.channels else packing.account(history)
    refilled = [gap.span for gap in filled if gap.shown or frame.request_id]
    packing.pack(samples, refilled)
    packing.save()
    snapshots = _snapshots(samples, version.metadata, frame.time)
    reports.store_together(transaction, arrival, Meter(arrival.tenant, radio.meter_no), snapshots)


class _Packing:
    """One ESM on its way into blocks."""

    def __init__(
        self,
        transaction: Transaction,
        arrival: Arrival,
        radio: Radio,
        meter_no: str,
        metadata: Metadata,
        esm: Supervisory,
    ) -> None:
        self.transaction, self.arrival, self.radio = transaction, arrival, radio
        self.meter_no, self.metadata = meter_no, metadata
        self.times = [esm.end - metadata.step * back for back in reversed(range(esm.count))]
        self.windows = list(windows_of(metadata, self.times))
        self.span = Span(max(self.times[0] - metadata.step, metadata.changed_at), esm.end)
        self.blocks: dict[Key, Block] = {}
        self.changed: set[Key] = set()
        self.radio_changed = False

    def load(self, samples: Samples) -> DeviceHistory:
        """Read in one call all that the message may change."""
        keys = {self._key(Series.INTERVAL, window.first) for window in set(self.windows)}
        keys |= {self._key(Series.REGISTER, self.windows[i].first) for i in samples.end_readings}
        keys |= {newest} if (newest := self._newest_key()) else set()
        tenant, device = self.radio.tenant, radio_ref(self.radio.transponder)
        wanted: list[tuple[Kind[Any], Key]] = [(BLOCKS, key) for key in keys]
        history_at = (HISTORIES, history_key(tenant, device))
        self.transaction.prefetch([*wanted, history_at] if self.radio.has_history else wanted)
        self.blocks = {key: b for key in keys if (b := self.transaction.get(BLOCKS, key))}
        history = self.transaction.get(*history_at) if self.radio.has_history else None
        if history is None:
            return DeviceHistory.first(tenant, device, self.meter_no)
        if not any(is_meter(name) for name, _ in history.split(self.span)):
            raise NotReadyError(Lack.METER)
        self._note_resumption(history)
        return history

    def _note_resumption(self, history: DeviceHistory) -> None:
        """A new meter was programmed in the shop, perhaps before the one that it replaces."""
        number, changed_at = self.metadata.data_set, self.metadata.changed_at
        data_set = self.radio.data_set(number)
        exchanges = [time for time in history.exchanges if changed_at < time <= self.span.after]
        if exchanges and (exchanges[-1], changed_at) not in data_set.resumed:
            resumed = (*data_set.resumed, (exchanges[-1], changed_at))
            self.radio = self.radio.with_data_set(number, replace(data_set, resumed=resumed))
            self.radio_changed = True

    def account(self, history: DeviceHistory) -> list[Gap]:
        """Record the gaps that the message reveals, and return those that it fills."""
        number, span = self.metadata.data_set, self.span
        data_set, newest_key = self.radio.data_set(number), self._newest_key()
        newest = self.blocks.get(newest_key) if newest_key else None
        known = data_set.accounted
        if known and newest and newest.open_at:
            known = known._replace(until=max(known.until, newest.open_at))
            last_key = self._key(Series.INTERVAL, self.windows[-1].first)
            if newest.open_at == span.after and newest_key == last_key:
                self._open_at(newest, span.until)
                return []

        is_late = known and span.after < known.until
        filled = [
            gap
            for meter in (gaps.owners_of(self.transaction, history, span) if is_late else ())
            for gap in gaps.overlapping(meter, number, span, self.radio.transponder)
        ]
        accounted, found = exposed(known, span, self._floor())
        if known is None or span.until > known.until:
            if newest and newest.open_at != newest.window.last:  # a full one cannot be continued
                self._open_at(newest, None)
            last = self._block(Series.INTERVAL, len(self.times) - 1)
            self._open_at(last, span.until)
            data_set = replace(data_set, newest_block=(last.window.first, last.changed_at))
        if filled or accounted != known:
            self.radio = self.radio.with_data_set(number, replace(data_set, accounted=accounted))
            self.radio_changed = True
            new = [self._gap(part, initial) for part, initial in found.items()]
            remains = gaps.fill(self.transaction, filled, span)
            stored = gaps.file(self.transaction, self.radio, history, remains + new)
            wake(self.transaction, *(gap for gap in filled + stored if gap.open))
        return filled

    def pack(self, samples: Samples, refilled: list[Span]) -> None:
        late = [any(span.holds(time) for span in refilled) for time in self.times]

        def put(series: Series, number: int, name: str, counts: Iterable[tuple[int, int]]) -> None:
            """One channel's counts, each with the index of its interval."""
            for _, of_a_block in groupby(counts, lambda each: self.windows[each[0]]):
                listed = list(of_a_block)
                block = self._block(series, first := listed[0][0])
                column = block.column(name, self.metadata.channels[number - 1].measure)
                offset, changed = block.slot(self.times[first]) - first, False
                for index, count in listed:
                    status = samples.statuses.get(index, _FINE)
                    code = status.channels.get(number, 0)
                    marked = mark(status.common, code, backfilled=late[index])
                    changed |= column.put(offset + index, count, marked)
                if changed:
                    self.changed.add(self._key(series, block.window.first))

        read = samples.end_readings.items()
        for number, name in self.metadata.registers().items():
            intervals = enumerate(samples.intervals.get(number, ()))
            ends = ((index, each[number]) for index, each in read if number in each)
            put(Series.INTERVAL, number, interval_of(name), intervals)
            put(Series.REGISTER, number, name, ends)

    def save(self) -> None:
        """A repeat writes nothing, and so cannot move the route to a collector that was slower."""
        expiry = reports.expiry(self.arrival)
        for key in self.changed:
            block = self.blocks[key]
            block.check_size()
            block.received_at = None
            block.expires_at = expiry and max(expiry, block.expires_at or expiry)
            self.transaction.put(BLOCKS, block)
        routed = self.radio.heard(self.arrival)
        if self.radio_changed or (self.changed and routed.collector != self.radio.collector):
            self.transaction.put(RADIOS, routed)

    def _key(self, series: Series, first: datetime, changed_at: datetime | None = None) -> Key:
        changed_at, number = changed_at or self.metadata.changed_at, self.metadata.data_set
        return _block_key(self.radio.tenant, self.meter_no, series, number, first, changed_at)

    def _newest_key(self) -> Key | None:
        newest = self.radio.data_set(self.metadata.data_set).newest_block
        return self._key(Series.INTERVAL, *newest) if newest else None

    def _block(self, series: Series, index: int) -> Block:
        window, m = self.windows[index], self.metadata
        if (key := self._key(series, window.first)) not in self.blocks:
            whose = (self.radio.tenant, self.meter_no, series)
            self.blocks[key] = Block(*whose, m.data_set, m.changed_at, window, m.seconds)
        return self.blocks[key]

    def _open_at(self, block: Block, time: datetime | None) -> None:
        block.open_at = time
        self.changed.add(BLOCKS.key(block))

    def _floor(self) -> datetime:
        days = timedelta(days=settings.of(self.radio.tenant)[MAX_BACKFILL_DAYS])
        horizon = self.metadata.end_by(self.arrival.received_at - days)
        return max(horizon, self.metadata.changed_at)

    def _gap(self, span: Span, initial: bool) -> Gap:
        return Gap(
            self.radio.tenant,
            self.meter_no,
            self.radio.transponder,
            self.metadata.data_set,
            self.metadata.changed_at,
            span,
            self.arrival.received_at,
            initial,
            expires_at=reports.expiry(self.arrival),
        )


def _snapshots(samples: Samples, metadata: Metadata, time: datetime) -> list[Reading]:
    names = distinct_names(list(metadata.snapshots), metadata.data_set)
    return [
        Reading(Series.SNAPSHOT, snapshot_of(name), time, snapshot.value(measure), measure.unit)
        for name, measure, snapshot in zip(
            names, metadata.snapshots, samples.snapshots, strict=False
        )
        if snapshot.number is not None
    ]
