"""Readings and usage as CMEP, the California Metering Exchange Protocol 1.20.

It writes what real importers take: every time in full and in UTC, no checksum field, the meter's
number in both of the fields where they look for it, and Sensus's spelling of the flags.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import groupby
from typing import NamedTuple

from metergate.domain.errors import InvalidError
from metergate.domain.exports import Subject
from metergate.domain.numbers import plain
from metergate.domain.readings import Reading, Series
from metergate.domain.text import shown
from metergate.domain.times import EARLIEST, Span
from metergate.domain.vee.periods import HOUR, Every, period_holding
from metergate.domain.vee.slots import derived_length
from metergate.domain.vee.values import PARTIAL, Quality, UsageValue, added

MAX_LINE, MAX_NUMBER = 2048, 16
MAX_POINTS, MAX_TIERS = 48, 6

_VERSION = "19970819"
_MINUTE = timedelta(minutes=1)
_COMMODITIES = {"Electric": "E", "Gas": "G", "Water": "W"}
_FLAGS = {
    Quality.ACTUAL: "R0",
    Quality.EDITED: "A0",
    Quality.ESTIMATED: "E0",
    Quality.MISSING: "N32",
}
_ENERGY = {"kWh": "KWH", "kVARh": "KVARH", "kVAh": "KVAH"}
_VOLUMES = {"gal": ("GAL", 1), "ft3": ("CF", 1), "CCF": ("CF", 100), "therm": ("THERM", 1)}
_UNITS = {
    **{(f"delivered_{unit.lower()}", unit): (code, 1) for unit, code in _ENERGY.items()},
    **{(f"received_{unit.lower()}", unit): (f"G{code}", 1) for unit, code in _ENERGY.items()},
    **{
        (of, unit): code for of in ("gas_volume", "water_volume") for unit, code in _VOLUMES.items()
    },
    ("peak_demand_kw", "kW"): ("KW", 1),
}
"""By register and unit: CMEP's unit, and how many of those make one of ours."""
_BILLED = re.compile(r"(delivered|net|total)_kwh|gas_volume|water_volume|heat_energy")


class UnwritableError(InvalidError):
    """CMEP has no way to say this meter's number, or what it measures."""


class _Point(NamedTuple):
    register: str
    unit: str
    suffix: str
    """REG for a register, and empty for an interval."""
    multiplier: Decimal
    length: timedelta
    time: datetime
    value: Decimal | None
    quality: Quality


def reading_rows(subject: Subject, readings: Iterable[Reading], now: datetime) -> Iterator[str]:
    """Intervals, registers and time-of-use registers as counted, each row with its multiplier."""
    listed = list(readings)
    writable = _writable(subject, {(each.register, each.unit) for each in listed})
    intervals = defaultdict[tuple[str, str], list[UsageValue]](list)
    registers: list[Reading] = []
    for each in (each for each in listed if (each.register, each.unit) in writable):
        if each.series is Series.REGISTER:
            registers.append(each)
        elif each.series is Series.INTERVAL and not each.is_peak:
            start = each.time - timedelta(seconds=each.seconds or 0)
            value = UsageValue(each.register, start, each.time, *_judged(each))
            intervals[each.register, each.unit].append(value)
    points = [
        _interval(each, subject.multiplier_at(each.end))
        for values in intervals.values()
        for each in _apart((_in_minutes(Span(each.start, each.end)), each) for each in values)
    ]
    length = min((point.length for point in points), default=HOUR)
    # Times are in whole minutes, and of the readings within one the last stands for it.
    wholes = {
        (each.register, each.unit, _stamp(each.time)): each
        for each in sorted(registers, key=lambda each: each.billable)
        if each.tier is None
    }
    points += (_register(subject, each, length) for each in wholes.values())
    yield from _interval_rows(subject, points, now)
    yield from _tier_rows(subject, registers, now)


