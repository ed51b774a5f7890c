"""The MultiSpeak 3.0 `meterRead` type, using only what build j has."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from metergate.domain import readings as quantity
from metergate.domain.billing import FORWARD_ENERGY
from metergate.domain.meters import Meter
from metergate.domain.readings import Reading, Series, Status, interval_of
from metergate.protocols.xml_writer import Value, Xml, element, leaf

READING_NAMES = {
    quantity.DELIVERED_KWH: "Consumption",
    quantity.RECEIVED_KWH: "Reverse",
    quantity.TOTAL_KWH: "totalKWh",
    quantity.NET_KWH: "netKWh",
    quantity.PEAK_DEMAND_KW: "Demand",
    quantity.GAS_VOLUME: "UncorrGasVol",
    quantity.WATER_VOLUME: "Consumption",
    # A CIS bills Consumption as a register and Demand as the period's peak, so these are neither.
    quantity.DEMAND_KW: "InstantaneousDemand",
    interval_of(quantity.DELIVERED_KWH): "IntervalConsumption",
    interval_of(quantity.RECEIVED_KWH): "IntervalReverse",
    interval_of(quantity.GAS_VOLUME): "IntervalUncorrGasVol",
    interval_of(quantity.WATER_VOLUME): "IntervalConsumption",
}
_FLOWS = {"delivered": "F", "peak_demand": "F", "received": "R", "total": "F+R", "net": "F-R"}


def write_meter_read(
    meter: Meter, readings: Sequence[Reading], *, tiers: bool = True
) -> list[Xml | None]:
    """The content of a meterRead, dated by its posKWh or else its first reading.

    Where there are tier readings, the registers go in TOUReadings, with the totals as rate period
    0. Without `tiers`, the tier readings are left out instead.
    """
    by_tier = tiers and any(each.tier is not None and _fits_tier(each) for each in readings)
    tiered = [each for each in readings if by_tier and _fits_tier(each)]
    others = [
        each
        for each in readings
        if (tiers or each.tier is None) and not (by_tier and _fits_tier(each))
    ]
    time, registers = billed_registers(others or readings)
    reactive = _totals(readings).get(quantity.PEAK_DEMAND_KVAR)
    if tiered:
        time, registers = billed_registers(tiered)[0], {}
    peak = registers.get(quantity.PEAK_DEMAND_KW)
    return [
        leaf("meterNo", meter.meter_no),
        leaf("deviceID", meter.device_id),
        leaf("readingDate", time),
        leaf("posKWh", _whole(forward_energy(registers))),
        leaf("negKWh", _whole(registers.get(quantity.RECEIVED_KWH))),
        leaf("kW", peak.value if peak else None),
        leaf("kVAr", reactive.value if reactive else None),
        leaf("kWDateTime", peak.peak_at if peak else None),
        element("TOUReadings", *_rate_periods(tiered, time)) if tiered else None,
        element("readingValues", *(_reading_value(each, time) for each in others)),
    ]


def billed_registers(readings: Sequence[Reading]) -> tuple[datetime, dict[str, Reading]]:
    """The reading's date, which is its posKWh's, and the totals. Each has its own time too."""
    totals = _totals(readings)
    return (forward_energy(totals) or readings[0]).time, totals


def _totals(readings: Sequence[Reading]) -> dict[str, Reading]:
    return _known_registers([each for each in readings if each.tier is None])


def _known_registers(readings: Sequence[Reading]) -> dict[str, Reading]:
    return {r.register: r for r in readings if r.series is Series.REGISTER and r.billable}


def forward_energy(registers: dict[str, Reading]) -> Reading | None:
    """What posKWh means: F, or on a meter set up without it, F+R or F-R."""
    return next((registers[name] for name in FORWARD_ENERGY if name in registers), None)


def _whole(reading: Reading | None) -> int | None:
    """The schema allows only whole kWh. The exact value is always written beside it."""
    return None if reading is None or reading.value is None else int(reading.value)


def _reading_value(reading: Reading, time: datetime) -> Xml:
    """A missing sample point has a status and no value."""
    status = None if reading.status is Status.RECEIVED else reading.status.name.lower()
    extensions = (
        _extension("intervalSeconds", reading.seconds, "int"),
        _extension("status", status, "string"),
        *_remarks("", reading, time),
    )
    return element(
        "readingValue",
        element("extensionsList", *extensions) if any(extensions) else None,
        leaf("units", reading.unit),
        leaf("value", reading.value),
        leaf("name", READING_NAMES.get(reading.quantity, reading.quantity)),
    )


def _flow(reading: Reading) -> str | None:
    """None for a register that a unit and a flow cannot name, such as a second recording."""
    return _FLOWS.get(reading.register.removesuffix(f"_{reading.unit.lower()}"))


def _fits_tier(reading: Reading) -> bool:
    return reading.series is Series.REGISTER and reading.billable and bool(_flow(reading))


def _rate_periods(readings: Sequence[Reading], time: datetime) -> Iterator[Xml]:
    for period in sorted({each.tier or 0 for each in readings}):
        registers = _known_registers([each for each in readings if (each.tier or 0) == period])
        peak = registers.get(quantity.PEAK_DEMAND_KW)
        exact = (item for each in registers.values() for item in _tier_extensions(each, time))
        yield element(
            "TOUReading",
            element("extensionsList", *exact),
            leaf("ratePeriod", period),
            leaf("kWh", _whole(forward_energy(registers))),
            leaf("kW", peak.value if peak else None),
            leaf("kWDateTime", peak.peak_at if peak else None),
        )


def _tier_extensions(reading: Reading, time: datetime) -> Iterator[Xml | None]:
    name = f"{reading.unit} {_flow(reading)}"
    yield _extension(name, reading.value, "double")
    yield _extension(f"DemandTime {_flow(reading)}", reading.peak_at, "dateTime")
    yield from _remarks(f"{name} ", reading, time)


def _remarks(prefix: str, reading: Reading, time: datetime) -> Iterator[Xml | None]:
    yield _extension(f"{prefix}flags", " ".join(reading.flags) or None, "string")
    if reading.time != time:
        yield _extension(f"{prefix}readingDate", reading.time, "dateTime")


def _extension(name: str, value: Value | None, kind: str) -> Xml | None:
    if value is None:
        return None
    return element(
        "extensionsItem", leaf("extName", name), leaf("extValue", value), leaf("extType", kind)
    )
