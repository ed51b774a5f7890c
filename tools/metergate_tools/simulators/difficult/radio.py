"""A difficult meter's radio: what it sends by itself, and how it answers."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from operator import itemgetter

from metergate.domain.esm import messages as m
from metergate.domain.meters import ServiceType
from metergate_tools.simulators.difficult.memory import (
    Program,
    RecordedMessage,
    instant,
    measure,
)
from metergate_tools.simulators.difficult.truth import HOUR, MINUTE, PhysicalMeter


@dataclass
class DifficultRadio:
    transponder: int
    meters: list[PhysicalMeter]
    """Those that it has been in, oldest first."""
    programs: list[tuple[PhysicalMeter, Program]] = field(default_factory=list)
    messages: list[RecordedMessage] = field(default_factory=list)
    """Its memory. Of a meter that it has left, it can repeat nothing."""
    reads: list[tuple[int, PhysicalMeter, int]] = field(default_factory=list)
    """The time, the meter and the count of each register read."""
    resends: list[tuple[RecordedMessage, RecordedMessage]] = field(default_factory=list)
    """A message, and the wrong copy that it sends of it later."""
    answer_seconds: int = 0
    reached: int = 0
    """How far through its past it has come."""
    _confirmed: Program | None = None

    @property
    def meter(self) -> PhysicalMeter:
        return next(each for each in reversed(self.meters) if each.since <= self._now)

    @property
    def _now(self) -> int:
        return max(self.reached, self.meters[0].since)

    def history(self, until: int) -> Iterator[m.Frame]:
        """What it sends from where it has come to, up to `until`."""
        due: list[tuple[int, PhysicalMeter | RecordedMessage | m.RegisterRead]] = [
            *((each.since, each) for each in self.meters),
            *((each.intervals[-1].closed_at, each) for each in self.messages),
            *((time, _read(time, meter, count)) for time, meter, count in self.reads),
        ]
        wanted = [each for each in due if self.reached < each[0] <= until]
        for self.reached, what in sorted(wanted, key=itemgetter(0)):
            if isinstance(what, RecordedMessage):
                yield self.frame_of(what)
            else:
                message = what if isinstance(what, m.RegisterRead) else self._setup()
                yield m.Frame(self.transponder, instant(self.reached), message)
        self.reached = until

    def frame_of(self, message: RecordedMessage) -> m.Frame:
        sent = message.intervals[-1].closed_at - message.program.unset_by
        return m.Frame(self.transponder, instant(sent), message.esm(mcb=self._mcb))

    def last_words(self) -> list[RecordedMessage]:
        """The head-end sees that a configuration's last message was lost only if it hears it."""
        return list({each.program: each for each in self.remembered()}.values())

    def remembered(self) -> list[RecordedMessage]:
        return [
            each
            for each in self.messages
            if each.meter is self.meter
            and not each.program.unset_by
            and each.intervals[-1].closed_at <= self._now
        ]

    def answer(self, request: m.Frame, now: datetime) -> list[m.Frame]:
        answers = self._answers(request.message)
        return [m.Frame(self.transponder, now, each, request.request_id) for each in answers]

    def _answers(self, request: m.Message) -> list[m.Message]:
        match request:
            case m.SetupRequest():
                return [self._setup()]
            case m.MetadataRequest():
                return self._metadata(request)
            case m.BackfillRequest(first=first, last=last):
                found = (each for each in self.remembered() if each.overlaps(first, last))
                return [each.esm(mcb=self._mcb) for each in found]
            case m.ReadRequest(mode=mode):
                meter = self.meter
                minutes = (min(self._now, meter.until) - meter.since) // MINUTE
                count = meter.face(sum(meter.minutes[:minutes]))
                return [m.ReadAnswer(mode, _read(meter.since + MINUTE * minutes, meter, count))]
            case m.PowerPing():
                return [m.PowerAnswer(True)]
        return []

    def _so_far(self) -> list[tuple[PhysicalMeter, Program]]:
        return [each for each in self.programs if each[1].since <= self._now]

    @property
    def _mcb(self) -> bool:
        return self._so_far()[-1][1] is not self._confirmed

    def _metadata(self, request: m.MetadataRequest) -> list[m.Message]:
        setup: list[m.Message] = [self._setup()] if request.with_setup else []
        if request.data_set != 1 or not (so_far := self._so_far()):
            return setup
        self._confirmed = so_far[-1][1]
        *past, current = (program.metadata(meter) for meter, program in so_far)
        since = request.since or current.changed_at
        return [*setup, *(each for each in past if each.changed_at >= since), current]

    def _setup(self) -> m.Setup:
        return m.Setup(self.meter.meter_no, ServiceType(self.meter.service), "Difficult", 4 * HOUR)


def _read(time: int, meter: PhysicalMeter, count: int) -> m.RegisterRead:
    return m.RegisterRead(instant(time), (m.Register(measure(meter), count),))
