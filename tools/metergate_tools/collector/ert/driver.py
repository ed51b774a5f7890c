"""Taking the listed meters' readings from all that one receiver hears."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from decimal import Decimal
from fractions import Fraction

from metergate.domain.errors import InvalidError
from metergate.domain.esm.measures import Measure, Source
from metergate.domain.esm.messages import Ability, Register, RegisterRead
from metergate.domain.esm.metadata import Channel, EndReadings
from metergate.domain.esm.samples import IntervalFlag
from metergate.domain.events import EventCode
from metergate.domain.meters import ServiceType
from metergate.domain.text import shown
from metergate_tools.collector import times
from metergate_tools.collector.confirming import Confirmer
from metergate_tools.collector.ert.packets import (
    INTERVAL_SECONDS,
    LineSplitter,
    Packet,
    PacketKind,
    read_packet,
)
from metergate_tools.collector.recorder import ProfileLayout, Recorder
from metergate_tools.collector.registers import measure_of
from metergate_tools.collector.sections import Section
from metergate_tools.collector.spool import IntervalRow
from metergate_tools.collector.workers import Reception

_SERVICES = {"electric": ServiceType.ELECTRIC, "gas": ServiceType.GAS, "water": ServiceType.WATER}
_SOURCES = {
    ServiceType.ELECTRIC: Source.DELIVERED,
    ServiceType.GAS: Source.GAS_VOLUME,
    ServiceType.WATER: Source.WATER_VOLUME,
}
_UNITS = {
    **dict.fromkeys(("kWh", "Wh"), ServiceType.ELECTRIC),
    **dict.fromkeys(("gal", "L"), ServiceType.WATER),
    "therm": ServiceType.GAS,
    **dict.fromkeys(("m3", "ft3", "CCF")),  # the endpoint's type decides
}
_WATER_TYPES = (3, 11, 13, None)
_NET_TYPE = 8
_MOST_DRIFT = 30
"""Seconds by which a meter's intervals may stray from their metadata before it is renewed."""
_ALARMS = {
    "tamper": EventCode.TAMPER_ATTEMPT_DETECTED,
    "leak": EventCode.LEAK_DETECTED,
    "backflow": EventCode.REVERSE_FLOW_DETECTED,
}


@dataclass(frozen=True, slots=True)
class ErtOptions:
    endpoint: int
    unit: str
    scale: Fraction
    service: ServiceType | None = None
    ert_type: int | None = None
    is_net: bool | None = None
    is_bcd: bool = False
    zone: tzinfo | None = None

    @classmethod
    def read(cls, section: Section) -> "ErtOptions":
        endpoint, unit = section.number("id", 1, 2**32 - 1), section.choice("unit", _UNITS)
        text = str(section.value("scale")).strip()
        try:
            number = Decimal(text)
            if not Decimal("1e-9") <= number <= Decimal("1e9"):
                raise ValueError
            scale = measure_of(0, unit, Fraction(number) / (1000 if unit == "Wh" else 1)).scale
        except (ArithmeticError, ValueError, InvalidError):
            cause = f'{shown(text)} must be what one count is worth, such as "0.01"'
            raise section.error("scale", cause) from None
        service = (
            _SERVICES[section.choice("service", _SERVICES)] if section.has("service") else None
        )
        return cls(
            endpoint,
            "kWh" if unit == "Wh" else unit,
            scale,
            service or _UNITS[unit],
            section.optional_number("type", 0, 15),
            section.switch("net", False) if section.has("net") else None,
            section.switch("bcd", False),
            section.zone("time_zone"),
        )

    @property
    def address(self) -> object:
        return self.endpoint


class ErtDecoder:
    def __init__(self, meters: Sequence[tuple[Recorder, ErtOptions]]) -> None:
        self._meters = {options.endpoint: _Endpoint(each, options) for each, options in meters}
        self._zone = next((options.zone for _, options in meters if options.zone), None)
        self.split = LineSplitter().split
        self._time = 0.0

    def take(self, record: bytes, reception: Reception) -> None:
        if packet := read_packet(record, self._meters, self._zone, reception.time, self._time):
            self._time = packet.heard_at or self._time
            self._meters[packet.endpoint].take(packet, reception)

    def release(self, *, at_once: bool) -> None:
        for meter in self._meters.values():
            meter.release(at_once=at_once)


@dataclass(frozen=True, slots=True)
class _Heard:
    packet: Packet
    time: float
    is_timed: bool

    @property
    def boundary(self) -> float:
        """When the newest interval ended, which is also when an IDM's register was read."""
        return self.time - self.packet.age


@dataclass(frozen=True, slots=True)
class _NewestInterval:
    end: int
    heard: _Heard


