"""Taking an electricity meter's and its submeters' readings from the telegrams of one port."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from fractions import Fraction
from zoneinfo import ZoneInfo

from metergate.domain.errors import InvalidError
from metergate.domain.esm.measures import Source
from metergate.domain.esm.messages import Ability, Register, RegisterRead
from metergate.domain.meters import ServiceType
from metergate_tools.collector import times
from metergate_tools.collector.confirming import Confirmer
from metergate_tools.collector.p1.telegrams import (
    Amount,
    Telegram,
    TelegramSplitter,
    amount,
    read_telegram,
    time_of,
)
from metergate_tools.collector.recorder import Recorder, serial_text
from metergate_tools.collector.registers import (
    ENERGY_SOURCES,
    mark_boundary,
    measure_of,
    with_totals,
)
from metergate_tools.collector.sections import Section
from metergate_tools.collector.workers import Reception

_UNITS = {
    **{unit.lower(): (unit, 1) for unit in ("kWh", "kVARh", "kVAh", "kW", "m3", "GJ")},
    **{unit[1:].lower(): (unit, 1000) for unit in ("kWh", "kVARh", "kVAh", "kW")},
    "mj": ("GJ", 1000),
}
"""By a telegram's spelling: our unit, and how many of the telegram's make one."""
_SUBMETERS = {
    (2, "kWh"): (ServiceType.ELECTRIC, Source.DELIVERED),
    (3, "m3"): (ServiceType.GAS, Source.GAS_VOLUME),
    **{(kind, "GJ"): (ServiceType.HEATING, Source.HEAT_ENERGY) for kind in (4, 10, 11, 12, 13)},
    **{(kind, "m3"): (ServiceType.WATER, Source.WATER_VOLUME) for kind in (6, 7)},
}
_MOST_PER_HOUR = 1000


@dataclass(frozen=True, slots=True)
class P1Options:
    channel: int
    """0 for the meter that has the port."""
    zone: tzinfo

    @classmethod
    def read(cls, section: Section) -> "P1Options":
        zone = section.zone("time_zone") or ZoneInfo("Europe/Amsterdam")
        return cls(section.number("channel", 0, 8, 0), zone)

    @property
    def address(self) -> object:
        return self.channel


@dataclass(frozen=True, slots=True)
class _P1Sample:
    read: RegisterRead
    service: ServiceType
    serial: str | None
    heard_at: int
    is_timed: bool = True
    is_submeter: bool = False


class P1Decoder:
    def __init__(self, meters: Sequence[tuple[Recorder, P1Options]]) -> None:
        self._meters = [_P1Meter(*each) for each in meters]
        self.split = TelegramSplitter().split

    def take(self, record: bytes, reception: Reception) -> None:
        try:
            telegram = read_telegram(record)
        except InvalidError:
            for meter in self._meters:
                meter.recorder.health.damaged += 1
            raise
        for meter in self._meters:
            try:
                meter.take(telegram, reception)
            except InvalidError as error:
                meter.recorder.damaged(str(error))
                meter.recorder.trouble(str(error))

    def release(self, *, at_once: bool) -> None:
        for meter in self._meters:
            meter.believe(meter.unchecked.release(at_once=at_once))


class _P1Meter:
    def __init__(self, recorder: Recorder, options: P1Options) -> None:
        self.recorder, self._options = recorder, options
        recorder.configure(options.channel)
        self.unchecked = Confirmer(_follows, recorder.damaged, recorder.note("sample", _P1Sample))

    def take(self, telegram: Telegram, reception: Reception) -> None:
        channel = self._options.channel
        if not channel and telegram.has_crc and not telegram.registers():
            channel = 1  # a heat meter with a port of its own
            if not ((own := telegram.submeter(1)) and own.device_type == 4):
                raise InvalidError("the telegram has no electricity register. Give a channel")
        sample = (
            self._submeter(telegram, channel, reception)
            if channel
            else self._electricity(telegram, reception)
        )
        if sample == self.unchecked.last:  # a file that is read again
            self.recorder.heard(sample.heard_at)
        self.believe(sample if telegram.has_crc else self.unchecked.offer(sample))

    def believe(self, sample: _P1Sample | None) -> None:
        if sample is None:
            return
        recorder, time = self.recorder, times.seconds_of(sample.read.read_at)
        recorder.heard(sample.heard_at)
        if time < recorder.taken_at and not recorder.had(sample.serial, time):
            return
        taken_at = recorder.taken_at
        recorder.identify(sample.serial)
        abilities = Ability(0) if sample.is_submeter else Ability.BACKFILL | Ability.POWER_PING
        recorder.announce(sample.service, abilities, time)
        if sample.is_timed and not sample.is_submeter:
            mark_boundary(recorder, sample.read, _MOST_PER_HOUR)
        recorder.sample(sample.read, hold=not sample.is_timed)
        if recorder.taken_at != taken_at:
            recorder.keep("sample", sample)

    def _electricity(self, telegram: Telegram, reception: Reception) -> _P1Sample:
        registers = [
            _register(ENERGY_SOURCES[quantity], each, tier)
            for (quantity, tier), each in telegram.registers().items()
            if quantity in ENERGY_SOURCES and tier < 256
        ]
        if not registers:
            raise InvalidError("the telegram has no electricity register")
        if not telegram.has_crc and sum(bool(each.tier) for each in registers) % 2:
            raise InvalidError("the telegram has lost a tariff's line")
        stamped = time_of(telegram.stamp, self._options.zone, reception.time)
        if stamped and reception.is_live:
            self.recorder.health.clock_drift_seconds = stamped - reception.time
        if stamped and not times.is_believable(stamped):
            if not reception.is_live:
                raise InvalidError("the telegram is stamped in the future. Check time_zone")
            stamped = None
        time = stamped or reception.time
        read = RegisterRead(
            times.moment(time), (*with_totals(registers), *self._peak(telegram, time))
        )
        is_timed = bool(stamped) or reception.is_live
        return _P1Sample(read, ServiceType.ELECTRIC, _serial(telegram.serial), time, is_timed)

    def _peak(self, telegram: Telegram, time: int) -> list[Register]:
        """The month's highest quarter of an hour, by which Belgium bills capacity."""
        match telegram.objects.get("1-0:1.6.0"):
            case [stamp, value] if (at := time_of(stamp, self._options.zone, time)) and at <= time:
                peak = _register(Source.PEAK_DEMAND, amount(value))
                return [replace(peak, peak_at=times.moment(at))]
        return []

    def _submeter(self, telegram: Telegram, channel: int, reception: Reception) -> _P1Sample:
        """It has a stamp of its own, and is repeated until its next reading."""
        found = telegram.submeter(channel)
        if found is None:
            raise InvalidError(f"the telegram has no submeter on channel {channel}")
        time = time_of(found.stamp, self._options.zone, reception.time)
        if not (found.amount and time):
            raise InvalidError(f"the submeter on channel {channel} has given no reading yet")
        sent_at = time_of(telegram.stamp, self._options.zone, reception.time)
        if not times.is_believable(time) or (sent_at and time > sent_at + times.DAY):
            raise InvalidError(f"the submeter on channel {channel} is stamped in the future")
        unit = _UNITS.get(found.amount.unit.lower(), ("", 1))[0]
        if (kind := _SUBMETERS.get((found.device_type or 0, unit))) is None:
            raise InvalidError(
                f"channel {channel} has an unknown type, {found.device_type}, or unit"
            )
        read = RegisterRead(times.moment(time), (_register(kind[1], found.amount),))
        return _P1Sample(read, kind[0], _serial(found.serial), time, is_submeter=True)


