"""A worker attends to one source, in a thread of its own, so that none can delay another."""

import logging
import random
import sqlite3
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from metergate.domain.errors import InvalidError
from metergate.domain.esm.messages import Frame
from metergate_tools.collector import times
from metergate_tools.collector.recorder import Recorder
from metergate_tools.collector.sources import Stream, TcpSource, cause_of

log = logging.getLogger(__package__)

_CONNECT_SECONDS = 10
_QUIET_SECONDS = 3
_DEAD_SECONDS = 600
"""A connection that says nothing for so long has probably lost its other end."""


@dataclass(frozen=True, slots=True)
class Shift:
    """How long the workers are to go on."""

    listen_seconds: float | None = None
    """Set for a single pass: the longest to listen to a source that has no end."""
    is_trial: bool = False
    """One reading of each meter is enough."""
    stop: threading.Event = field(default_factory=threading.Event)

    @property
    def is_single(self) -> bool:
        return self.listen_seconds is not None


class Backoff:
    """Pauses that double, and are scattered so that collectors do not all return at once."""

    def __init__(self, first: float, longest: float) -> None:
        self._first, self._longest, self.failures = first, longest, 0

    def next(self) -> float:
        self.failures += 1
        pause = min(self._first * 2.0 ** min(self.failures - 1, 20), self._longest)
        return pause * random.uniform(0.5, 1)


class SourceWorker(Protocol):
    @property
    def recorders(self) -> Sequence[Recorder]: ...

    @property
    def is_busy(self) -> bool:
        """It has yet to finish its first pass, or a request."""

    @property
    def has_failed(self) -> bool:
        """The source or a meter on it could not be read at the last try."""

    def run(self, shift: Shift) -> None: ...

    def request(self, recorder: Recorder, frame: Frame, expires_at: int) -> None:
        """Called from another thread, within a transaction. It must not wait for a meter."""


class Reception(NamedTuple):
    time: int
    is_live: bool
    """If not, the record was stored earlier, and `time` holds only for the last one stored."""


class StreamDecoder(Protocol):
    """The driver of the meters that speak unasked on one source."""

    def split(self, data: bytes) -> list[bytes]:
        """The records that these bytes complete. No bytes means that the stream has ended."""

    def take(self, record: bytes, reception: Reception) -> None:
        """Raises InvalidError for a damaged one."""

    def release(self, *, at_once: bool) -> None:
        """Take the samples that have waited in vain for another to confirm them."""


class Listener:
    def __init__(self, recorders: Sequence[Recorder], decoder: StreamDecoder) -> None:
        self.recorders, self._decoder = recorders, decoder
        self.is_busy, self.has_failed, self.damaged = True, False, 0
        self._source, self._spool = recorders[0].entry.source, recorders[0].spool
        self._backoff = Backoff(1, 60)
        self._reception = Reception(times.now(), is_live=True)
        self._released_at = 0.0

    def request(self, recorder: Recorder, frame: Frame, expires_at: int) -> None:
        recorder.answer(frame)

    def run(self, shift: Shift) -> None:
        while not shift.stop.is_set():
            try:
                with self._source.open(_CONNECT_SECONDS) as stream:
                    self._listen(stream, shift)
            except EOFError as error:
                log.log(
                    logging.DEBUG if shift.is_single else logging.INFO,
                    "%s ended: %s",
                    self._source,
                    error,
                )
            except OSError as error:
                self._fail(f"{self._source} cannot be read: {cause_of(error)}")
            self.feed(b"", self._reception)
            self.finish()
            if shift.is_single:
                break
            shift.stop.wait(self._backoff.next())
        self.is_busy = False

    def feed(self, data: bytes, reception: Reception) -> None:
        self._reception = reception
        with self._spool.transaction():
            for record in self._decoder.split(data):
                try:
                    self._decoder.take(record, reception)
                except InvalidError as error:
                    self._skip(str(error))
                except sqlite3.Error:
                    raise
                except Exception:  # a fault of ours with one record must not stop the stream
                    log.exception("%s: a record could not be handled", self._source)
                    self._skip("a fault of the collector's")

    def finish(self) -> None:
        """No more is coming for now, so take the last that each meter said."""
        with self._spool.transaction():
            self._decoder.release(at_once=True)
            for recorder in self.recorders:
                recorder.take_latest()

    def _listen(self, stream: Stream, shift: Shift) -> None:
        began = heard = time.monotonic()
        while not shift.stop.is_set():
            written_at, data = stream.written_at(), stream.read(0.25)
            if data:
                heard, self._backoff.failures, self.has_failed = time.monotonic(), 0, False
                self.feed(data, _reception(written_at))
            elif written_at is not None:  # the end of what the file had
                if shift.is_single:
                    return
                self.finish()
            quiet = time.monotonic() - heard
            if written_at is None and self._has_enough(shift, time.monotonic() - began, quiet):
                return
            if quiet > _DEAD_SECONDS and isinstance(self._source, TcpSource):
                raise TimeoutError(f"it said nothing for {_DEAD_SECONDS} seconds")
            if time.monotonic() > self._released_at + 5:
                self._released_at = time.monotonic()
                with self._spool.transaction():
                    self._decoder.release(at_once=False)

    def _has_enough(self, shift: Shift, listened: float, quiet: float) -> bool:
        if shift.listen_seconds is None:
            return False
        may_stop = shift.is_trial or quiet > _QUIET_SECONDS
        is_all_heard = may_stop and all(each.health.last_heard for each in self.recorders)
        return is_all_heard or listened > shift.listen_seconds

    def _skip(self, cause: str) -> None:
        self.damaged += 1
        is_round = self.damaged in (1, 10, 100) or self.damaged % 1000 == 0
        level = logging.WARNING if is_round else logging.DEBUG
        log.log(
            level, "%s: skipped a damaged record (%d so far): %s", self._source, self.damaged, cause
        )

    def _fail(self, problem: str) -> None:
        if not self.has_failed:
            log.warning("%s", problem)
        self.has_failed = True
        for recorder in self.recorders:
            recorder.health.problem = problem


def _reception(written_at: int | None) -> Reception:
    if written_at is None:
        return Reception(times.now(), is_live=True)
    return Reception(
        min(written_at, times.now()) if written_at > times.OLDEST else times.now(), False
    )