class _Endpoint:
    def __init__(self, recorder: Recorder, options: ErtOptions) -> None:
        self._recorder, self._options = recorder, options
        recorder.configure(options.endpoint, options.unit, options.scale, options.is_bcd)
        self._newest = recorder.note("newest interval", _NewestInterval)
        self._alarms = recorder.note("alarms", dict[str, int]) or {}
        self._counts = Confirmer(
            self._count_follows, recorder.damaged, recorder.note("count", _Heard)
        )
        self._profiles = Confirmer(
            _profile_follows, recorder.damaged, self._newest.heard if self._newest else None
        )
        self._late: dict[bool, tuple[Confirmer[_Heard], float]] = {}
        """For profiles and for counts: the run of old packets being read, and its last time."""
        self._late_end = 0
        self._most_per_second = max(50_000, float(1000 / options.scale)) / 3600

    def take(self, packet: Packet, reception: Reception) -> None:
        if (wanted := self._as_configured(packet)) is None:
            return
        is_timed = packet.heard_at is not None or reception.is_live
        heard = _Heard(wanted, packet.heard_at or reception.time, is_timed)
        confirmer = self._profiles if packet.intervals else self._counts
        if confirmer.last and (heard.time < confirmer.last.time or heard == confirmer.last):
            self._recorder.heard(int(confirmer.last.time))
            self._offer_late(heard)
        elif believed := confirmer.offer(heard):
            self._believe(believed, heard)

    def release(self, *, at_once: bool) -> None:
        for confirmer in (self._profiles, self._counts):
            if believed := confirmer.release(at_once=at_once):
                self._believe(believed, None)
        for is_profile in [*self._late] if at_once else ():
            self._end_late(is_profile)

    def _offer_late(self, heard: _Heard) -> None:
        """Of a file that is read again, or a log out of order. It is checked as any other is."""
        is_profile = bool(heard.packet.intervals)
        if is_profile in self._late and heard.time < self._late[is_profile][1]:
            self._end_late(is_profile)
        if is_profile in self._late:
            run = self._late[is_profile][0]
        else:
            follows = _profile_follows if is_profile else self._count_follows
            run = Confirmer(follows, self._recorder.damaged, None)
        self._late[is_profile] = run, heard.time
        self._take_late(run.offer(heard))

    def _end_late(self, is_profile: bool) -> None:
        self._take_late(self._late.pop(is_profile)[0].release(at_once=True))

    def _take_late(self, heard: _Heard | None) -> None:
        """Only what leads up to the newest packet, and fills a hole."""
        if not (heard and heard.is_timed and heard.time > self._recorder.since):
            return
        if not heard.packet.intervals:
            if self._counts.last and self._count_follows(heard, self._counts.last):
                self._take_count(heard)
        elif (newest := self._newest) and _profile_follows(heard, newest.heard):
            end = newest.end - _steps(heard, newest.heard) * INTERVAL_SECONDS
            if end != self._late_end and abs(end - heard.boundary) <= _MOST_DRIFT:
                self._late_end = end
                measure = self._announce(heard.packet, end)
                profile = _profile(heard.packet, measure, end, len(heard.packet.intervals))
                self._recorder.record_late(*profile)

    def _as_configured(self, packet: Packet) -> Packet | None:
        """Each IDM also decodes as a nonsense NetIDM, and each R900 as an R900BCD."""
        options = self._options
        if options.ert_type is not None and packet.ert_type != options.ert_type:
            self._recorder.damaged(f"it has the type {packet.ert_type}")
            return None
        is_net = packet.ert_type == _NET_TYPE if options.is_net is None else options.is_net
        if packet.intervals and is_net != (packet.kind is PacketKind.NET_IDM):
            return self._pass_over(f"is heard as {packet.kind}. If that is right, set net")
        if packet.kind is PacketKind.R900_BCD and not options.is_bcd:
            return self._pass_over("is heard as R900BCD. If that is right, set bcd")
        if packet.kind is PacketKind.R900 and options.is_bcd:
            digits = f"{packet.count:x}"
            if not digits.isdigit():
                return self._pass_over("has a count that is not BCD")
            return replace(packet, count=int(digits))
        return packet

    def _pass_over(self, why: str) -> Packet | None:
        if not self._recorder.health.last_heard:
            self._recorder.health.problem = f"endpoint {self._options.endpoint} {why}"
        return None

    def _believe(self, heard: _Heard, witness: _Heard | None) -> None:
        self._recorder.heard(int(heard.time))
        if heard.packet.intervals:
            is_repeat = witness and witness.packet.sequence == heard.packet.sequence
            if witness and is_repeat and heard.packet.outages is None:
                heard = replace(heard, packet=replace(heard.packet, outages=witness.packet.outages))
            if heard.is_timed or not witness:  # of a recording, only the last has a known time
                self._take_profile(heard)
        else:
            self._take_count(heard)
        self._raise_alarms(heard, witness)

    def _announce(self, packet: Packet, since: float) -> Measure:
        by_type = ServiceType.WATER if packet.ert_type in _WATER_TYPES else ServiceType.GAS
        service = self._options.service or by_type
        abilities = Ability.BACKFILL if packet.intervals or self._newest else Ability(0)
        if service is ServiceType.ELECTRIC:
            abilities |= Ability.POWER_PING
        self._recorder.announce(service, abilities, int(since))
        return measure_of(_SOURCES[service], self._options.unit, self._options.scale)

    def _take_count(self, heard: _Heard) -> None:
        """An SCM can be five minutes old, so while IDMs come it is only the latest value."""
        recorder, newest = self._recorder, self._newest
        has_profile = newest is not None and heard.time - newest.end < 3 * INTERVAL_SECONDS
        if newest and newest.heard.packet.kind is PacketKind.NET_IDM:
            return  # which of its registers an SCM carries is not known
        if newest and has_profile and heard.packet.count < newest.heard.packet.count:
            return
        register = Register(self._announce(heard.packet, heard.time), heard.packet.count)
        taken_at, read = recorder.taken_at, RegisterRead(times.moment(int(heard.time)), (register,))
        recorder.sample(read, hold=has_profile or not heard.is_timed)
        if recorder.taken_at != taken_at:
            recorder.keep("count", heard)

    def _take_profile(self, heard: _Heard) -> None:
        """An interval is known by its number, so it is taken once however often it is heard."""
        packet, end, fresh = heard.packet, int(heard.boundary), len(heard.packet.intervals)
        if last := self._newest:
            elapsed = round((heard.boundary - last.end) / INTERVAL_SECONDS)
            if elapsed <= 0:
                return
            fresh = max(min(fresh, elapsed, _steps(last.heard, heard)), 0)
            if (
                abs((on_grid := last.end + elapsed * INTERVAL_SECONDS) - heard.boundary)
                <= _MOST_DRIFT
            ):
                end = on_grid
        measure = self._announce(packet, end - fresh * INTERVAL_SECONDS + 1)
        registers = [
            Register(
                replace(measure, source=Source.NET) if packet.is_net else measure, packet.count
            )
        ]
        if packet.received is not None:
            registers.append(Register(replace(measure, source=Source.RECEIVED), packet.received))
        self._recorder.record(*_profile(packet, measure, end, fresh))
        is_plain = packet.kind is PacketKind.IDM
        self._recorder.sample(RegisterRead(times.moment(end), tuple(registers)), hold=is_plain)
        self._newest = _NewestInterval(end, heard)
        self._recorder.keep("newest interval", self._newest)

    def _raise_alarms(self, heard: _Heard, witness: _Heard | None) -> None:
        """A flag counts only when two packets agree on it."""
        for name, code in _ALARMS.items():
            value, key = getattr(heard.packet, name), f"{heard.packet.kind} {name}"
            before = self._alarms.get(key)
            if value in (None, before) or not witness or getattr(witness.packet, name) != value:
                continue
            is_news = before is not None if name == "tamper" else value > (before or 0)
            if is_news:
                self._recorder.event(int(heard.time), code)
            self._alarms[key] = value
            self._recorder.keep("alarms", self._alarms)

    def _count_follows(self, earlier: _Heard, later: _Heard) -> bool:
        most = self._most_per_second * (later.time - earlier.time + INTERVAL_SECONDS)
        rise = later.packet.count - earlier.packet.count
        return earlier.packet.ert_type == later.packet.ert_type and 0 <= rise <= most


