"""One meter as the head-end sees it: a radio with a setup, metadata, readings and a history.

Drivers say what they read. The recorder makes frames of that, and answers the head-end's requests
from the spool. Every call is made within a transaction of the spool.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, TypeVar

from metergate.domain.collector_health import MeterHealth
from metergate.domain.esm import messages as m
from metergate.domain.esm.metadata import Channel, EndReadings, Metadata
from metergate.domain.events import EventCode
from metergate.domain.meters import ServiceType
from metergate.domain.times import iso
from metergate.protocols.esm.bodies import MAX_EVENTS
from metergate.protocols.esm.frames import encode
from metergate_tools.collector import packing, times
from metergate_tools.collector.coverage import TakenSpans
from metergate_tools.collector.entries import MeterEntry
from metergate_tools.collector.spool import IntervalRow, Spool
from metergate_tools.collector.times import DAY, moment, seconds_of

T = TypeVar("T")

log = logging.getLogger(__package__)

DATA_SET = 1
_BACKFILL_PIECE = 4 * 3600
_LONG_SILENCE = 2 * 3600
_LONGEST_ANSWER = 31 * DAY
_DRIVER = "driver."
"""Begins the names of the notes that hold only for one physical meter, read in one way."""


class ProfileLayout(NamedTuple):
    """What a series of intervals holds, and when they end."""

    channels: tuple[Channel, ...]
    seconds: int
    offset: int = 0
    end_readings: EndReadings = EndReadings.EACH_INTERVAL

    def since(self, changed_at: int) -> Metadata:
        per_message = max(_BACKFILL_PIECE // self.seconds, 1)
        return Metadata(
            DATA_SET,
            moment(changed_at),
            self.seconds,
            min(per_message, 240),
            self.channels,
            self.offset,
            self.end_readings,
        )


@dataclass(frozen=True, slots=True)
class _Identity:
    configured: str
    """The entry's meter number, and the keys that say which meter is read and how."""
    announced: str
    serial: str | None = None
    setup: m.Setup | None = None
    setup_at: int = 0
    since: int = 0
    """What the spool has up to this time is from another meter, or was read in another way."""


