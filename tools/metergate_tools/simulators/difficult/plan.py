"""From a few numbers to a difficult fleet. Each meter has one hardship, and they take turns."""

import random
import zlib
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from itertools import accumulate
from zoneinfo import ZoneInfo

from metergate_tools.simulators.difficult.memory import (
    OVERFLOW,
    Program,
    RecordedMessage,
    is_midnight,
    recorded,
)
from metergate_tools.simulators.difficult.radio import DifficultRadio
from metergate_tools.simulators.difficult.truth import (
    HOUR,
    MINUTE,
    Hardship,
    PhysicalMeter,
    household,
    midnight,
)

_ZONES = ("America/Chicago", "Europe/Amsterdam", "Asia/Kolkata", "Australia/Sydney", "UTC")
_QUARTER = 15 * MINUTE
_YEAR_2000 = 946_684_800
_MAX_METERS = 100_000
_KINDS = {
    Hardship.GAS: ("Gas", "gas_volume", "ft3", 100),
    Hardship.WATER: ("Water", "water_volume", "gal", 10),
}
_ELECTRIC = ("Electric", "delivered_kwh", "kWh", 1000)


@dataclass(frozen=True)
class DifficultPlan:
    """The same plan makes the same meters all day long, with a longer past as the day goes on."""

    meters: int
    days: int
    seed: int
    today: date
    hardships: tuple[Hardship, ...] = tuple(Hardship)

    @cached_property
    def _digest(self) -> int:
        return zlib.crc32(repr(replace(self, meters=0)).encode())

    @property
    def name(self) -> str:
        return f"HARD{self._digest % 16**5:05X}"

    def meter_no(self, number: int) -> str:
        return f"{self.name}-{number + 1:04}"

    def radio(self, number: int, now: int) -> DifficultRadio:
        hardship = self.hardships[number % len(self.hardships)]
        dice = random.Random(f"{self.seed}/{number}")
        zone = ZoneInfo(dice.choice(_ZONES))
        first_day = self.today - timedelta(days=self.days + 1)  # wherever it is, `days` have ended
        since = midnight(first_day, zone)
        # The trouble comes in the daytime of one of the days, in the middle of a quarter-hour.
        day = midnight(first_day + timedelta(days=dice.randrange(self.days)), zone)
        trouble = day + _QUARTER * dice.randrange(24, 44) + MINUTE * dice.randint(1, 14)
        meter = PhysicalMeter(
            self.meter_no(number),
            hardship,
            zone,
            *_KINDS.get(hardship, _ELECTRIC),
            multiplier=dice.choice((1, 1, 40, 120)),
            dials=6,
            opening=dice.randrange(10**5, 10**6),
            since=since,
            minutes=[],
            leads=[],
        )
        meter.minutes = household(since, now, zone, random.Random(dice.random()))
        meter.leads = _leads(meter, trouble, dice)
        if hardship is Hardship.ROLLOVER:
            meter.dials, used = 4, sum(meter.minutes[: (trouble - since) // MINUTE])
            meter.opening = -used % (10**meter.dials * meter.per_unit)
        meters = _exchanged(meter, trouble) if hardship is Hardship.EXCHANGE else [meter]

        transponder = 2**31 + self._digest % (2**31 - _MAX_METERS) + number
        radio = DifficultRadio(transponder, meters, answer_seconds=60 * (hardship is Hardship.SLOW))
        for each in meters:
            programs = _programs(each, trouble)
            radio.programs += [(each, program) for program in programs]
            radio.messages += recorded(each, programs) if programs else ()
        radio.reads = _hourly_reads(meter, dice) if hardship is Hardship.GAS else _nightly(radio)
        _spoil(radio, trouble, day)
        return radio


def _leads(meter: PhysicalMeter, trouble: int, dice: random.Random) -> list[int]:
    times = range(meter.since, meter.until, MINUTE)
    if meter.hardship is Hardship.DRIFT:
        step = dice.choice((-MINUTE, MINUTE))  # taken seven minutes into an interval
        return [step * (max(t - meter.since - 7 * MINUTE, 0) // (8 * HOUR) % 4) for t in times]
    start = trouble - trouble % _QUARTER
    is_jumpy = meter.hardship is Hardship.JUMP
    return [HOUR * (is_jumpy and start <= time < start + 5 * HOUR) for time in times]


def _exchanged(meter: PhysicalMeter, time: int) -> list[PhysicalMeter]:
    at = (time - meter.since) // MINUTE
    old = replace(meter, minutes=meter.minutes[:at], leads=meter.leads[:at], is_removed=True)
    new = replace(meter, minutes=meter.minutes[at:], leads=meter.leads[at:])
    return [old, replace(new, meter_no=f"{meter.meter_no}N", since=time, opening=0)]


def _programs(meter: PhysicalMeter, trouble: int) -> list[Program]:
    usual, since = Program(meter.since, _QUARTER), meter.since
    return {
        Hardship.YEAR_2000: [
            usual._replace(unset_by=since - _YEAR_2000),
            Program(since + 3 * HOUR + 4 * MINUTE, _QUARTER),
        ],
        Hardship.REPROGRAMMED: [usual, Program(trouble, _QUARTER, finer=10)],
        Hardship.LENGTHENED: [usual, Program(trouble, HOUR, finer=10)],
        Hardship.SHORTENED: [Program(since, HOUR), Program(trouble, _QUARTER, finer=10)],
        Hardship.GAS: [],
        Hardship.WATER: [Program(since, HOUR, ends_only=True)],
    }.get(meter.hardship, [usual])


def _nightly(radio: DifficultRadio) -> list[tuple[int, PhysicalMeter, int]]:
    return [
        (each.stamp, message.meter, message.meter.face(each.counted))
        for message in radio.messages
        for each in message.intervals
        if is_midnight(each.stamp, message.meter) and not message.program.unset_by
    ]


def _hourly_reads(
    meter: PhysicalMeter, dice: random.Random
) -> list[tuple[int, PhysicalMeter, int]]:
    counted, reads = [0, *accumulate(meter.minutes)], []
    for hour in range(meter.since + HOUR, meter.until - 2 * MINUTE, HOUR):
        time = hour + (0 if is_midnight(hour, meter) else MINUTE * dice.randint(-2, 2))
        reads.append((time, meter, meter.face(counted[(time - meter.since) // MINUTE])))
    return reads


def _spoil(radio: DifficultRadio, trouble: int, day: int) -> None:
    meter = radio.meters[0]
    later = [each for each in radio.messages if each.intervals[-1].stamp > trouble]
    match meter.hardship:
        case Hardship.SPIKES:
            radio.reads += [(trouble, meter, 0), (trouble + 2 * HOUR, meter, 0xFFFFFFFF)]
            later[0].intervals[3].counts, later[0].intervals[3].status = 0xFFFF, OVERFLOW
        case Hardship.RESENDS:
            radio.resends = [
                (later[0], _miscopied(later[0], 3)),
                (later[1], _miscopied(later[1], 0)),
            ]
        case Hardship.FORGETFUL:
            lost = range(day + 20 * HOUR + 1, day + 28 * HOUR + 1)
            radio.messages = [m for m in radio.messages if m.intervals[-1].stamp not in lost]
            radio.reads = [each for each in radio.reads if each[0] not in lost]


def _miscopied(message: RecordedMessage, factor: int) -> RecordedMessage:
    first, *others = message.intervals
    return replace(message, intervals=[replace(first, counts=first.counts * factor), *others])
