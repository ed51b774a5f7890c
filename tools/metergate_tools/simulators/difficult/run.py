"""Running a difficult fleet against a stack, over its public routes."""

import csv
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import TextIO

from metergate.domain.downlink import SendOutcome
from metergate.domain.esm.messages import Frame, Supervisory
from metergate_tools.client import ApiError, Client
from metergate_tools.errors import CommandError
from metergate_tools.simulators.difficult.memory import RecordedMessage, instant
from metergate_tools.simulators.difficult.plan import DifficultPlan
from metergate_tools.simulators.difficult.radio import DifficultRadio
from metergate_tools.simulators.difficult.truth import HOUR, DayTruth, PhysicalMeter
from metergate_tools.simulators.fleet.network import Air, SimulatedCollector

_PAUSE_SECONDS = 0.5
_QUIET_LOOKS = 3


class DifficultFleet:
    """Provision it, send its history, and then keep it answering."""

    def __init__(
        self,
        client: Client,
        plan: DifficultPlan,
        air: Air,
        now: Callable[[], datetime] = lambda: datetime.now(UTC),
        pause: Callable[[], object] = lambda: time.sleep(_PAUSE_SECONDS),
    ) -> None:
        self.client, self.plan, self.air, self._now, self._pause = client, plan, air, now, pause
        self.collector = SimulatedCollector.registered(client, plan.name.lower())
        self.radios: dict[int, DifficultRadio] = {}
        self.sent = 0
        self.requests = Counter[str]()
        self._began = int(now().timestamp()) // 60 * 60
        self._heard: set[tuple[int, datetime, datetime]] = set()
        self._slow: list[tuple[datetime, Frame]] = []
        """Requests that a meter has yet to answer, and when it will."""

    def provision(self, advance: Callable[[], object] = lambda: None) -> None:
        for number in range(self.plan.meters):
            radio = self.plan.radio(number, self._began)
            self.radios[radio.transponder], meter = radio, radio.meters[0]
            with _unless_done():
                self.client.post("meters", {"meter_no": meter.meter_no})
            with _unless_done():
                self.client.post(f"meters/{meter.meter_no}/install", _paperwork(meter, radio))
            advance()

    def send_history(self, advance: Callable[[float], object] = lambda _: None) -> None:
        """`advance` is told the share that is done."""
        start = min(radio.meters[0].since for radio in self.radios.values())
        step = 4 * HOUR * (1 + self.plan.days // 30)
        for until in (*range(start, self._began, step), self._began):
            self._transmit(f for radio in self.radios.values() for f in radio.history(until))
            self.answer()
            advance((until - start) / (self._began - start))
        self._upload(self.air.flush())
        for radio in self.radios.values():
            self._be_heard(radio, [message for pair in radio.resends for message in pair])
            self._record_exchange(radio)

    def _record_exchange(self, radio: DifficultRadio) -> None:
        for old, new in zip(radio.meters, radio.meters[1:], strict=False):
            closing = _face(old, old.face(sum(old.minutes)))
            body = _paperwork(new, radio) | {"new_meter_no": new.meter_no, "closing_read": closing}
            with _unless_done():
                self.client.post(f"meters/{old.meter_no}/exchange", body)

    def answer(self) -> int:
        """Pass the waiting commands to their meters, and their answers back. Returns how many."""
        commands, now = self.collector.commands(), self._now().replace(microsecond=0)
        outcomes = {}
        for name, request in commands.items():
            self.requests[type(request.message).__name__] += 1
            radio = self.radios.get(request.transponder)
            outcomes[name] = SendOutcome.SENT if radio else SendOutcome.NO_ROUTE
            if radio and self.air.survives():
                self._slow.append((now + timedelta(seconds=radio.answer_seconds), request))
        self.collector.report(outcomes)
        due = [request for time, request in self._slow if time <= now]
        self._slow = [each for each in self._slow if each[0] > now]
        self._transmit(f for each in due for f in self.radios[each.transponder].answer(each, now))
        return len(commands)

    def speak_again(self) -> None:
        """A real meter would go on to its next message. These repeat their last until heard."""
        for radio in self.radios.values():
            self._be_heard(radio, radio.last_words())

    def tend(self) -> dict[str, int]:
        """Answer once, and say what is still awaited.

        A gap that no meter can fill stays open, so what counts is the messages that one still has.
        """
        self.answer()
        self._upload(self.air.flush())
        backlog = self.client.get("esm/backlog")
        if backlog["held"] and self.client.get("esm/pings", state="failed")["pings"]:
            self.speak_again()
        return {
            "tracked_frames": backlog["tracked_frames"],
            "held": backlog["held"],
            "unheard_messages": len(self._unheard()),
        }

    def _unheard(self) -> list[RecordedMessage]:
        return [
            each
            for radio in self.radios.values()
            for each in radio.remembered()
            if (radio.transponder, instant(each.program.since), instant(each.intervals[-1].stamp))
            not in self._heard
        ]

    def until_read(self, timeout: float) -> None:
        """Keep answering until all that was heard is processed."""
        self._serve(("tracked_frames",), timeout)

    def until_complete(self, timeout: float) -> None:
        """Keep answering until the head-end has all that the meters can give it."""
        if self.air.loss >= 1:
            raise CommandError("Not complete: every frame is lost, so no meter can be heard")
        self.speak_again()
        self._serve(("tracked_frames", "held", "unheard_messages"), timeout)

    def _serve(self, awaited: tuple[str, ...], timeout: float) -> None:
        deadline, quiet = self._now() + timedelta(seconds=timeout), 0
        while quiet < _QUIET_LOOKS:
            left = {what: n for what, n in self.tend().items() if n and what in awaited}
            quiet = 0 if left else quiet + 1
            if left and self._now() > deadline:
                listed = ", ".join(f"{what.replace('_', ' ')}: {n}" for what, n in left.items())
                whose = "".join(
                    f". {each.meter.meter_no} ({each.meter.hardship}) still has the intervals up "
                    f"to {instant(each.intervals[-1].stamp)}"
                    for each in self._unheard()[:3]
                )
                raise CommandError(f"Not complete after {timeout:g} s ({listed}){whose}")
            self._pause()

    def _be_heard(self, radio: DifficultRadio, messages: Iterable[RecordedMessage]) -> None:
        frames = [radio.frame_of(each) for each in messages] if self.air.loss < 1 else []
        for _ in frames:
            self.sent += 1
            while not self.air.survives():
                self.sent += 1
        self._upload(frames)

    def _transmit(self, frames: Iterable[Frame]) -> None:
        listed = list(frames)
        self.sent += len(listed)
        self._upload(self.air.carry(listed))

    def _upload(self, frames: list[Frame]) -> None:
        self.collector.upload(frames)
        for frame in frames:
            if isinstance(esm := frame.message, Supervisory):
                self._heard.add((frame.transponder, esm.changed_at, esm.end))

    def truth(self) -> Iterator[DayTruth]:
        for radio in self.radios.values():
            for meter in radio.meters:
                yield from meter.days()

    def write_truth(self, file: TextIO) -> None:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(DayTruth._fields)
        writer.writerows(self.truth())


@contextmanager
def _unless_done() -> Iterator[None]:
    """An earlier run of the same plan may have done it."""
    try:
        yield
    except ApiError as error:
        if error.status != 409:
            raise


def _paperwork(meter: PhysicalMeter, radio: DifficultRadio) -> dict[str, object]:
    return {
        "transponder_id": str(radio.transponder),
        "service_type": meter.service,
        "time_zone": meter.zone.key,
        "dials": meter.dials,
        "multiplier": meter.multiplier,
        "since": instant(meter.since).isoformat(),
        "opening_read": _face(meter, meter.opening),
    }


def _face(meter: PhysicalMeter, counts: int) -> list[dict[str, str]]:
    value = f"{meter.in_units(counts):.3f}"
    return [{"quantity": meter.quantity, "value": value, "unit": meter.unit}]
