"""The words that people read in place of the API's names."""

import re

_SOURCES = {
    "delivered": "energy delivered",
    "received": "energy received",
    "net": "net energy",
    "total": "total energy",
    "gas_volume": "gas",
    "water_volume": "water",
    "reverse_water_volume": "water returned",
    "heat_energy": "heat",
}
_KINDS = {"kvarh": "reactive", "kvah": "apparent", "kvar": "reactive", "kva": "apparent"}
_QUANTITY = re.compile(
    r"(interval_)?(?:tier(\d+)_)?(.+?)(?:_(kwh|kvarh|kvah|kw|kvar|kva))?(?:_set(\d+))?(?:_ch(\d+))?",
    re.DOTALL,
)
_FIELDS = {
    "meter_no": "Meter number",
    "transponder_id": "Radio",
    "service_location": "Location",
    "address1": "Address",
    "address2": "Address, second line",
    "zip": "Postal code",
    "since": "Installed on",
    "has_switch": "Has a switch",
}


def quantity(name: str) -> str:
    """For tier2_delivered_kwh, "Energy delivered, tier 2"."""
    if (parts := _QUANTITY.fullmatch(name)) is None:
        return name
    interval, tier, source, unit, data_set, channel = parts.groups()
    noun = f"{_KINDS.get(unit, '')} {_SOURCES.get(source, source.replace('_', ' '))}".strip()
    notes = [
        tier and f"tier {tier}",
        data_set and f"data set {data_set}",
        channel and f"channel {channel}",
        interval and "per interval",
    ]
    return ", ".join([noun.capitalize(), *filter(None, notes)])


def field(name: str) -> str:
    """A setting's name, which has capitals or dots, stays as it is."""
    is_plain = re.fullmatch("[a-z0-9_]+", name)
    return _FIELDS.get(name, name.replace("_", " ").capitalize() if is_plain else name)
