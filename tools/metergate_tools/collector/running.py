"""The three ways to run the collector: for good, once, and as a trial."""

import logging
import signal
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from metergate.domain.numbers import plain
from metergate.domain.times import iso
from metergate_tools.collector import times
from metergate_tools.collector.config import CollectorConfig
from metergate_tools.collector.recorder import Recorder
from metergate_tools.collector.spool import Spool
from metergate_tools.collector.station import Station
from metergate_tools.collector.uplink import FieldClient
from metergate_tools.collector.workers import Shift
from metergate_tools.errors import CommandError

log = logging.getLogger(__package__)

_EARLIEST_RUN = 1_767_225_600
"""The start of 2026. A box with no battery starts long before it, until it has asked the time."""


def collect(config: CollectorConfig, listen_seconds: float | None) -> None:
    """With `listen_seconds` it makes a single pass, and fails if a source could not be read."""
    shift = Shift(listen_seconds)
    with closing(FieldClient(config.url, config.token())) as head_end, _stoppable(config, shift):
        while times.now() < _EARLIEST_RUN and not shift.stop.is_set():
            if shift.is_single:
                raise CommandError("This machine's clock is not set, so nothing can be stamped")
            log.warning("waiting for this machine's clock to be set")
            shift.stop.wait(10)
        station = Station(config, Spool(config.spool))
        log.info("meters: %d, sources: %d", len(config.meters), len(station.workers))
        station.run(head_end, shift)
    if not shift.is_single or (shift.stop.is_set() and station.is_busy()):
        return
    for each in station.recorders:
        if not each.health.last_heard:
            log.warning("%s: %s", each.entry.meter_no, each.health.problem or "not heard")
    log.info(
        "meters heard: %d. All is uploaded",
        sum(bool(r.health.last_heard) for r in station.recorders),
    )
    if failed := sum(worker.has_failed for worker in station.workers):
        raise CommandError(f"{failed} of {len(station.workers)} sources could not be read in full")


def trial(config: CollectorConfig, listen_seconds: float) -> list[dict[str, object]]:
    """A row for each register of each meter. Nothing is sent, and nothing is kept."""
    station, shift = Station(config, Spool(None)), Shift(listen_seconds, is_trial=True)
    with _stoppable(config, shift), station.working(shift):
        while station.is_busy() and not shift.stop.is_set():
            time.sleep(0.05)
    return [row for recorder in station.recorders for row in _rows(recorder)]


def _rows(recorder: Recorder) -> Iterator[dict[str, object]]:
    meter = {"meter_no": recorder.entry.meter_no, "driver": recorder.entry.driver}
    for each in recorder.latest.readings() if recorder.latest else ():
        value = None if each.value is None else plain(each.value)
        yield meter | {
            "time": iso(each.time),
            "quantity": each.quantity,
            "value": value,
            "unit": each.unit,
        }
    if recorder.health.problem or not recorder.latest:
        usual = "it gave no energy register" if recorder.health.last_heard else "not heard"
        yield {**meter, "problem": recorder.health.problem or usual}


@contextmanager
def _stoppable(config: CollectorConfig, shift: Shift) -> Iterator[None]:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: shift.stop.set())
    try:
        yield
    except sqlite3.Error as error:
        raise CommandError(f"The spool in {config.spool} cannot be used: {error}") from None
