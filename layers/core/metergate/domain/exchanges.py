"""A meter exchange: one meter comes out of a socket, and another goes in."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

from metergate.domain.errors import InvalidError
from metergate.domain.esm.measures import UNITS
from metergate.domain.frozen import frozen
from metergate.domain.meter_details import MeterDetails
from metergate.domain.meters import Lifecycle, Meter, ServiceType
from metergate.domain.numbers import plain
from metergate.domain.readings import (
    DELIVERED_KWH,
    ENTERED,
    GAS_VOLUME,
    WATER_VOLUME,
    Reading,
    Series,
)
from metergate.domain.text import shown

MAX_FACE_READS = 32

_ONE_REQUEST = timedelta(milliseconds=100)
_MAIN_REGISTER = {
    ServiceType.ELECTRIC: DELIVERED_KWH,
    ServiceType.GAS: GAS_VOLUME,
    ServiceType.WATER: WATER_VOLUME,
    ServiceType.HEATING: "heat_energy",
}
_REGISTER = re.compile(
    r"(?:tier([1-9]\d?)_)?"
    r"(?:(?:delivered|received|net|total)_(kwh|kvarh|kvah)|peak_demand_(kw|kvar|kva)"
    r"|gas_volume|(?:reverse_)?water_volume|heat_energy)"
)
_UNITS = {unit.casefold(): unit for unit in UNITS}


@frozen
class FaceRead:
    """One register as the installer wrote it down, still unchecked."""

    value: str
    quantity: str | None = None
    """None is the meter's main register."""
    unit: str | None = None


@frozen
class Exchange:
    old_meter_no: str
    new: MeterDetails
    """Its `since` is the time of the exchange."""
    closing: tuple[FaceRead, ...] = ()
    opening: tuple[FaceRead, ...] = ()


def successor(old: Meter, new: Meter, now: datetime) -> Meter:
    """The new meter installed in the old one's place. What it has of its own, it keeps."""
    stated = new.service_type_is_stated
    return replace(
        new.installed(now),
        service_location=old.service_location,
        logical_state=old.logical_state,
        protected=old.protected or new.protected,
        moved_out_at=old.moved_out_at,
        account_number=old.account_number,
        planned_outages=old.planned_outages,
        time_zone=old.time_zone or new.time_zone,
        rate_code=new.rate_code or old.rate_code,
        multiplier=new.multiplier or old.multiplier,
        demand_multiplier=new.demand_multiplier or old.demand_multiplier,
        service_type=new.service_type if stated else old.service_type,
        service_type_is_stated=stated or old.service_type_is_stated,
    )


def succeeds(new: Meter, old: Meter) -> bool:
    """Whether the one meter is installed in the place of the other, since its removal."""
    if not (old.installations and new.installed_at and old.lifecycle is Lifecycle.INVENTORY):
        return False
    last = old.installations[-1]
    is_then = last.until is not None and abs(last.until - new.installed_at) < _ONE_REQUEST
    return is_then and last.location in (None, new.installation_history[-1].location)


def is_face_register(quantity: str) -> bool:
    return bool(_REGISTER.fullmatch(quantity))


def entered_reads(
    reads: Sequence[FaceRead], meter: Meter, known: Sequence[Reading], time: datetime
) -> tuple[Reading, ...]:
    """`known` are readings that show the units of the meter's registers."""
    if len(reads) > MAX_FACE_READS:
        raise InvalidError(f"A read may have at most {MAX_FACE_READS} registers")
    found = [_checked(read, meter, known, time) for read in reads]
    if len({each.quantity for each in found}) < len(found):
        raise InvalidError("A read gives one register twice")
    return tuple(found)


def _checked(read: FaceRead, meter: Meter, known: Sequence[Reading], time: datetime) -> Reading:
    quantity = (read.quantity or _MAIN_REGISTER[meter.service_type]).strip().lower()
    register = _REGISTER.fullmatch(quantity)
    if register is None:
        raise InvalidError(
            f"{shown(quantity)} is not a register such as delivered_kwh, received_kwh, "
            "tier1_delivered_kwh, peak_demand_kw, gas_volume or water_volume"
        )
    sign = "-?" if "net_" in quantity else ""
    if not re.fullmatch(rf"{sign}[0-9]{{1,20}}(\.[0-9]{{0,12}})?", read.value.strip()):
        raise InvalidError(f"The read {shown(read.value)} must be a number such as 41300.5")
    own = register[2] or register[3]
    usual = own or next((each.unit for each in known if each.quantity == quantity), None)
    unit = _UNITS.get((read.unit or usual or "").strip().casefold())
    if unit is None or (own and unit.casefold() != own):
        choices = _UNITS[own] if own else "m3, ft3, gal, L, therm or CCF"
        raise InvalidError(f"The read of {quantity} needs its unit: {choices}")
    value, tier = Decimal(plain(Decimal(read.value))), int(register[1] or 0) or None
    return Reading(Series.REGISTER, quantity, time, value, unit, flags=(ENTERED,), tier=tier)