def _profile(
    packet: Packet, measure: Measure, end: int, fresh: int
) -> tuple[ProfileLayout, list[IntervalRow]]:
    """The packet's `fresh` newest intervals, oldest first."""
    is_plain = packet.kind is PacketKind.IDM
    rows = [
        IntervalRow(
            end - age * INTERVAL_SECONDS,
            (packet.intervals[age],),
            (packet.count,) if is_plain and not age else (),
            IntervalFlag.POWER_FAIL.value if (packet.outages or 0) >> 46 - age & 1 else 0,
        )
        for age in reversed(range(fresh))
    ]
    ends = EndReadings.EACH_MESSAGE if is_plain else EndReadings.NONE
    channels = (Channel(measure, has_end_reading=is_plain),)
    return ProfileLayout(channels, INTERVAL_SECONDS, end % INTERVAL_SECONDS, ends), rows


def _steps(earlier: _Heard, later: _Heard) -> int:
    """How many intervals lie between. Their numbers say it exactly, but wrap every 21 hours."""
    by_number = (later.packet.sequence - earlier.packet.sequence) % 256
    by_time = (later.boundary - earlier.boundary) / INTERVAL_SECONDS
    return by_number + 256 * round((by_time - by_number) / 256)


def _profile_follows(earlier: _Heard, later: _Heard) -> bool:
    """Two packets of one meter agree on the time, and on every interval that both have."""
    before, after, steps = earlier.packet, later.packet, _steps(earlier, later)
    drift = later.boundary - earlier.boundary - steps * INTERVAL_SECONDS
    shared, rise = after.intervals[steps:], after.count - before.count
    is_net = after.kind is PacketKind.NET_IDM
    return (
        (before.kind, before.ert_type) == (after.kind, after.ert_type)
        and steps >= 0
        and (abs(drift) <= _MOST_DRIFT + steps or not later.is_timed)
        and shared == before.intervals[: len(shared)]
        and (rise >= 0 or after.is_net)
        and abs(rise) <= (steps + 1) * 2 ** (14 if is_net else 9)
    )
