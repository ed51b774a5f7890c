"""The running collector: a worker for each source, and the exchange with the head-end."""

import logging
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from metergate import __version__
from metergate.domain.collector_health import MAX_LISTED_METERS, HealthReport
from metergate.domain.downlink import SendOutcome
from metergate.domain.errors import InvalidError
from metergate.protocols.esm.frames import decode, from_base64
from metergate_tools.collector import packing, times
from metergate_tools.collector.config import CollectorConfig
from metergate_tools.collector.dlms.driver import Poller
from metergate_tools.collector.dlms.push import PushDecoder
from metergate_tools.collector.dlms.security import InvocationCounters
from metergate_tools.collector.ert.driver import ErtDecoder
from metergate_tools.collector.p1.driver import P1Decoder
from metergate_tools.collector.recorder import Recorder
from metergate_tools.collector.sources import ByteSource
from metergate_tools.collector.spool import Spool
from metergate_tools.collector.uplink import FieldClient, OfferedCommand
from metergate_tools.collector.workers import Backoff, Listener, Shift, SourceWorker
from metergate_tools.errors import DeniedError, UnreachableError

log = logging.getLogger(__package__)

_BATCH_FRAMES = 500
_BATCH_BYTES = 1_000_000
_HEALTH_SECONDS = 300
_TICK = 0.1
_SINGLE_TRIES = 3


