"""What a channel, a snapshot or a register measures, and the name that its readings get."""

from enum import IntEnum
from fractions import Fraction

from metergate.domain.frozen import frozen


class Source(IntEnum):
    DELIVERED = 1
    RECEIVED = 2
    NET = 3
    TOTAL = 4
    PEAK_DEMAND = 5
    DEMAND = 6
    GAS_VOLUME = 7
    WATER_VOLUME = 8
    VOLTAGE = 9
    VOLTAGE_A = 10
    VOLTAGE_B = 11
    VOLTAGE_C = 12
    CURRENT = 13
    CURRENT_A = 14
    CURRENT_B = 15
    CURRENT_C = 16
    FREQUENCY = 17
    TEMPERATURE = 18
    CLICK_COUNT = 19
    HEAT_ENERGY = 20
    REVERSE_WATER_VOLUME = 21


UNITS = (
    *("count", "kWh", "kVARh", "kVAh", "kW", "kVAR", "kVA", "V", "A", "Hz"),
    *("m3", "ft3", "gal", "L", "therm", "CCF", "degC", "GJ"),
)
"""A unit's code is its position here."""

_NAMES = {source.value: source.name.lower() for source in Source}
_ONLY_IN: dict[int, tuple[str, ...]] = {
    Source.HEAT_ENERGY: ("GJ",),
    Source.REVERSE_WATER_VOLUME: ("m3", "ft3", "gal", "L", "CCF"),
}
"""In any other unit these two codes are the manufacturer's own, as older collectors use them."""


@frozen
class Measure:
    source: int
    """A `Source`, or any other byte for something of the manufacturer's own."""
    unit: str
    scalar: int = 1
    divisor: int = 1

    @property
    def name(self) -> str:
        if self.source not in _NAMES or self.unit not in _ONLY_IN.get(self.source, (self.unit,)):
            return f"source{self.source}_{self.unit.lower()}"
        source = _NAMES[self.source]
        # Energy and power come in active, reactive and apparent kinds, told apart by the unit.
        return f"{source}_{self.unit.lower()}" if self.source <= Source.DEMAND else source

    @property
    def scale(self) -> Fraction:
        """As in C12.19, the meter multiplied by the scalar and divided by the divisor."""
        return Fraction(self.divisor, self.scalar)


def distinct_names(measures: list[Measure], data_set: int) -> list[str]:
    """A name for each, which no other of this data set or of another one has."""
    names: dict[str, None] = {}
    for number, measure in enumerate(measures, 1):
        name = measure.name if data_set == 1 else f"{measure.name}_set{data_set}"
        names[f"{name}_ch{number}" if name in names else name] = None
    return list(names)
