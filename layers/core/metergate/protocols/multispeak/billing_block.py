"""The `formattedBlock` in which later builds take a billing cycle's readings: a row per meter."""

import re
from collections.abc import Mapping, Sequence

from metergate.domain.billing import BillingRead
from metergate.domain.errors import InvalidError
from metergate.domain.meters import Meter
from metergate.domain.numbers import plain
from metergate.domain.readings import (
    GAS_VOLUME,
    PEAK_DEMAND_KVAR,
    PEAK_DEMAND_KW,
    RECEIVED_KWH,
    WATER_VOLUME,
    Reading,
)
from metergate.domain.text import shown
from metergate.domain.times import iso
from metergate.protocols.multispeak.meter_reads import billed_registers, forward_energy
from metergate.protocols.xml_writer import Xml, element, leaf

_USUAL = {
    "meterNo": None,
    "readingDate": None,
    "posKWh": "kWh",
    "negKWh": "kWh",
    "kW": "kW",
    "kWDateTime": None,
    "volume": None,
    "volumeUnits": None,
}
_ON_REQUEST = {"kVAr": "kVAR", "kVArh": "kVARh", "kVA": "kVA", "kVAh": "kVAh", "quality": None}
_OF_A_TIER = {"posKWh": "kWh", "negKWh": "kWh", "kW": "kW", "kWDateTime": None}
_TIER_FIELD = re.compile(r"(?:tou|tier)([1-9]\d?)[_ .]?(\w+)", re.ASCII)
FIELD_NAMES = (*_USUAL, *_ON_REQUEST, "TOU")
_USUAL_TIERS = range(1, 5)
_VOLUMES = (GAS_VOLUME, WATER_VOLUME, "heat_energy")


def chosen_fields(names: Sequence[str]) -> list[str]:
    """The columns that the caller asked for, or the usual ones. TOU stands for four tiers'."""
    return list(dict.fromkeys(field for name in names for field in _fields(name))) or list(_USUAL)


def _fields(name: str) -> list[str]:
    text = name.strip().lower()
    if text == "tou":
        return [f"tou{tier}{field}" for tier in _USUAL_TIERS for field in _OF_A_TIER]
    if tiered := _TIER_FIELD.fullmatch(text):
        found = [f"tou{tiered[1]}{field}" for field in _OF_A_TIER if field.lower() == tiered[2]]
    else:
        found = [field for field in _USUAL | _ON_REQUEST if field.lower() == text]
    if not found:
        tiers = ", ".join(f"tou1{field}" for field in _OF_A_TIER)
        raise InvalidError(
            f"fieldName {shown(name)} is not one of: {', '.join(_USUAL | _ON_REQUEST)}, "
            f"TOU, or for one tier {tiers}"
        )
    return found


def unit_of(field: str) -> str | None:
    return (_USUAL | _ON_REQUEST).get(re.sub(r"^tou\d+", "", field))


def billing_cells(
    fields: Sequence[str], meter: Meter, read: BillingRead, *, tiers: bool = True
) -> list[str]:
    """Exact values. What was not read is empty, never zero."""
    cells = {"meterNo": meter.meter_no, "quality": read.quality.value}
    if read.registers:
        cells["readingDate"] = iso(billed_registers(read.registers)[0])
    for tier in {each.tier for each in read.readings if tiers or each.tier is None}:
        registers = {each.register: each for each in read.readings if each.tier == tier}
        prefix = f"tou{tier}" if tier else ""
        cells |= {prefix + field: cell for field, cell in _cells(registers).items()}
    return [cells.get(field, "") for field in fields]


def unreadable_cells(fields: Sequence[str], meter_no: str) -> list[str]:
    """The row of a meter whose stored readings cannot be opened. A block has no errorString."""
    cells = {"meterNo": meter_no, "quality": "unreadable"}
    return [cells.get(field, "") for field in fields]


def billing_row(
    fields: Sequence[str], meter: Meter, readings: Sequence[Reading], peak: Reading | None
) -> list[str]:
    """`billing_cells` of registers and a peak that the caller has chosen."""
    registers = tuple(each for each in readings if not each.is_peak)
    return billing_cells(fields, meter, BillingRead(registers, (peak,) if peak else ()))


def _cells(registers: dict[str, Reading]) -> dict[str, str]:
    peak = registers.get(PEAK_DEMAND_KW)
    volume = next((registers[name] for name in _VOLUMES if name in registers), None)
    return {
        "posKWh": _number(forward_energy(registers)),
        "negKWh": _number(registers.get(RECEIVED_KWH)),
        "kW": _number(peak),
        "kWDateTime": iso(peak.peak_at) if peak and peak.peak_at else "",
        "volume": _number(volume),
        "volumeUnits": volume.unit if volume else "",
        "kVAr": _number(registers.get(PEAK_DEMAND_KVAR)),
        "kVArh": _number(registers.get("delivered_kvarh") or registers.get("total_kvarh")),
        "kVA": _number(registers.get("peak_demand_kva")),
        "kVAh": _number(registers.get("delivered_kvah") or registers.get("total_kvah")),
    }


def write_block(fields: Sequence[str], rows: Sequence[Sequence[str]]) -> Xml:
    return element("formattedBlock", *block_content({each: unit_of(each) for each in fields}, rows))


def block_content(
    units: Mapping[str, str | None], rows: Sequence[Sequence[str]]
) -> list[Xml | None]:
    """`units` has the columns in order."""
    # The format has no quoting. A meter number may hold a comma, but never a tab.
    separator = "\t" if any("," in cell for row in rows for cell in row) else ","
    syntax = (
        element(
            "syntaxItem",
            leaf("fieldName", field),
            leaf("position", position),
            leaf("uom", unit),
        )
        for position, (field, unit) in enumerate(units.items())
    )
    return [
        leaf("separator", separator),
        leaf("contentNounType", "meterRead"),
        element("valSyntax", *syntax),
        element("valueList", *(leaf("val", separator.join(row)) for row in rows)),
    ]


def _number(reading: Reading | None) -> str:
    return "" if reading is None or reading.value is None else plain(reading.value)
