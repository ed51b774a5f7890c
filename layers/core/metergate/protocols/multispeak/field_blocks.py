"""A `formattedBlock` of any readings, whose columns a reading type or field names choose.

It has the columns of the billing block, and a few more.
"""

from collections.abc import Mapping, Sequence

from metergate.domain import readings as quantity
from metergate.domain.billing import BillingRead
from metergate.domain.errors import InvalidError
from metergate.domain.meters import Meter
from metergate.domain.notifications import ReadResult
from metergate.domain.numbers import plain
from metergate.domain.readings import Reading, Series, interval_of, snapshot_of
from metergate.domain.settings import Settings
from metergate.domain.text import shown
from metergate.domain.times import iso
from metergate.protocols.multispeak import billing_block
from metergate.protocols.multispeak.calls import SoapRequest
from metergate.protocols.multispeak.envelope import Edition
from metergate.protocols.xml_writer import Xml, element, leaf

# Each column's unit, its series, and the quantities that may fill it.
_MORE: dict[str, tuple[str | None, Series, tuple[str, ...]]] = {
    "maxDemand": ("kW", Series.REGISTER, (quantity.PEAK_DEMAND_KW,)),
    "GasVolume": (None, Series.REGISTER, (quantity.GAS_VOLUME,)),
    "WaterVolume": (None, Series.REGISTER, (quantity.WATER_VOLUME,)),
    "voltage": ("V", Series.SNAPSHOT, (snapshot_of("voltage"), snapshot_of("voltage_a"))),
    "intervalPosKWh": ("kWh", Series.INTERVAL, (interval_of(quantity.DELIVERED_KWH),)),
    "intervalNegKWh": ("kWh", Series.INTERVAL, (interval_of(quantity.RECEIVED_KWH),)),
    "intervalVolume": (
        None,
        Series.INTERVAL,
        (interval_of(quantity.GAS_VOLUME), interval_of(quantity.WATER_VOLUME)),
    ),
    "intervalSeconds": (None, Series.INTERVAL, ()),
}
_LABELS = ("meterNo", "readingDate", "volumeUnits", "quality")

FIELD_NAMES = (*billing_block.FIELD_NAMES, *_MORE)
READING_TYPES = {
    "Register": billing_block.chosen_fields([]),
    "TOU": ["meterNo", "readingDate", "posKWh", "TOU"],
    "Load": ["meterNo", "readingDate", "kW", "kVAr", "kVA", "voltage"],
    "Interval": [
        *("meterNo", "readingDate", "intervalSeconds"),
        *("intervalPosKWh", "intervalNegKWh", "intervalVolume", "volumeUnits"),
    ],
}


def columns(reading_type: str | None, names: Sequence[str]) -> list[str]:
    """Those named, or else the reading type's. A row always says whose it is, and of when."""
    types = {name.lower(): fields for name, fields in READING_TYPES.items()}
    if (usual := types.get((reading_type or "Register").lower())) is None:
        raise InvalidError(
            f"Unsupported reading type {shown(reading_type or '')}. "
            f"There are: {', '.join(READING_TYPES)}"
        )
    more = {name.lower(): name for name in _MORE}
    chosen = []
    for name in names or usual:
        try:
            known = more.get(name.lower())
            chosen += [known] if known else billing_block.chosen_fields([name])
        except InvalidError:
            raise InvalidError(
                f"fieldName {shown(name)} is not one of: {', '.join(FIELD_NAMES)}"
            ) from None
    missing = [each for each in ("meterNo", "readingDate") if each not in chosen]
    return list(dict.fromkeys(missing + chosen))


def series_of(fields: Sequence[str]) -> set[Series]:
    data = (each for each in fields if each not in _LABELS)
    return {_MORE[each][1] if each in _MORE else Series.REGISTER for each in data} or {
        Series.REGISTER
    }


def row(
    fields: Sequence[str], meter: Meter, readings: Sequence[Reading], *, tiers: bool
) -> list[str] | None:
    """None if the readings are of no series that the columns show."""
    wanted = series_of(fields)
    if not (readings := [each for each in readings if each.series in wanted]):
        return None
    registers = [each for each in readings if each.series is Series.REGISTER]
    read = BillingRead(
        tuple(each for each in registers if each.billable and not each.is_peak),
        tuple(each for each in registers if each.billable and each.is_peak),
        tuple(each for each in registers if not each.billable),
    )
    cells = dict(
        zip(fields, billing_block.billing_cells(fields, meter, read, tiers=tiers), strict=True)
    )
    counted = [*read.readings, *(each for each in readings if each.series is not Series.REGISTER)]
    values = {each.quantity: each for each in counted if each.value is not None}
    for field, (_, _, names) in _MORE.items():
        found = next((values[name] for name in names if name in values), None)
        if found and found.value is not None:
            cells[field] = plain(found.value)
            if field == "intervalVolume":
                cells["volumeUnits"] = found.unit
    cells["intervalSeconds"] = next((str(each.seconds) for each in readings if each.seconds), "")
    cells["readingDate"] = cells["readingDate"] or iso(readings[0].time)
    return [cells[field] for field in fields]


def content(fields: Sequence[str], rows: Sequence[Sequence[str]]) -> list[Xml | None]:
    units = {f: _MORE[f][0] if f in _MORE else billing_block.unit_of(f) for f in fields}
    return billing_block.block_content(units, rows)


def write_block_notification(
    results: Mapping[str, ReadResult], transaction_id: str | None, settings: Settings
) -> SoapRequest:
    """The answer to one meter's read. A read that failed has a row with only the meter's number."""
    [result] = results.values()
    meter, fields = result.meter, result.fields
    cells = row(fields, meter, result.readings, tiers=meter.is_billed_by_tier(settings))
    cells = cells or [meter.meter_no if field == "meterNo" else "" for field in fields]
    parameters = (
        element("changedMeterReads", *content(fields, [cells])),
        leaf("transactionID", transaction_id),
        leaf("errorString", result.error),
    )
    return SoapRequest("FormattedBlockNotification", parameters, Edition(result.asked_in))
