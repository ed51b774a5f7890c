"""Polling the meters on one line in turn, and putting the head-end's requests to them."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from metergate.domain.errors import InvalidError
from metergate.domain.esm import messages as m
from metergate.domain.events import EventCode
from metergate.domain.meters import ServiceType
from metergate_tools.collector import times
from metergate_tools.collector.dlms import relay
from metergate_tools.collector.dlms.client import AccessError, MeterRefusedError
from metergate_tools.collector.dlms.dialling import LINK_ERRORS, Dialler
from metergate_tools.collector.dlms.objects import CosemMeter
from metergate_tools.collector.dlms.options import DlmsOptions
from metergate_tools.collector.dlms.profiles import LoadProfile, ProfileContent, content_of
from metergate_tools.collector.dlms.security import InvocationCounters
from metergate_tools.collector.recorder import DATA_SET, Recorder
from metergate_tools.collector.sources import cause_of
from metergate_tools.collector.times import DAY, seconds_of
from metergate_tools.collector.workers import Backoff, Shift

log = logging.getLogger(__package__)

_ROWS_AT_ONCE = 700
_AFTER_BOUNDARY = 10
"""Seconds for a meter to write its row."""
_MOST_DRIFT = 120
_RELAY_EVENTS = {
    m.RelayState.CONNECTED: EventCode.RELAY_CLOSED,
    m.RelayState.DISCONNECTED: EventCode.RELAY_OPENED,
    m.RelayState.ARMED: EventCode.RELAY_ARMED,
}


@dataclass(frozen=True, slots=True)
class _ProfileMark:
    time: int
    """Of the newest row that was read."""
    offset: int | None


@dataclass(frozen=True, slots=True)
class _EventMark:
    time: int
    codes: list[int] = field(default_factory=list)
    """Those already taken with that time."""


class Poller:
    def __init__(
        self, meters: Sequence[tuple[Recorder, DlmsOptions]], counters: InvocationCounters
    ) -> None:
        self.recorders = [recorder for recorder, _ in meters]
        self._meters = {
            each.transponder: _PolledMeter(each, options, counters) for each, options in meters
        }
        self._requests: dict[int, tuple[m.Frame, int]] = {}
        self._wake, self._is_first_pass = threading.Event(), True

    @property
    def is_busy(self) -> bool:
        return self._is_first_pass or bool(self._requests)

    @property
    def has_failed(self) -> bool:
        return any(meter.backoff.failures for meter in self._meters.values())

    def request(self, recorder: Recorder, frame: m.Frame, expires_at: int) -> None:
        if isinstance(frame.message, m.RelayRequest):
            relay.note_sequence(recorder, frame.message)
        if self._meters[recorder.transponder].is_needed_for(frame.message):
            self._requests[frame.request_id] = (frame, expires_at)
            self._wake.set()
        else:
            recorder.answer(frame)

    def run(self, shift: Shift) -> None:
        while not shift.stop.is_set():
            self._wake.clear()
            meter = min(self._meters.values(), key=lambda each: each.due_at)
            self._is_first_pass = not meter.due_at
            if waiting := [*self._requests.copy().values()]:
                frame, expires_at = min(
                    waiting, key=lambda each: isinstance(each[0].message, m.BackfillRequest)
                )
                if times.now() < expires_at or isinstance(frame.message, m.RelayRequest):
                    self._meters[frame.transponder].serve(frame)
                del self._requests[frame.request_id]
            elif self._is_first_pass or (meter.due_at <= time.monotonic() and not shift.is_single):
                meter.poll(shift)
            else:
                self._wake.wait(0.05 if shift.is_single else 1)


class _PolledMeter:
    def __init__(
        self, recorder: Recorder, options: DlmsOptions, counters: InvocationCounters
    ) -> None:
        self._recorder, self._options, self._locked = recorder, options, recorder.spool.transaction
        self._dialler = Dialler(recorder.entry.source, options, counters, recorder.damaged)
        self.due_at, self.backoff = 0.0, Backoff(10, recorder.entry.interval)
        self._reported_at = 0
        recorder.configure(options.profile)

    def poll(self, shift: Shift) -> None:
        if self._visit(lambda meter: self._read_all(meter, shift)):
            self.due_at = time.monotonic() + self.backoff.next()
            return
        step, self.backoff.failures = self._recorder.entry.interval, 0
        self.due_at = time.monotonic() + step - (times.now() - _AFTER_BOUNDARY) % step

    def _visit(self, work: Callable[[CosemMeter], None]) -> m.ReadError | None:
        """Returns what went wrong."""
        try:
            with self._dialler.session() as meter:
                serial = meter.serial()
                with self._locked():
                    self._recorder.identify(serial)
                    self._recorder.health.last_heard = times.moment(times.now())
                work(meter)
        except MeterRefusedError as error:
            self._recorder.trouble(str(error))
            return m.ReadError.REFUSED
        except LINK_ERRORS as error:
            self._recorder.health.damaged += isinstance(error, InvalidError)
            self._recorder.trouble(f"{self._recorder.entry.source}: {cause_of(error)}")
            return m.ReadError.UNREACHABLE
        except sqlite3.Error:
            raise
        except Exception:  # a fault of ours with one meter must not stop the others
            log.exception("%s could not be read", self._recorder.entry.meter_no)
            return m.ReadError.UNREACHABLE
        return None

    # A poll

    def _read_all(self, meter: CosemMeter, shift: Shift) -> None:
        """Each part is committed by itself, and one that fails does not stop the others."""
        recorder, failures = self._recorder, []
        for part in (self._introduce, self._read_registers, self._read_profile, self._read_events):
            try:
                part(meter, shift)
            except (AccessError, InvalidError) as error:
                failures.append(error)
        if failures:
            raise failures[0]
        drift = meter.drift()
        with self._locked():
            if not (recorder.latest or recorder.note("profile", _ProfileMark)):
                raise MeterRefusedError("the meter shows this client no register and no profile")
            recorder.heard(times.now())
            self._note_drift(drift)

    def _introduce(self, meter: CosemMeter, shift: Shift) -> None:
        """The setup goes first whatever happens, since it says whose the data is."""
        recorder, state = self._recorder, None
        abilities = m.Ability.BACKFILL | m.Ability.LIVE_READ | m.Ability.POWER_PING
        try:
            state = meter.relay()
        finally:
            with self._locked():
                if (state or recorder.note("relay", m.RelayState)) and self._options.may_switch:
                    abilities |= m.Ability.RELAY
                recorder.announce(ServiceType.ELECTRIC, abilities, recorder.since + 1)
                if state and self._is_relay_news(state):
                    self._report(m.RelayReport(state))

    def _read_registers(self, meter: CosemMeter, shift: Shift) -> None:
        if read := meter.read():
            with self._locked():
                self._recorder.sample(read)
                self._recorder.take_latest()

    def _oldest_wanted(self, meter: CosemMeter, shift: Shift) -> int:
        """Counted from the meter's own clock, which is what stamps its rows."""
        depth = DAY if shift.is_trial else self._recorder.history_days * DAY
        return max(
            times.now() + min(meter.drift() or 0, 0) - depth, self._recorder.since + 1, times.OLDEST
        )

    def _read_profile(self, meter: CosemMeter, shift: Shift) -> None:
        recorder, profile = self._recorder, meter.load_profile()
        with self._locked():
            mark = recorder.note("profile", _ProfileMark)
        end, meter_now = times.now() + times.MOST_AHEAD, times.now() + min(meter.drift() or 0, 0)
        first = mark.time if mark else self._oldest_wanted(meter, shift)
        while profile and first < end:
            step = profile.period if profile.has_intervals else 0
            last = first + _ROWS_AT_ONCE * max(profile.period, 300)
            last = end if last >= meter_now else last
            # From a period earlier: an interval needs the row before it.
            entries = meter.entries(profile, max(first - step, recorder.since + 1), last)
            content = content_of(profile, entries, mark.offset if mark else None)
            if entries:
                after, newest = mark.time if mark else 0, max(each.time for each in entries)
                mark = _ProfileMark(
                    max(after, newest), content.layout.offset if content.layout else None
                )
                with self._locked():
                    self._take(content, after)
                    recorder.keep("profile", mark)
            first = last

    def _take(self, content: ProfileContent, after: int) -> None:
        if content.layout:
            self._recorder.record(content.layout, [r for r in content.intervals if r.end > after])
        for entry in content.loose:
            if entry.time > after and (read := entry.read()):
                self._recorder.send(read)

    def _read_events(self, meter: CosemMeter, shift: Shift) -> None:
        oldest = self._oldest_wanted(meter, shift)
        with self._locked():
            mark = self._recorder.note("events", _EventMark) or _EventMark(oldest)
        found = meter.events(mark.time, times.now() + times.MOST_AHEAD)
        fresh = [(at, code) for at, code in found if at > mark.time or code not in mark.codes]
        if fresh:
            names, newest = self._options.events, max(at for at, _ in found)
            with self._locked():
                self._recorder.events(
                    [
                        m.Event(
                            times.moment(at),
                            names.get(code, EventCode.MANUFACTURER_EVENT),
                            str(code),
                        )
                        for at, code in fresh
                    ]
                )
                self._recorder.keep(
                    "events", _EventMark(newest, [code for at, code in found if at == newest])
                )

    def _note_drift(self, drift: int | None) -> None:
        recorder = self._recorder
        recorder.health.clock_drift_seconds = drift
        is_off = drift is not None and abs(drift) > _MOST_DRIFT
        if is_off != bool(recorder.note("clock is off", bool)):
            recorder.keep("clock is off", is_off)
            if is_off:
                recorder.event(times.now(), EventCode.CLOCK_ERROR_DETECTED, f"{drift:+} s")

    def _is_relay_news(self, state: m.RelayState) -> bool:
        """Notes the state, and logs a change of it."""
        before = self._recorder.note("relay", m.RelayState)
        if state not in (before, m.RelayState.UNKNOWN):
            self._recorder.keep("relay", state)
            if before:
                self._recorder.event(times.now(), _RELAY_EVENTS[state])
        return state is not before

    def _report(self, report: m.RelayReport, request_id: int = 0) -> None:
        """No two have the same second: the head-end orders them by time, however they arrive."""
        self._reported_at = max(times.now(), self._reported_at + 1)
        self._recorder.send(report, request_id, time=self._reported_at, urgent=True)

    # Requests

    def is_needed_for(self, request: m.Message) -> bool:
        """Backfill is answered from the spool, if that has all of it."""
        if isinstance(request, m.BackfillRequest) and request.data_set == DATA_SET:
            answers = self._recorder.backfill(request, is_all_known=False)
            return not answers or any(isinstance(each, m.NotInHistory) for each in answers)
        return isinstance(request, m.ReadRequest | m.PowerPing | m.RelayRequest)

    def serve(self, frame: m.Frame) -> None:
        def send(answers: Sequence[m.Message]) -> None:
            with self._locked():
                for answer in answers:
                    if isinstance(answer, m.RelayReport):
                        self._is_relay_news(answer.state)
                        self._report(answer, frame.request_id)
                    else:
                        self._recorder.send(answer, frame.request_id)

        if error := self._visit(lambda meter: send(self._answers(meter, frame.message))):
            send(self._excuses(frame.message, error))

    def _answers(self, meter: CosemMeter, request: m.Message) -> Sequence[m.Message]:
        match request:
            case m.ReadRequest(mode=mode):
                return [m.ReadAnswer(mode, meter.read(), m.ReadError.UNSUPPORTED)]
            case m.RelayRequest():
                return [
                    relay.carry_out(
                        self._recorder, meter, request, is_allowed=self._options.may_switch
                    )
                ]
            case m.BackfillRequest():
                if profile := meter.load_profile():
                    self._fetch(meter, profile, request)
                with self._locked():
                    return self._recorder.backfill(request, is_all_known=False)
        return [m.PowerAnswer(True)]

    def _fetch(self, meter: CosemMeter, profile: LoadProfile, request: m.BackfillRequest) -> None:
        first, last = seconds_of(request.first), seconds_of(request.last)
        entries = meter.entries(profile, max(first - profile.period, times.OLDEST), last)
        content = content_of(profile, entries, last % profile.period if profile.period else None)
        if content.layout:
            with self._locked():
                self._recorder.restore(content.layout, content.intervals)

    def _excuses(self, request: m.Message, error: m.ReadError) -> Sequence[m.Message]:
        """A meter that cannot be reached may still have its history, so none is given up."""
        match request:
            case m.ReadRequest(mode=mode):
                return [m.ReadAnswer(mode, None, error)]
            case m.RelayRequest(sequence=sequence):
                is_refused = error is m.ReadError.REFUSED
                refusal = m.RelayRefusal.DENIED if is_refused else m.RelayRefusal.UNREACHABLE
                return [m.RelayReport(m.RelayState.UNKNOWN, sequence, refusal)]
            case m.BackfillRequest():
                with self._locked():
                    answers = self._recorder.backfill(request, is_all_known=False)
                return [each for each in answers if isinstance(each, m.Supervisory)]
        return []