def _register(source: Source, read: Amount, tier: int = 0) -> Register:
    if read.unit.lower() not in _UNITS:
        raise InvalidError("the telegram has a register in an unknown unit")
    unit, per_unit = _UNITS[read.unit.lower()]
    value = Fraction(read.value) / per_unit
    scalar = next(each for each in (10**3, 10**6, 10**9) if (value * each).denominator == 1)
    return Register(
        measure_of(source, unit, Fraction(1, scalar)), int(value * scalar), tier or None
    )


def _serial(text: str) -> str | None:
    is_hex = re.fullmatch(r"(?:[0-9A-Fa-f]{2})+", text)
    return serial_text(bytes.fromhex(text) if is_hex else text.encode())


def _follows(earlier: _P1Sample, later: _P1Sample) -> bool:
    """For telegrams with no CRC: the same meter, whose registers rose no faster than they can."""
    before, after = (
        {
            (each.measure.name, each.tier): each.count * each.measure.scale
            for each in sample.read.registers
        }
        for sample in (earlier, later)
    )
    most = _MOST_PER_HOUR * (later.heard_at - earlier.heard_at + 60) / 3600
    is_same = earlier.serial == later.serial and before.keys() == after.keys()
    return is_same and all(0 <= after[key] - before[key] <= most for key in before)
