"""A simulated meter: what it sends by itself, and how it answers."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal

from metergate.domain.esm import messages as m
from metergate.domain.esm.measures import Measure, Source
from metergate.domain.esm.samples import Snapshot, SnapshotFormat
from metergate.domain.events import EventCode
from metergate.domain.gaps import midnights
from metergate.domain.meters import ServiceType
from metergate.domain.times import Span
from metergate_tools.simulators.fleet.recording import Recording
from metergate_tools.simulators.fleet.relay import SimulatedRelay

_PEAK_HOURS = range(16, 21)


@dataclass
class SimulatedMeter:
    meter_no: str
    transponder: int
    recordings: list[Recording]
    """One for each configuration, oldest first. Channel 1 of each is delivered energy."""
    outage: Span | None = None
    """One in its past."""
    mcb: bool = True
    powered: bool = True
    failing: bool = False
    """It can still answer, but only to say that its power is going."""
    relay: SimulatedRelay = field(default_factory=SimulatedRelay)
    reset_at: datetime | None = None
    """When its peak demand was last reset."""
    reached: datetime = field(init=False)
    """How far through its past it has come."""

    def __post_init__(self) -> None:
        self.reached = self.recordings[0].metadata.changed_at

    def history(self) -> Iterator[list[m.Frame]]:
        """Its past, one transmission at a time. Each has the MCB as it stands by then."""
        yield [self._frame(self.reached, self._setup())]
        for recording in self.recordings:
            if recording is not self.recordings[0]:
                self.mcb, time = True, recording.metadata.changed_at
                yield [self._frame(time, m.Events((m.Event(time, EventCode.METER_REPROGRAMMED),)))]
            for part in recording.parts(0, recording.length):
                span = Span(self.reached, recording.end_of(part[-1]))
                self.reached = span.until
                yield [*self._asides(span), self._transmission(recording, part)]

    def last_words(self) -> list[m.Frame]:
        """The last ESM of each configuration, for it to go on being heard with."""
        return [
            self._transmission(each, list(each.parts(0, each.length))[-1])
            for each in self.recordings
        ]

    def switch_power(self, powered: bool, now: datetime) -> m.Frame:
        """Returns the last gasp or the power-up."""
        self.powered = powered
        return self._frame(now, m.PowerChange(powered))

    def answer(self, request: m.Frame, now: datetime) -> list[m.Frame]:
        answers = self._answers(request.message, now) if self.powered else []
        return [m.Frame(self.transponder, now, each, request.request_id) for each in answers]

    def _answers(self, request: m.Message, now: datetime) -> list[m.Message]:
        match request:
            case m.SetupRequest():
                return [self._setup()]
            case m.MetadataRequest():
                return self._metadata(request)
            case m.BackfillRequest():
                return list(self._backfill(request))
            case m.ReadRequest(mode=mode):
                billing = mode is m.ReadMode.SUPERVISORY
                read = self._read(self.reached if billing else now, tiers=billing)
                return [m.ReadAnswer(mode, None if self.failing else read)]
            case m.PowerPing():
                return [m.PowerAnswer(not self.failing)]
            case m.RelayRequest():
                return [self.relay.answer(request, now)]
            case m.DemandResetRequest(expires_at=expiry) if now < expiry:
                before, self.reset_at = self._read(self.reached, tiers=True), now
                return [m.DemandResetAnswer(before)]
        return []

    def _so_far(self) -> list[Recording]:
        return [self.recordings[0], *(r for r in self.recordings[1:] if r.ended_by(self.reached))]

    def _metadata(self, request: m.MetadataRequest) -> list[m.Message]:
        *past, current = (each.metadata for each in self._so_far())
        setup = [self._setup()] if request.with_setup else []
        if request.data_set != current.data_set:
            return [*setup]
        self.mcb = False  # whether or not the answer gets through
        since = request.since or current.changed_at
        return [*setup, *(each for each in past if each.changed_at >= since), current]

    def _backfill(self, request: m.BackfillRequest) -> Iterator[m.Supervisory]:
        for each in self._so_far():
            channels = tuple(n for n in request.channels if n in each.counts)
            if each.metadata.data_set == request.data_set and (channels or not request.channels):
                first = each.ended_by(request.first - timedelta(seconds=1))
                for part in each.parts(first, each.ended_by(min(request.last, self.reached))):
                    yield each.message(part, mcb=self.mcb, channels=channels)

    def _transmission(self, recording: Recording, part: range) -> m.Frame:
        volts = Snapshot(SnapshotFormat.VOLTS_2, Decimal(236 + part.start % 5 * 2))
        snapshots = (volts,) * len(recording.metadata.snapshots)
        esm = recording.message(part, mcb=self.mcb, snapshots=snapshots)
        dark = self.outage if self.outage and self.outage.holds(esm.end) else None
        return self._frame(dark.until if dark else esm.end, esm)

    def _asides(self, span: Span) -> Iterator[m.Frame]:
        for powered, time in zip((False, True), self.outage or (), strict=False):
            if span.holds(time):
                yield self._frame(time, m.PowerChange(powered))
        for midnight in midnights(span, self.recordings[0].zone):
            yield self._frame(midnight, self._read(midnight, tiers=True))

    def _read(self, time: datetime, *, tiers: bool) -> m.RegisterRead:
        """Tier 2 is the evening peak. Reprogramming resets it, and the peak demand."""
        current = [each for each in self._so_far() if each.metadata.changed_at <= time][-1]
        ended = current.ended_by(time)
        registers = [
            m.Register(channel.measure, current.register(number, ended))
            for number, channel in enumerate(current.metadata.channels, 1)
            if channel.has_end_reading
        ]
        used, energy = current.counts[1][:ended], current.metadata.channels[0].measure
        start = current.ended_by(self.reset_at) if self.reset_at and self.reset_at <= time else 0
        if used[start:]:
            power = Measure(Source.PEAK_DEMAND, "kW", energy.scalar, energy.divisor)
            at = used.index(max(used[start:]), start)
            highest = used[at] * 3600 // current.metadata.seconds
            registers.append(m.Register(power, highest, None, current.end_of(at)))
        if tiers:
            pairs = zip(used, current.starting_hours, strict=False)
            peak = sum(n for n, hour in pairs if hour in _PEAK_HOURS)
            off_peak = current.register(1, ended) - peak
            registers += [m.Register(energy, off_peak, 1), m.Register(energy, peak, 2)]
        return m.RegisterRead(time, tuple(registers))

    def _setup(self) -> m.Setup:
        metadata = self._so_far()[-1].metadata
        rate = metadata.seconds * metadata.intervals_per_message
        return m.Setup(self.meter_no, ServiceType.ELECTRIC, "Simulated", rate)

    def _frame(self, time: datetime, message: m.Message) -> m.Frame:
        return m.Frame(self.transponder, time, message)
