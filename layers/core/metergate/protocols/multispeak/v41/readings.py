"""The MultiSpeak 4.1 `meterReading` type, and the exchange that two of them make."""

from collections.abc import Iterator, Sequence

from metergate.domain import readings as quantity
from metergate.domain.errors import InvalidError
from metergate.domain.exchanges import Exchange, FaceRead
from metergate.domain.meter_details import MeterDetails
from metergate.domain.meters import Meter
from metergate.domain.readings import Reading, Status
from metergate.protocols.multispeak.lexical import moment, number
from metergate.protocols.multispeak.meter_reads import READING_NAMES
from metergate.protocols.multispeak.meters import NAMED_REGISTERS, write_extensions
from metergate.protocols.multispeak.outages import read_meter_id
from metergate.protocols.multispeak.v41.meters import write_meter_id
from metergate.protocols.xml_reader import Node
from metergate.protocols.xml_writer import Xml, element, leaf

UOM = {same: same for same in ("kWh", "kVARh", "kVAh", "kW", "kVAR", "kVA", "V")} | {
    "count": "Counter",
    "A": "Amps",
    "Hz": "Frequency",
    "m3": "cubic meter",
    "ft3": "cubic feet",
    "gal": "US gl",
    "L": "liters",
    "therm": "Therm",
    "CCF": "ccf",
    "degC": "deg C",
}
"""Our units in the words of the schema's closed list."""

# As Eaton's Yukon names them. A tier or an interval has its own name, so none passes for a total.
_FIELD_NAMES = {
    quantity.DELIVERED_KWH: "posKWh",
    quantity.RECEIVED_KWH: "negKWh",
    quantity.PEAK_DEMAND_KW: "maxDemand",
    quantity.GAS_VOLUME: "GasVolume",
    quantity.WATER_VOLUME: "WaterVolume",
}
_REGISTERS = (
    NAMED_REGISTERS
    | {name.lower(): each for each, name in _FIELD_NAMES.items()}
    | {"poskwh": None, "kw": quantity.PEAK_DEMAND_KW}
)
_OUR_UNITS = {word.lower(): unit for unit, word in UOM.items()}


def write_meter_reading(
    meter: Meter, readings: Sequence[Reading], *, tiers: bool = True
) -> list[Xml | None]:
    """The content of a meterReading: the totals, and with `tiers` each rate period after them."""
    chosen = sorted((r for r in readings if tiers or r.tier is None), key=lambda r: r.tier or 0)
    return [
        write_meter_id(meter.meter_no),
        leaf("deviceID", meter.device_id),
        element("readingValues", *map(_reading_value, chosen)) if chosen else None,
    ]


def _reading_value(reading: Reading) -> Xml:
    """A missing sample point has a status and no value."""
    name = READING_NAMES.get(reading.quantity, reading.quantity)
    return element(
        "readingValue",
        write_extensions(
            units=None if reading.unit in UOM else reading.unit,
            intervalSeconds=reading.seconds,
            status=None if reading.status is Status.RECEIVED else reading.status.name.lower(),
            flags=" ".join(reading.flags) or None,
            DemandTime=reading.peak_at,
        ),
        leaf("units", UOM.get(reading.unit)),
        leaf("value", reading.value),
        leaf("ratePeriod", reading.tier),
        leaf("fieldName", _FIELD_NAMES.get(reading.quantity, name)),
        leaf("name", name),
        leaf("timeStamp", reading.time),
    )


def meter_in(parent: Node, reading: str) -> str | None:
    named = parent.find(reading, "meterID")
    return read_meter_id(named) or None if named else None


def read_exchange(exchange: Node) -> Exchange:
    """Only its two readings name the meters."""
    old_no, new_no = meter_in(exchange, "outMeterReading"), meter_in(exchange, "inMeterReading")
    if not (old_no and new_no):
        raise InvalidError(
            f"Missing required property {'in' if old_no else 'out'}MeterReading/meterID"
        )
    old, new = (
        list(exchange.find(f"{s}MeterReading", "readingValues") or ()) for s in ("out", "in")
    )
    # Its own timeStamp may be no more than when the paperwork was done.
    times = (each.text("timeStamp") for each in (*old, *new, exchange))
    details = MeterDetails(
        new_no,
        service_location=exchange.text("serviceLocationID"),
        since=moment(next(filter(None, times), None)),
    )
    return Exchange(old_no, details, tuple(_face_reads(old)), tuple(_face_reads(new)))


def _face_reads(values: Sequence[Node]) -> Iterator[FaceRead]:
    """A name that we do not know is passed on, to be refused if it is no register of ours."""
    for value in values:
        if (text := number(value.text("value"))) is None:
            continue
        unit = value.text("units")
        unnamed = "kw" if unit == "kW" else "consumption"
        names = [n.lower() for n in map(value.text, ("fieldName", "name")) if n] or [unnamed]
        register = next((_REGISTERS[name] for name in names if name in _REGISTERS), names[0])
        period = number(value.text("ratePeriod")) or "0"
        if period != "0" and not (register or "").startswith("tier"):
            register = f"tier{period}_{register or quantity.DELIVERED_KWH}"
        yield FaceRead(text, register, unit and _OUR_UNITS.get(unit.lower(), unit))