class Recorder:
    def __init__(self, spool: Spool, entry: MeterEntry, history_days: int) -> None:
        self.spool, self.entry, self.history_days = spool, entry, history_days
        self.transponder = entry.transponder
        self.health = MeterHealth(entry.meter_no, entry.transponder, entry.driver)
        self.latest = spool.note(self.transponder, _DRIVER + "latest", m.RegisterRead)
        self.taken_at = spool.note(self.transponder, "taken at", int) or 0
        self._taken = spool.note(self.transponder, "taken", TakenSpans) or TakenSpans()
        self._identity = spool.note(self.transponder, "identity", _Identity) or _Identity("", "")
        self._versions = spool.versions(self.transponder)
        self._pings: list[m.Frame] = []
        self._news, self._news_at = 0, times.now()

    # Which meter it is

    def configure(self, *keys: object) -> None:
        """A driver's notes are dropped when the entry has come to mean another meter or scale."""
        configured = repr((self.entry.meter_no, self.entry.driver, *map(str, keys)))
        if configured != self._identity.configured:
            self._start_afresh(
                replace(
                    self._identity,
                    configured=configured,
                    announced=self.entry.meter_no,
                    serial=None,
                )
            )

    @property
    def since(self) -> int:
        """Nothing older is taken: it would be filed under the meter that was there before."""
        return self._identity.since

    def had(self, serial: str | None, time: int) -> bool:
        """Whether an old sample is of the meter that is read now."""
        known = self._identity.serial
        return time > self.since and (not serial or known in (None, serial))

    def identify(self, serial: str | None) -> None:
        """Another meter on the same wire announces its own number, so that its data is held."""
        if serial and self._identity.serial not in (None, serial):
            log.warning("%s: the meter on its source is now %s", self.entry.meter_no, serial)
            self.take_latest()
            self._start_afresh(replace(self._identity, announced=serial, serial=serial))
            if (old := self._identity.setup) and old.abilities:
                self.announce(old.service_type, m.Ability(old.abilities.mask), self.since + 1)
        elif serial and not self._identity.serial:
            self._set_identity(replace(self._identity, serial=serial))

    def announce(self, service: ServiceType, abilities: m.Ability, since: int) -> None:
        """Send the setup if it is news. `since` is the time of the first data that it covers."""
        known, entry = self._identity, self.entry
        able = m.Abilities(abilities, self.history_days if m.Ability.BACKFILL in abilities else 0)
        setup = m.Setup(known.announced, service, entry.driver.upper(), entry.interval, able)
        if setup != known.setup:
            is_other = known.setup and known.setup.meter_no != setup.meter_no
            # A stored log may hold an exchange, which must not be dated before the first setup.
            is_dated = is_other or (not known.setup and since > times.OLDEST)
            time = min(max(since - 1, known.since + 1), times.now()) if is_dated else times.now()
            time = max(time, known.setup_at + 1)
            self._set_identity(replace(known, setup=setup, setup_at=time))
            self.send(setup, time=time, urgent=True)

    def _start_afresh(self, identity: _Identity) -> None:
        self.spool.forget(self.transponder, _DRIVER)
        self.latest = None
        since = max(self.taken_at, self.spool.end_before(self.transponder))
        self._set_identity(replace(identity, since=since))

    def _set_identity(self, identity: _Identity) -> None:
        self._identity = identity
        self.spool.keep(self.transponder, "identity", identity)

    # A driver's memory

    def note(self, name: str, shape: type[T]) -> T | None:
        return self.spool.note(self.transponder, _DRIVER + name, shape)

    def keep(self, name: str, value: object) -> None:
        self.spool.keep(self.transponder, _DRIVER + name, value)

    # How it is doing

    def heard(self, time: int) -> None:
        """The meter itself spoke then, which also answers any ping from before."""
        self.health.last_heard, self.health.problem = moment(time), None
        if time != self._news:  # a dead submeter's last reading is repeated for ever
            self._news, self._news_at = time, times.now()
        for ping in self._pings:
            if seconds_of(ping.time) <= time <= seconds_of(ping.time) + DAY:
                self.send(m.PowerAnswer(True), ping.request_id)
        self._pings = [ping for ping in self._pings if time < seconds_of(ping.time)]

    def condition(self) -> MeterHealth:
        quiet, problem = times.now() - self._news_at, None
        if self.taken_at > times.now() + 2 * times.MOST_AHEAD:
            problem = f"nothing is taken before {iso(moment(self.taken_at))}: was the clock wrong?"
        elif quiet >= max(_LONG_SILENCE, 2 * self.entry.interval):
            problem = f"not heard for {quiet // 3600} hours"
        return replace(self.health, problem=self.health.problem or problem)

    def damaged(self, cause: str) -> None:
        self.health.damaged += 1
        log.debug("%s: skipped: %s", self.entry.meter_no, cause)

    def trouble(self, problem: str) -> None:
        if problem != self.health.problem:
            log.warning("%s: %s", self.entry.meter_no, problem)
        self.health.problem = problem

    # Readings

    def send(
        self, message: m.Message, request_id: int = 0, *, time: int = 0, urgent: bool = False
    ) -> None:
        frame = m.Frame(self.transponder, moment(time or times.now()), message, request_id)
        self.spool.queue(encode(frame), urgent=urgent or bool(request_id))

    def sample(self, read: m.RegisterRead, *, hold: bool = False) -> None:
        """The first to come of each `interval` is taken. Any other is only kept as the latest."""
        time = seconds_of(read.read_at)
        if not self.latest or read.read_at >= self.latest.read_at:
            self.latest = read
        if hold or time <= self.since or time in self._taken:
            return
        if read is self.latest and time > self.taken_at:
            self.take_latest()
        else:
            self._take(read)

    def take_latest(self) -> None:
        if self.latest and seconds_of(self.latest.read_at) > self.taken_at:
            self.taken_at = seconds_of(self.latest.read_at)
            self._take(self.latest)
            self.keep("latest", self.latest)
            self.spool.keep(self.transponder, "taken at", self.taken_at)

    def _take(self, read: m.RegisterRead) -> None:
        self.send(read)
        self._taken = self._taken.with_step(seconds_of(read.read_at), self.entry.interval)
        self.spool.keep(self.transponder, "taken", self._taken)

    def events(self, events: Sequence[m.Event]) -> None:
        for at in range(0, len(events), MAX_EVENTS):
            self.send(m.Events(tuple(events[at : at + MAX_EVENTS])))

    def event(self, time: int, code: EventCode, argument: str | None = None) -> None:
        self.events([m.Event(moment(time), code, argument)])

    def record(self, layout: ProfileLayout, rows: Sequence[IntervalRow]) -> None:
        """Take new intervals, oldest first. Another layout than the last is a new version."""
        version = max(self._versions, default=0)
        rows = [row for row in rows if row.end > self.since]
        if rows and self._versions.get(version) != layout.since(version):
            newest = max(self.spool.end_before(self.transponder), version)
            rows = [row for row in rows if row.end - layout.seconds // 2 > newest]
            if not rows:
                return
            version = max(rows[0].end - layout.seconds, newest, version + 1)
            self._versions[version] = layout.since(version)
            self.spool.add_version(self.transponder, self._versions[version])
            self.send(self._versions[version], urgent=True)
        self.spool.add_intervals(self.transponder, version, (r for r in rows if r.end > version))

    def record_late(self, layout: ProfileLayout, rows: Sequence[IntervalRow]) -> None:
        """Take intervals from before the newest, as far back as the history can tell a repeat."""
        oldest = max(self.since, self.spool.end_before(self.transponder) - self.history_days * DAY)
        rows = [row for row in rows if row.end - layout.seconds >= oldest]
        if rows and rows[0].end <= min(self._versions, default=2**32):
            version = rows[0].end - layout.seconds
            self._versions = {version: layout.since(version), **self._versions}
            self.spool.add_version(self.transponder, self._versions[version])
            self.send(self._versions[version], urgent=True)
        self.restore(layout, rows, is_sent=False)

    def restore(
        self, layout: ProfileLayout, rows: Sequence[IntervalRow], *, is_sent: bool = True
    ) -> None:
        """Put old intervals back in the history, where their layout was the one in force."""
        for version, until in pairwise([*self._versions, 2**32]):
            if self._versions[version] == layout.since(version):
                within = (row for row in rows if max(version, self.since) < row.end <= until)
                self.spool.add_intervals(self.transponder, version, within, packed=is_sent)

    # Requests

    def answer(self, request: m.Frame) -> None:
        """As well as can be done without asking the meter."""
        for message in self._answers(request):
            self.send(message, request.request_id)

    def _answers(self, request: m.Frame) -> Sequence[m.Message]:
        setup = [self._identity.setup] if self._identity.setup else []
        match request.message:
            case m.SetupRequest():
                return setup
            case m.MetadataRequest(since=since, with_setup=with_setup):
                known = [*self._versions.values()]
                wanted = [each for each in known[:-1] if since and each.changed_at >= since]
                return [*(setup if with_setup else []), *wanted, *known[-1:]]
            case m.BackfillRequest() as wanted_range:
                return self.backfill(wanted_range, is_all_known=True)
            case m.ReadRequest(mode=mode):
                return [m.ReadAnswer(mode, self.latest, m.ReadError.UNREACHABLE)]
            case m.PowerPing() if setup and setup[0].service_type is ServiceType.ELECTRIC:
                self._pings = [*self._pings[-9:], replace(request, time=moment(times.now()))]
            case m.RelayRequest(sequence=sequence):
                return [m.RelayReport(m.RelayState.UNKNOWN, sequence, m.RelayRefusal.UNSUPPORTED)]
            case m.DemandResetRequest():
                return [m.DemandResetAnswer(error=m.ReadError.UNSUPPORTED)]
        return []

    def backfill(
        self, request: m.BackfillRequest, *, is_all_known: bool
    ) -> list[m.Supervisory | m.NotInHistory]:
        """The intervals that the spool has, and each stretch that it lacks.

        With `is_all_known` the meter has no more than the spool, so a stretch reaches back to the
        interval before it. That spares the head-end from asking for a long silence bit by bit.
        """
        last = seconds_of(request.last)
        first = max(seconds_of(request.first), last - _LONGEST_ANSWER, 2)
        if first > last:
            return []
        if request.data_set != DATA_SET or not self._versions:
            return [m.NotInHistory(request.data_set, moment(first - 1), request.last)]
        rows = self.spool.intervals(self.transponder, first, last)
        answers: list[m.Supervisory | m.NotInHistory] = [
            *packing.messages(self._versions, rows, request.channels)
        ]
        after = first - 1
        if is_all_known:
            after = max(self.spool.end_before(self.transponder, first), first - _LONGEST_ANSWER, 1)
        for version, row in rows:
            if (start := row.end - self._versions[version].seconds) >= max(first, after + 1):
                answers.append(m.NotInHistory(DATA_SET, moment(after), moment(start)))
            after = row.end
        if after < (until := min(last, self.spool.end_before(self.transponder))):
            answers.append(m.NotInHistory(DATA_SET, moment(after), moment(until)))
        return answers


def serial_text(raw: bytes) -> str | None:
    """A meter's own number as a setup can carry it: its letters if it has any, or else in hex."""
    text = raw.strip(b"\0 ").decode("latin-1")
    return (text if text.isascii() and text.isprintable() else raw.hex().upper())[
        -64:
    ].strip() or None
