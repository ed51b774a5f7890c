"""The fragments that hold readings."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction

from metergate.domain.errors import InvalidError
from metergate.domain.gateway_commands import EPOCH
from metergate.domain.gateway_uploads import Clock, ProfileData, Sample
from metergate.domain.gateways import Scale
from metergate.domain.numbers import to_decimal
from metergate.domain.readings import (
    DELIVERED_KWH,
    DEMAND_KW,
    PRICE,
    RECEIVED_KWH,
    Reading,
    Series,
)
from metergate.domain.text import shown
from metergate.domain.times import iso
from metergate.protocols.eagle.fragment import NO_METER, Fragment

METER_MAC = ("MeterMacId", "HardwareAddress", "subdeviceGuid")
MAX_AHEAD = timedelta(days=1)

_CLOCK_WAS_SET = EPOCH + timedelta(days=366)
_NO_DEMAND = (0x800000, 0xFF800000, 0x80000000)
_NO_SUMMATION = (2**48 - 1, 2**64 - 1)
_NO_PRICE = 0xFFFFFFFF
_NO_INTERVAL = 0xFFFFFF
_COUNTERS = {
    DELIVERED_KWH: ("SummationDelivered", "CurrentSummationDelivered"),
    RECEIVED_KWH: ("SummationReceived", "CurrentSummationReceived"),
}
_PER_KILO = {"kw": 1, "kwh": 1, "w": 1000, "wh": 1000}
# ISO 4217, for the markets with Zigbee meters. Any other currency keeps its number.
_CURRENCIES = {
    36: "AUD",
    124: "CAD",
    484: "MXN",
    554: "NZD",
    826: "GBP",
    840: "USD",
    978: "EUR",
}
_PERIOD_SECONDS = (86_400, 3600, 1800, 900, 600, 450, 300, 150)
_PROFILE_STATUSES = (
    "Success",
    "Undefined interval channel",
    "Interval channel not supported",
    "Invalid end time",
    "More periods requested than can be returned",
    "No intervals for the requested time",
)


def demand(fragment: Fragment, now: datetime) -> Iterator[Sample]:
    names = ("Demand", "InstantaneousDemand")
    if fragment.scaled:
        value = _prescaled(fragment, names, no_reading=-0x800000)
        value = value and _unwrapped(value, _prescale(fragment))
    else:
        counts = _signed_demand(fragment)
        value = None if counts is None else counts * Fraction(*_scale(fragment))
    if value is None or fragment.mac(*METER_MAC) == NO_METER:
        return
    time = _meter_time(fragment, "TimeStamp", now)
    if time or value:  # with neither, nothing has been read from the meter yet
        reading = Reading(Series.DEMAND, DEMAND_KW, time or now, to_decimal(value), "kW")
        yield Sample(fragment.mac(*METER_MAC), reading, Clock.METER if time else Clock.NONE)


def _unwrapped(kilowatts: Fraction, scale: Fraction) -> Fraction | None:
    """Some firmware scales the 32 bits of an export as if they had no sign."""
    counts = round(kilowatts / scale)
    if counts in _NO_DEMAND[1:]:
        return None
    return (counts - 2**32) * scale if 2**32 - 2**23 < counts < 2**32 else kilowatts


def _signed_demand(fragment: Fragment) -> int | None:
    text, number = _required(fragment, "Demand"), fragment.integer("Demand") or 0
    if number >> 32 == 0xFFFFFFFF:
        number &= 0xFFFFFFFF
    if not -(2**31) <= number < 2**32:
        raise InvalidError(f"Demand {shown(text)} does not fit in 32 bits")
    if number in _NO_DEMAND or number == -0x800000:
        return None
    # The manual says 24 bits, but real devices extend the sign of an export to 32.
    bits = 24 if "x" in text.lower() and len(text) <= len("0xffffff") else 32
    return number - 2**bits if number >= 2 ** (bits - 1) else number


def summation(fragment: Fragment, now: datetime) -> Iterator[Sample]:
    if fragment.mac(*METER_MAC) == NO_METER:
        return
    _required(fragment, *_COUNTERS[DELIVERED_KWH], *_COUNTERS[RECEIVED_KWH])
    values = {
        quantity: _counter(fragment, names)
        for quantity, names in _COUNTERS.items()
        if fragment.raw(*names)
    }
    if values.get(DELIVERED_KWH) == 0 and not values.get(RECEIVED_KWH):
        return  # both counters read zero for some minutes after a reboot
    time = _meter_time(fragment, "TimeStamp", now)
    scale = Scale(*_scale(fragment), time) if time and not fragment.scaled else None
    for quantity, value in values.items():
        if value is not None:
            reading = Reading(Series.REGISTER, quantity, time or now, to_decimal(value), "kWh")
            clock = Clock.METER if time else Clock.NONE
            yield Sample(fragment.mac(*METER_MAC), reading, clock, scale)


def _counter(fragment: Fragment, names: tuple[str, ...]) -> Fraction | None:
    if fragment.scaled:
        value = _prescaled(fragment, names, no_reading=_NO_SUMMATION[0])
        if value is not None and value < 0:
            raise InvalidError(f"{names[0]} is negative")
        return value
    if fragment.integer(*names) in _NO_SUMMATION:
        return None
    return (fragment.unsigned(*names, bits=48) or 0) * Fraction(*_scale(fragment))


def price(fragment: Fragment, now: datetime) -> Iterator[Sample]:
    _required(fragment, "Price")
    value = _scaled_price(fragment) if fragment.scaled else _raw_price(fragment)
    if value is None or fragment.mac(*METER_MAC) == NO_METER:
        return
    tier = fragment.unsigned("Tier", "PriceTier", bits=8) or None
    label = fragment.text("RateLabel", "PriceRateLabel", "TierLabel", "PriceTierLabel")
    if not (value or tier or label):
        return  # a zero with a tier or a label is a free period; without, no price is set
    if fragment.scaled:
        time, clock = fragment.time("TimeStamp"), Clock.GATEWAY
    else:
        time, clock = _meter_time(fragment, "TimeStamp", now), Clock.METER
    unit = f"{_currency(fragment)}/kWh"
    reading = Reading(
        Series.PRICE, PRICE, time or now, to_decimal(value), unit, tier=tier, label=label
    )
    yield Sample(fragment.mac(*METER_MAC), reading, clock if time else Clock.NONE)


def _raw_price(fragment: Fragment) -> Fraction | None:
    if (counts := fragment.unsigned("Price") or 0) == _NO_PRICE:
        return None
    if not counts:
        return Fraction(0)
    _required(fragment, "TrailingDigits")
    return Fraction(counts, 10 ** (fragment.unsigned("TrailingDigits", bits=4) or 0))


def _scaled_price(fragment: Fragment) -> Fraction | None:
    value = fragment.decimal("Price")
    if value is None or any(value == Decimal(_NO_PRICE).scaleb(-digits) for digits in range(16)):
        return None
    return Fraction(value)


def _currency(fragment: Fragment) -> str:
    names = ("Currency", "PriceCurrency")
    text = fragment.raw(*names) or ""
    if len(text) == 3 and text.isascii() and text.isalpha():
        return text.upper()
    number = fragment.unsigned(*names, bits=16) or 0
    # XXX is the standard's own code for "no currency".
    return _CURRENCIES.get(number, f"{number:03}" if 0 < number < 999 else "XXX")


def profile(fragment: Fragment, now: datetime) -> Iterator[ProfileData]:
    meter_mac, code = fragment.mac(*METER_MAC), fragment.unsigned("Status") or 0
    status = _PROFILE_STATUSES[code] if code < len(_PROFILE_STATUSES) else f"Status {code}"
    delivered = fragment.unsigned("NumberOfPeriodsDelivered", bits=8)
    slots = range(1, 13)[:delivered] if code in (0, 4) and meter_mac != NO_METER else ()
    raw = (fragment.unsigned(f"IntervalData{slot}") for slot in slots)
    counts = tuple(None if count is None or count >= _NO_INTERVAL else count for count in raw)
    if all(count is None for count in counts):
        yield ProfileData(None, status)
        return
    if (end := _meter_time(fragment, "EndTime", now)) is None:
        raise InvalidError("EndTime is unknown, so the intervals cannot be placed")
    _required(fragment, "ProfileIntervalPeriod")
    seconds = _PERIOD_SECONDS[fragment.unsigned("ProfileIntervalPeriod", bits=3) or 0]
    yield ProfileData(meter_mac, status, end, seconds, counts)


def _required(fragment: Fragment, *names: str) -> str:
    if (text := fragment.raw(*names)) is None:
        raise InvalidError(f"{names[0]} is missing")
    return text


def _scale(fragment: Fragment) -> tuple[int, int]:
    # Zigbee's 0x80 is kW and kWh again, for a display in binary-coded decimal.
    if (unit := fragment.unsigned("UnitOfMeasure")) not in (None, 0x00, 0x80):
        raise InvalidError(f"UnitOfMeasure {unit} is not kW and kWh")
    _required(fragment, "Divisor")  # to assume 1 would be wrong a thousandfold
    return fragment.unsigned("Multiplier") or 1, fragment.unsigned("Divisor") or 1


def _prescaled(fragment: Fragment, names: tuple[str, ...], no_reading: int) -> Fraction | None:
    """A value in kW or kWh. The device scales the meter's no-reading marker like any number."""
    _required(fragment, *names)
    if (value := fragment.decimal(*names)) is None:
        return None
    units = fragment.raw(*(f"{name}.units" for name in names), "units") or "kW"
    if units.lower() not in _PER_KILO:
        raise InvalidError(f"units {shown(units)} are not kW or kWh")
    kilo = Fraction(value) / _PER_KILO[units.lower()]
    scale = _prescale(fragment)
    # On the device it has passed through a double, so its last digits are not to be trusted.
    return None if abs(kilo / scale / no_reading - 1) < Fraction(1, 10**12) else kilo


def _prescale(fragment: Fragment) -> Fraction:
    return Fraction(fragment.unsigned("Multiplier") or 1, fragment.unsigned("Divisor") or 1000)


def _meter_time(fragment: Fragment, name: str, now: datetime) -> datetime | None:
    time = fragment.time(name)
    if time and time > now + MAX_AHEAD:  # a smaller lead is stored, with a flag
        raise InvalidError(f"{name} {iso(time)} is in the future")
    if time and time < _CLOCK_WAS_SET:
        raise InvalidError(f"{name} {iso(time)} is from a clock that was never set")
    return time
