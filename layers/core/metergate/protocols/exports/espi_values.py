"""A reading in ESPI's terms: its ReadingType, and its value as an integer with a power of ten."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from metergate.domain.readings import EDITED, Reading, Series
from metergate.domain.vee.values import DERIVED, INTERPOLATED, LIKE_DAYS, PARTIAL, SCALED, Quality
from metergate.protocols.xml_writer import Xml, leaf

_INT48 = 2**47 - 1
_POWERS = (*range(30, 0, -3), 0, -1, -2, -3, -6, -9, -12)
"""Coarsest first. ESPI names those up to 12."""

_CURRENT, _DEMAND, _ENERGY, _FREQUENCY, _TEMPERATURE, _VOLTAGE, _VOLUME = 4, 8, 12, 15, 46, 54, 58
_BULK, _DELTA, _INDICATING, _SUMMATION = 1, 4, 6, 9
_MAXIMUM = 8
_VALID, _EDITED, _FROM_LIKE_DAYS, _INTERPOLATED, _QUESTIONABLE, _DERIVED, _RAW = (
    0,
    7,
    8,
    9,
    10,
    11,
    14,
)
_HARMLESS = {"daylight_saving", DERIVED, PARTIAL, SCALED, LIKE_DAYS, INTERPOLATED, EDITED, *Quality}


class _Unit(NamedTuple):
    uom: int
    kind: int
    factor: int = 1


_UNITS = {
    "kWh": _Unit(72, _ENERGY, 1000),
    "kVARh": _Unit(73, _ENERGY, 1000),
    "kVAh": _Unit(71, _ENERGY, 1000),
    "kW": _Unit(38, _DEMAND, 1000),
    "kVAR": _Unit(63, _DEMAND, 1000),
    "kVA": _Unit(61, _DEMAND, 1000),
    "V": _Unit(29, _VOLTAGE),
    "A": _Unit(5, _CURRENT),
    "Hz": _Unit(33, _FREQUENCY),
    "m3": _Unit(42, _VOLUME),
    "ft3": _Unit(119, _VOLUME),
    "CCF": _Unit(119, _VOLUME, 100),
    "gal": _Unit(128, _VOLUME),
    "L": _Unit(134, _VOLUME),
    "therm": _Unit(169, _ENERGY),
    "GJ": _Unit(31, _ENERGY, 10**9),
    "degC": _Unit(23, _TEMPERATURE),
    "count": _Unit(111, 0),
}
_UNKNOWN = _Unit(0, 0)
_FLOWS = {"delivered": 1, "received": 19, "net": 4, "total": 20, "gas": 1, "water": 1}
_FLOWS |= {"heat": 1, "reverse": 19}
_COMMODITIES = {"electric": 1, "gas": 7, "water": 9, "reverse": 9, "heat": 12, "heating": 12}
_PHASES = {"a": 128, "b": 64, "c": 32}


class EspiPoint(NamedTuple):
    reading: Reading
    integer: int
    rounded: bool

    @property
    def qualities(self) -> list[int]:
        """A reading has passed no check, so its best is raw. ESPI has no code for backfilled."""
        doubtful = any(flag != "daylight_saving" for flag in self.reading.flags)
        return [_QUESTIONABLE if doubtful else _RAW, *([_DERIVED] if self.rounded else [])]

    @property
    def usage_qualities(self) -> list[int]:
        """For usage, whose quality is among its flags. The first code says the most."""
        flags = self.reading.flags
        method = _INTERPOLATED if INTERPOLATED in flags else _FROM_LIKE_DAYS
        codes = {
            method: Quality.ESTIMATED in flags,
            _EDITED: Quality.EDITED in flags,
            _QUESTIONABLE: not _HARMLESS.issuperset(flags),
            _DERIVED: self.rounded or DERIVED in flags,
        }
        return [code for code, applies in codes.items() if applies] or [_VALID]


def reading_type(
    sample: Reading, service_type: str, power: int, currency: int | None = None
) -> tuple[Xml | None, ...]:
    unit = _UNITS.get(sample.unit, _UNKNOWN)
    source, _, rest = sample.register.partition("_")
    if unit.kind not in (_ENERGY, _VOLUME, 0):
        accumulation = _INDICATING
    elif sample.series is Series.INTERVAL:
        accumulation = _DELTA
    else:
        accumulation = _BULK if sample.tier is None else _SUMMATION
    phased = source in ("voltage", "current")
    return (
        leaf("accumulationBehaviour", accumulation),
        leaf("commodity", _COMMODITIES.get(source) or _COMMODITIES[service_type.lower()]),
        leaf("currency", currency),
        leaf("dataQualifier", _MAXIMUM if source == "peak" else None),
        leaf("flowDirection", _FLOWS.get(source, 0)),
        leaf("intervalLength", sample.seconds),
        leaf("kind", unit.kind),
        leaf("phase", _PHASES.get(rest.partition("_")[0]) if phased else None),
        leaf("powerOfTenMultiplier", power),
        leaf("tou", sample.tier),
        leaf("uom", unit.uom),
    )


def scaled(readings: Sequence[Reading]) -> Iterator[tuple[int, list[EspiPoint]]]:
    """The readings that have a value, under the powers of ten that keep them exact.

    That is one power, unless 48 bits cannot span both the largest value and the finest. Only a
    value that has too many digits in itself is rounded.
    """
    left = [
        (reading, Fraction(reading.value) * _UNITS.get(reading.unit, _UNKNOWN).factor)
        for reading in readings
        if reading.value is not None
    ]
    while left:
        power = _power_for([value for _, value in left])
        step, finer = _step(power), next((_step(p) for p in _POWERS if p < power), 0)
        points, later = [], []
        for reading, value in left:
            steps = value / step
            if steps.denominator > 1 and abs(value) <= _INT48 * finer:
                later.append((reading, value))
            else:
                points.append(EspiPoint(reading, round(steps), rounded=steps.denominator > 1))
        yield power, points
        left = later


def _step(power: int) -> Fraction:
    return Fraction(10) ** power


def _power_for(values: list[Fraction]) -> int:
    """Whole units, or as much finer as the values need and the largest of them allows."""
    largest, denominators = max(map(abs, values)), {value.denominator for value in values}
    fitting = [power for power in _POWERS if largest <= _INT48 * _step(power)]
    exact = (p for p in fitting if p <= 0 and not any(10**-p % each for each in denominators))
    return next(exact, fitting[-1])