def usage_rows(subject: Subject, usage: Iterable[UsageValue], now: datetime) -> Iterator[str]:
    """Intervals only. The values are multiplied already, so each row's multiplier is 1."""
    channels = defaultdict[tuple[str, str], list[UsageValue]](list)
    for each in usage:
        channels[each.quantity, each.unit].append(each)
    points = [
        _interval(each, Decimal(1))
        for name in _writable(subject, set(channels))
        for each in _apart(zip(_slots(subject, channels[name]), channels[name], strict=True))
    ]
    return _interval_rows(subject, points, now)


def _writable(subject: Subject, channels: set[tuple[str, str]]) -> set[tuple[str, str]]:
    """Voltage and the like may be left out in silence. What is billed may not."""
    whom = f"Meter {shown(subject.meter_no)} cannot be written as CMEP"
    if not subject.meter_no.isascii() or '"' in subject.meter_no:
        raise UnwritableError(f"{whom}, which allows only ASCII and no quotation mark")
    writable = channels & _UNITS.keys()
    has_energy = ("delivered_kwh", "kWh") in writable
    for register, unit in sorted(channels - writable):
        if _BILLED.fullmatch(register) and not (has_energy and unit == "kWh"):
            raise UnwritableError(f"{whom}, which has no unit for {register} in {unit}")
    return writable


def _judged(reading: Reading) -> tuple[Decimal | None, str, Quality]:
    if not (reading.usable if reading.series is Series.INTERVAL else reading.billable):
        return None, reading.unit, Quality.MISSING
    return reading.value, reading.unit, Quality.of(reading)


def _interval(usage: UsageValue, multiplier: Decimal) -> _Point:
    length = usage.end - usage.start
    # Importers skip the value of an N, so what is known of an interval must pass as an estimate.
    is_incomplete = usage.quality is Quality.MISSING and usage.value is not None
    quality = Quality.ESTIMATED if is_incomplete else usage.quality
    return _Point(
        usage.quantity, usage.unit, "", multiplier, length, usage.end, usage.value, quality
    )


def _register(subject: Subject, reading: Reading, length: timedelta) -> _Point:
    value, unit, quality = _judged(reading)
    multiplier = subject.multiplier_at(reading.time, of_demand=reading.is_peak)
    return _Point(reading.register, unit, "REG", multiplier, length, reading.time, value, quality)


def _in_minutes(span: Span) -> Span:
    """The interval of whole minutes that holds one whose length has seconds."""
    if not (span.until - span.after) % _MINUTE:
        return span
    length = timedelta(seconds=math.lcm(math.ceil((span.until - span.after).total_seconds()), 60))
    return _on_grid(span.until, Span(EARLIEST, EARLIEST + length))


def _on_grid(end: datetime, model: Span) -> Span:
    length = model.until - model.after
    until = end + (model.until - end) % length
    return Span(until - length, until)


def _slots(subject: Subject, usage: Sequence[UsageValue]) -> Iterator[Span]:
    """A length must repeat, so part of an interval is written as the interval that it lies in."""
    spans = [Span(each.start, each.end) for each in usage]
    is_whole = [
        PARTIAL not in each.flags and not timedelta(days=1) % (each.end - each.start)
        for each in usage
    ]
    wholes = [at for at, whole in enumerate(is_whole) if whole]
    passed = 0
    for span, whole in zip(spans, is_whole, strict=True):
        passed += whole
        if whole:
            yield _in_minutes(span)
            continue
        hour = period_holding(span.until, Every.HOUR, subject.zone)
        by_clock = Span(hour.after, hour.after + derived_length(usage[0].unit))
        models = [_in_minutes(spans[at]) for at in wholes[max(passed - 1, 0) : passed + 1]]
        slots = [_on_grid(span.until, model) for model in models or [by_clock]]
        slots.sort(key=lambda slot: slot.until - slot.after)
        yield next((slot for slot in slots if slot.after <= span.after), slots[-1])