class Station:
    def __init__(self, config: CollectorConfig, spool: Spool) -> None:
        self._config, self.spool = config, spool
        by_source: dict[ByteSource, list[tuple[Recorder, Any]]] = {}
        with spool.transaction():
            for entry, options in config.meters:
                recorder = Recorder(spool, entry, config.history_days)
                by_source.setdefault(entry.source, []).append((recorder, options))
            self.workers = [self._worker(meters) for meters in by_source.values()]
        self._routes = {each.transponder: (w, each) for w in self.workers for each in w.recorders}
        self._outcomes: dict[str, SendOutcome] = {}
        self._crash: BaseException | None = None
        self._poll_at = self._upload_at = self._health_at = self._tidy_at = self._expire_at = 0.0

    @property
    def recorders(self) -> list[Recorder]:
        return [recorder for _, recorder in self._routes.values()]

    def _worker(self, meters: Sequence[tuple[Recorder, Any]]) -> SourceWorker:
        recorders, (first, options) = [recorder for recorder, _ in meters], meters[0]
        match first.entry.driver:
            case "p1":
                return Listener(recorders, P1Decoder(meters))
            case "ert":
                return Listener(recorders, ErtDecoder(meters))
        if options.is_pushing:
            return Listener(recorders, PushDecoder(first, options))
        return Poller(meters, InvocationCounters(self._config.spool))

    @contextmanager
    def working(self, shift: Shift) -> Iterator[None]:
        def work(worker: SourceWorker) -> None:
            try:
                worker.run(shift)
            except BaseException as error:
                self._crash = error
                shift.stop.set()

        threads = [threading.Thread(target=work, args=[w], daemon=True) for w in self.workers]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            shift.stop.set()
            deadline = time.monotonic() + 3  # one that waits for a meter has nothing to commit
            for thread in threads:
                thread.join(max(deadline - time.monotonic(), 0))
        if self._crash:
            raise self._crash

    def is_busy(self) -> bool:
        return any(worker.is_busy for worker in self.workers)

    def run(self, head_end: FieldClient, shift: Shift) -> None:
        """Until it is stopped, or for a single pass until all is uploaded and answered."""
        backoff, retry_at = Backoff(1, 300), 0.0
        with self.working(shift):
            while not shift.stop.is_set():
                self.tidy()
                is_ending = shift.is_single and not self.is_busy()
                if time.monotonic() < retry_at or not (is_ending or self._is_due()):
                    shift.stop.wait(_TICK)
                    continue
                try:
                    is_idle = self.exchange(head_end, with_health=is_ending)
                except (UnreachableError, DeniedError) as error:
                    if is_ending and (
                        isinstance(error, DeniedError) or backoff.failures + 1 >= _SINGLE_TRIES
                    ):
                        raise type(error)(f"{error}. The readings stay in the spool") from None
                    pause = min(backoff.next(), 1 if shift.is_single else 300)
                    retry_at = time.monotonic() + pause
                    log.log(
                        logging.DEBUG if shift.is_single else logging.WARNING,
                        "%s. Trying again in %.0f s",
                        error,
                        pause,
                    )
                    continue
                backoff.failures = 0
                if is_ending and is_idle:
                    return

    def _is_due(self) -> bool:
        now = time.monotonic()
        if self.spool.has_urgent or self._outcomes or now >= self._poll_at:
            return True
        with self.spool.transaction():
            return now >= self._upload_at and self.spool.has_backlog()

    def exchange(self, head_end: FieldClient, *, with_health: bool = False) -> bool:
        """One upload. Returns whether there was nothing to send and nothing to do."""
        with self.spool.transaction():
            if len(self.spool.waiting(_BATCH_FRAMES)) < _BATCH_FRAMES:
                packing.pack(self.spool)
            waiting, self.spool.has_urgent = self.spool.waiting(_BATCH_FRAMES), False
            has_more = bool(self.spool.unpacked(1))
            is_health_due = (with_health and not waiting) or time.monotonic() >= self._health_at
            health = self.health() if is_health_due else None
        batch = _within_size(waiting)
        reply = head_end.upload([*batch.values()], self._outcomes, health)
        with self.spool.transaction():
            self.spool.acknowledge(batch)
            self._outcomes = {each.id: self._hand_over(each) for each in reply.commands or ()}
        now = time.monotonic()
        is_full = has_more or len(batch) < len(waiting) or len(waiting) == _BATCH_FRAMES
        self._poll_at = now if is_full else now + min(reply.next_poll_seconds, _HEALTH_SECONDS)
        if batch:
            self._upload_at = now + self._config.upload_seconds
        if health:  # the first is made before any meter is heard
            self._health_at = now + (_HEALTH_SECONDS if self._health_at else 10)
        return not (batch or self._outcomes)

    def _hand_over(self, command: OfferedCommand) -> SendOutcome:
        try:
            frame = decode(from_base64(command.frame))
        except InvalidError as error:
            log.warning("command %s cannot be read: %s", command.id, error)
            return SendOutcome.NO_ROUTE
        if frame.transponder not in self._routes:
            return SendOutcome.NO_ROUTE
        worker, recorder = self._routes[frame.transponder]
        worker.request(recorder, frame, times.seconds_of(command.expires_at))
        return SendOutcome.SENT

    def health(self) -> HealthReport:
        meters = sorted(
            (each.condition() for each in self.recorders), key=lambda each: not each.is_troubled
        )
        return HealthReport(
            version=__version__,
            clock=times.moment(times.now()),
            backlog=self.spool.backlog(),
            dropped=self.spool.dropped(),
            spool_bytes=self.spool.size(),
            damaged=sum(each.damaged for each in self.workers if isinstance(each, Listener)),
            meter_count=len(meters),
            troubled_count=sum(each.is_troubled for each in meters),
            meters=tuple(meters[:MAX_LISTED_METERS]),
        )

    def tidy(self) -> None:
        if (now := time.monotonic()) < self._tidy_at:
            return
        self._tidy_at = now + 2
        with self.spool.transaction():
            if now >= self._expire_at:
                self._expire_at = now + 3600
                self.spool.expire(self._config.history_days)
            if dropped := self.spool.shrink(self._config.spool_bytes, self._config.history_days):
                log.error("the spool is full: the oldest %d unsent readings were dropped", dropped)


def _within_size(frames: dict[int, bytes]) -> dict[int, bytes]:
    batch, size = {}, 0
    for identity, frame in frames.items():
        if (size := size + len(frame)) > _BATCH_BYTES:
            break
        batch[identity] = frame
    return batch
