"""Comparing a radio's stored blocks with what its metadata says that it owes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import groupby

from metergate.adapters.load_profile import blocks_between
from metergate.adapters.radios import RADIOS, VERSIONS, radio_key, version_key
from metergate.domain.completeness import Point, is_silent
from metergate.domain.devices import Assignment
from metergate.domain.esm.metadata import EndReadings, Metadata
from metergate.domain.esm.radios import NO_DATA_SET, Radio
from metergate.domain.exports import local_day
from metergate.domain.gaps import Gap, midnights, missing_series, owed_units, sample_points
from metergate.domain.readings import Series, Status
from metergate.domain.settings.esm import RETENTION_DAYS
from metergate.domain.times import EARLIEST, LATEST, Span
from metergate.services.devices.driver import MeterContext, Recording
from metergate.services.drivers.radio import readings as stored
from metergate.services.esm.gaps import heard_until

_DAY = timedelta(days=1)


def recordings(context: MeterContext, source: Assignment, span: Span) -> list[Recording]:
    """The radio is read first, so a commit that writes it fails if the gaps have changed since."""
    radio = context.transaction.get(RADIOS, radio_key(context.meter.tenant, int(source.device.id)))
    if radio is None or radio.meter_no != source.folder:
        return []
    if not radio.data_sets:
        return _of_register_reads(context, source, radio, span)
    examination = _Examination(context, source, radio, span)
    return list(filter(None, (examination.of(int(number)) for number in radio.data_sets)))


def _of_register_reads(
    context: MeterContext, source: Assignment, radio: Radio, span: Span
) -> list[Recording]:
    """A meter that records no load profile owes a read each day, if it transmits that often."""
    whose = (context.meter.tenant, source, Series.REGISTER)
    if not (newest := stored.latest(*whose, LATEST)):
        return []
    heard, zone = max(each.time for each in newest), context.zone
    every = max(timedelta(seconds=radio.setup.transmit_seconds if radio.setup else 0), _DAY)
    days = {
        local_day(r.time, zone): r.time for r in stored.between(*whose, *span) if span.holds(r.time)
    }
    points = dict.fromkeys(days.values(), Point.RECEIVED)
    ends = (
        midnights(
            span.within(source.window).within(
                Span(source.since or EARLIEST, source.until or LATEST)
            ),
            zone,
        )
        if every == _DAY
        else ()
    )
    unread = [end for end in ends if local_day(end, zone) not in days]
    points |= dict.fromkeys((end for end in unread if end < heard), Point.GIVEN_UP)
    awaited = [end for end in unread if end > heard]
    return [Recording(NO_DATA_SET, heard, is_silent(heard, every, context.now), points, awaited)]


class _Examination:
    def __init__(self, context: MeterContext, source: Assignment, radio: Radio, span: Span) -> None:
        self.transaction, self.meter, self.now = context.transaction, context.meter, context.now
        self.rules, self.zone = context.rules, context.zone
        self.source, self.radio, self.span = source, radio, span.within(source.window)
        self.gaps = context.gaps_of(source.device, span)

    def of(self, number: int) -> Recording | None:
        radio, data_set = self.radio, self.radio.data_set(number)
        heard = heard_until(self.transaction, radio, number)
        if not (heard and data_set.accounted) or heard <= self.source.window.after:
            return None
        heard = min(heard, self.source.window.until)
        eras = [
            (version_key(radio.tenant, radio.transponder, number, changed_at), era)
            for changed_at, era in data_set.eras()
            if era.until > self.span.after
        ]
        self.transaction.prefetch((VERSIONS, key) for key, _ in eras)
        known = Span(max(data_set.accounted.after, self._kept_since()), heard)
        versions = [(self.transaction.get(VERSIONS, key), era) for key, era in eras]
        configurations = [(version.metadata, era) for version, era in versions if version]
        if not configurations:
            return None
        latest = configurations[-1][0]
        rate = radio.setup.transmit_seconds if radio.setup else 0
        every = timedelta(seconds=max(latest.seconds * latest.intervals_per_message, rate))
        recording = Recording(number, heard, is_silent(heard, every, self.now))
        for metadata, era in configurations:
            self._compare(recording, metadata, era.within(self.span).within(known))
            unasked = era.within(self.span).within(Span(self._kept_since(), known.after))
            self._compare(recording, metadata, unasked, is_asked_for=False)
            unheard = era.within(self.span).within(Span(heard, LATEST))
            recording.awaited += sample_points(unheard, metadata, self.zone)
        return recording

    def _kept_since(self) -> datetime:
        """What retention has deleted is no hole."""
        days = self.rules[RETENTION_DAYS]
        return self.now - timedelta(days=days) if days else EARLIEST

    def _compare(
        self, recording: Recording, metadata: Metadata, span: Span, *, is_asked_for: bool = True
    ) -> None:
        """A hole from before the radio's first backfill is counted, and opens no gap."""
        if span.empty or not (quantities := list(owed_units(metadata))):
            return
        track = self._missing(metadata, span)
        whose = (self.meter.tenant, self.source.folder, missing_series(metadata))
        for block in blocks_between(*whose, *span):
            if (block.data_set, block.seconds) == (metadata.data_set, metadata.seconds):
                for time, late in block.whole_points(quantities):
                    if span.holds(time):
                        track[time] = Point.BACKFILLED if late else Point.RECEIVED
        if _has_fixed_points(metadata):
            for hole in _runs(list(sample_points(span, metadata, self.zone)), track, metadata):
                fate = Point.MISSING if is_asked_for else Point.GIVEN_UP
                track |= dict.fromkeys(sample_points(hole, metadata, self.zone), fate)
                if is_asked_for:
                    recording.holes += self._discovered(metadata, hole.within(self.source.window))
        recording.points |= track

    def _missing(self, metadata: Metadata, span: Span) -> dict[datetime, Point]:
        return {
            time: Point.MISSING if gap.open else Point.GIVEN_UP
            for gap in self._gaps_in(metadata.data_set)
            for time in sample_points(gap.span.within(span), metadata, self.zone)
        }

    def _gaps_in(self, data_set: int) -> list[Gap]:
        return [gap for gap in self.gaps if gap.data_set == data_set and not gap.request]

    def _discovered(self, metadata: Metadata, hole: Span) -> list[Gap]:
        """A data set's gaps never overlap, even where there is no sample point."""
        spans = [hole]
        for gap in self._gaps_in(metadata.data_set):
            spans = [part for span in spans for part in span.without(gap.span)]
        days = self.rules[RETENTION_DAYS]
        found = Gap(
            self.meter.tenant,
            self.meter.meter_no,
            self.radio.transponder,
            metadata.data_set,
            metadata.changed_at,
            hole,
            self.now,
            status=Status.DISCOVERED_MISSING,
            expires_at=self.now + timedelta(days=days) if days else None,
        )
        return [replace(found, span=span) for span in spans]


def _has_fixed_points(metadata: Metadata) -> bool:
    """End readings that come with each message fall wherever the meter's messages end."""
    fixed = (EndReadings.EACH_INTERVAL, EndReadings.MIDNIGHT)
    return not metadata.ends_only or metadata.end_readings in fixed


def _runs(
    owed: Sequence[datetime], track: dict[datetime, Point], metadata: Metadata
) -> Iterator[Span]:
    """Each stretch of owed points that has neither a value nor a gap."""
    for accounted, group in groupby(owed, track.__contains__):
        if not accounted:
            times = list(group)
            yield Span(max(times[0] - metadata.step, metadata.changed_at), times[-1])