def _apart(slotted: Iterable[tuple[Span, UsageValue]]) -> Iterator[UsageValue]:
    """Intervals that lie within another's slot are added to it."""
    groups: list[tuple[Span, list[UsageValue]]] = []
    for slot, each in sorted(
        slotted, key=lambda entry: (entry[0].after, EARLIEST - entry[0].until)
    ):
        if groups and slot.until <= groups[-1][0].until:
            groups[-1][1].append(each)
        else:
            groups.append((slot, [each]))
    return (added(values, *slot) for slot, values in groups)


def _interval_rows(subject: Subject, points: list[_Point], now: datetime) -> Iterator[str]:
    ordered = sorted(points, key=lambda point: (point.suffix, point.register, point.time))
    for (register, unit, suffix, multiplier, length), run in groupby(ordered, lambda p: p[:5]):
        code, factor = _UNITS[register, unit]
        head = [
            *_head("MEPMD01", subject, now),
            code + suffix,
            _number(multiplier),
            _length(length),
        ]
        triples = [f"{_stamp(point.time)},{_flagged(point, factor)}" for point in run]
        yield from _rows(head, triples, MAX_POINTS)


def _tier_rows(subject: Subject, registers: Sequence[Reading], now: datetime) -> Iterator[str]:
    """A register is read in an instant, so its period starts when it ends."""
    reads = defaultdict[tuple[datetime, str, str], list[Reading]](list)
    for each in registers:
        reads[each.time, each.register, each.unit].append(each)
    for (time, register, unit), read in reads.items():
        if not any(each.tier for each in read):
            continue
        code, factor = _UNITS[register, unit]
        points = {_label(subject, r.tier): _register(subject, r, HOUR) for r in read}
        multiplier = _number(next(iter(points.values())).multiplier)
        head = [*_head("MEPMD02", subject, now), f"{code}REG", "", multiplier, *[_stamp(time)] * 2]
        triples = [f"{label},{_flagged(point, factor)}" for label, point in points.items()]
        yield from _rows(head, triples, MAX_TIERS)


def _label(subject: Subject, tier: int | None) -> str:
    labels = ("TOTAL", *subject.tier_labels)
    if (tier or 0) >= len(labels):
        raise UnwritableError(
            f"Meter {shown(subject.meter_no)} cannot be written as CMEP: "
            f"the setting export.cmepTierLabels has no label for its tier {tier}"
        )
    return labels[tier or 0]


def _head(record: str, subject: Subject, now: datetime) -> list[str]:
    meter = f'"{subject.meter_no}"' if re.search(r",|^ | $", subject.meter_no) else subject.meter_no
    commodity = _COMMODITIES.get(subject.service_type, "S")
    return [
        record,
        _VERSION,
        "METERGATE",
        subject.tenant,
        "",
        meter,
        _stamp(now),
        meter,
        "OK",
        commodity,
    ]


def _rows(head: list[str], triples: list[str], most: int) -> Iterator[str]:
    start = ",".join(head)
    room, taken = MAX_LINE - len(f"{start},{most}\r\n"), list[str]()
    for triple in triples:
        if len(taken) == most or sum(map(len, taken)) + len(taken) + len(triple) + 1 > room:
            yield f"{start},{len(taken)},{','.join(taken)}\r\n"
            taken = []
        taken.append(triple)
    yield f"{start},{len(taken)},{','.join(taken)}\r\n"


def _flagged(point: _Point, factor: int) -> str:
    return f"{_FLAGS[point.quality]},{_number((point.value or Decimal(0)) * factor)}"


def _number(value: Decimal) -> str:
    if len(text := plain(value)) <= MAX_NUMBER:
        return text
    if (whole := len(text.partition(".")[0])) > MAX_NUMBER:
        return f"{value:.9E}"
    return plain(round(value, max(MAX_NUMBER - whole - 1, 0)))


def _stamp(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y%m%d%H%M}"


def _length(length: timedelta) -> str:
    hours, minutes = divmod(length.seconds // 60, 60)
    return f"00{length.days:02}{hours:02}{minutes:02}"
