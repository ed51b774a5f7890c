"""The MultiSpeak 3.0 `meter` type, using only what build j has."""

from decimal import Decimal

from metergate.domain.errors import InvalidError
from metergate.domain.exchanges import Exchange, FaceRead
from metergate.domain.meter_details import MeterDetails
from metergate.domain.meters import Lifecycle, Meter, ServiceType
from metergate.domain.readings import PEAK_DEMAND_KW, RECEIVED_KWH
from metergate.protocols.multispeak.lexical import moment, number, one_line
from metergate.protocols.xml_reader import Node
from metergate.protocols.xml_writer import Value, Xml, element, leaf

_REGISTERS: dict[str, str | None] = {"posKWh": None, "negKWh": RECEIVED_KWH, "kW": PEAK_DEMAND_KW}
"""None is the meter's main register: a CIS has only posKWh for a water meter's too."""
NAMED_REGISTERS = {
    "consumption": None,
    "uncorrgasvol": None,
    "reverse": RECEIVED_KWH,
    "demand": PEAK_DEMAND_KW,
}


def read_meter(meter: Node) -> MeterDetails:
    return MeterDetails(
        meter_no=meter.text("meterNo"),
        transponder_id=meter.text("nameplate", "transponderID"),
        service_location=meter.text("utilityInfo", "servLoc"),
        account_number=meter.text("utilityInfo", "accountNumber"),
        rate_code=meter.text("deviceClass"),
        dials=number(meter.text("nameplate", "dials")),
        form=one_line(meter.text("nameplate", "form")) or None,
        amr_type=meter.text("AMRType"),
        service_type=_service_type(meter),
        multiplier=factor(meter.text("nameplate", "multiplier") or extension(meter, "multiplier")),
        demand_multiplier=factor(meter.text("nameplate", "demandMult")),
        since=moment(meter.text("inServiceDate")),
        until=moment(meter.text("outServiceDate")),
    )


def _service_type(meter: Node) -> str | None:
    """3.0 has no element for it, so it is an extension, or a meterType that names a service."""
    stated = extension(meter, "serviceType") or meter.text("serviceType")
    meter_type = (meter.text("meterType") or "").capitalize()
    return stated or (meter_type if meter_type in list(ServiceType) else None)


def extension(parent: Node, name: str) -> str | None:
    items = parent.find("extensionsList") or ()
    named = (each for each in items if (each.text("extName") or "").lower() == name.lower())
    return next((each.text("extValue") for each in named), None)


def factor(text: str | None) -> str | None:
    """A toolkit writes 0 for a number that was never set."""
    return None if number(text) == "0" else number(text)


def read_exchange(exchange: Node) -> Exchange:
    """Only its two reads name the meters."""
    old, new = exchange.find("outMeterRead"), exchange.find("inMeterRead")
    old_no, new_no = (each and each.text("meterNo") for each in (old, new))
    if not (old and new and old_no and new_no):
        raise InvalidError(
            f"Missing required property {'inMeterRead' if old_no else 'outMeterRead'}/meterNo"
        )
    location = exchange.find("serviceLocation")
    details = MeterDetails(
        new_no,
        service_location=location.attribute("objectID") if location else None,
        since=moment(old.text("readingDate") or new.text("readingDate")),
    )
    return Exchange(old_no, details, _face_reads(old), _face_reads(new))


def _face_reads(read: Node) -> tuple[FaceRead, ...]:
    """The exact readingValues go before the whole kWh of posKWh and negKWh."""
    found = {
        quantity: FaceRead(text, quantity)
        for name, quantity in _REGISTERS.items()
        if (text := number(read.text(name)))
    }
    for value in read.find("readingValues") or ():
        text, unit = number(value.text("value")), value.text("units")
        quantity = NAMED_REGISTERS.get((value.text("name") or "consumption").lower(), "")
        if text and quantity != "":
            found[quantity] = FaceRead(text, quantity, unit)
    return tuple(found.values())


def write_meter(meter: Meter, amr_type: str) -> Xml:
    location = leaf("servLoc", meter.service_location)
    return element(
        "meter",
        _own(meter),
        leaf("deviceClass", meter.rate_code),
        leaf("inServiceDate", meter.installed_at if meter.lifecycle is Lifecycle.INSTALL else None),
        leaf("meterNo", meter.meter_no),
        leaf("AMRType", amr_type),
        element(
            "nameplate",
            leaf("dials", meter.dials),
            leaf("form", meter.form),
            leaf("multiplier", meter.multiplier if _is_whole(meter.multiplier) else None),
            leaf("demandMult", meter.demand_multiplier),
            leaf("transponderID", meter.device_id),
        ),
        location and element("utilityInfo", location),
        objectID=meter.meter_no,
        utility=meter.tenant,
    )


def _is_whole(number: Decimal | None) -> bool:
    return number is None or number == int(number)


def _own(meter: Meter) -> Xml | None:
    """What the schema has no room for. Its multiplier is a whole number."""
    is_default = meter.service_type is ServiceType.ELECTRIC
    return write_extensions(
        serviceType=None if is_default else meter.service_type,
        multiplier=None if _is_whole(meter.multiplier) else meter.multiplier,
    )


def write_extensions(**values: Value | None) -> Xml | None:
    items = [
        element("extensionsItem", leaf("extName", name), leaf("extValue", value))
        for name, value in values.items()
        if value is not None
    ]
    return element("extensionsList", *items) if items else None
