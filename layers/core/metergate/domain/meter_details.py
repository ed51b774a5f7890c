"""What a CIS or an operator says about a meter, and the checks that it must pass."""

import re
from dataclasses import replace
from datetime import datetime
from typing import Any

from metergate.domain.devices import RADIO, DeviceRef, radio_ref
from metergate.domain.errors import InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.installations import checked_multiplier
from metergate.domain.locations import checked_location_id
from metergate.domain.meters import (
    MAX_FIELD_LENGTH,
    MAX_METER_NO_LENGTH,
    Meter,
    ServiceType,
    meter_not_found,
)
from metergate.domain.settings import Settings
from metergate.domain.settings import meters as setting
from metergate.domain.text import checked_text, member_named, shown
from metergate.domain.times import checked_zone


@frozen
class MeterDetails:
    """What a CIS or an operator says about a meter, still unchecked. None says nothing."""

    meter_no: str | None = None
    transponder_id: str | None = None
    service_type: str | None = None
    service_location: str | None = None
    rate_code: str | None = None
    dials: str | int | None = None
    form: str | None = None
    time_zone: str | None = None
    amr_type: str | None = None
    """Whose network the CIS takes the meter to be on. It is not stored."""
    multiplier: str | None = None
    demand_multiplier: str | None = None
    since: str | None = None
    """When it was installed, or when these details took effect."""
    until: str | None = None
    """When it was removed."""
    clear: tuple[str, ...] = ()
    """The fields to empty."""
    has_switch: bool | None = None
    protected: bool | None = None
    """Only an operator says this, never a CIS."""
    account_number: str | None = None


CLEARABLE = (
    "transponder_id",
    "gateway",
    "service_type",
    "service_location",
    "rate_code",
    "dials",
    "form",
    "time_zone",
    "multiplier",
    "demand_multiplier",
    "account_number",
)


def new_meter(meter_no: str | None, settings: Settings) -> Meter:
    if not meter_no or not meter_no.strip():
        raise InvalidError("Missing required property meterNo")
    try:
        meter_no = checked_text("meterNo", meter_no, MAX_METER_NO_LENGTH)
    except InvalidError as error:
        raise InvalidError(f"Invalid data for meter. {error}") from None
    if meter_no in (".", ".."):  # no URL can name it
        raise InvalidError(f"Invalid data for meter. meterNo {shown(meter_no)} is only dots")
    if re.search(r"\s", meter_no) and not settings[setting.ALLOW_SPACES]:
        raise InvalidError(f"Spaces are not allowed in meter serial number. {shown(meter_no)}")
    return Meter(settings.tenant, meter_no)


def added_by_cis(
    known: Meter | None, details: MeterDetails, settings: Settings, now: datetime
) -> Meter:
    """MeterAddNotification: install an inventoried meter, or where allowed, a new one."""
    meter = known or new_meter(details.meter_no, settings)
    if known is None and not settings[setting.BYPASS_INVENTORY]:
        raise meter_not_found(meter.meter_no)
    if known is None and not details.transponder_id:
        raise InvalidError(
            f"Missing FlexNetRadioID. Meter {shown(meter.meter_no)} is new, "
            "so it needs nameplate/transponderID, or in MultiSpeak 4.1 meterCommAddress"
        )
    return with_details(meter.installed(now), details, settings, new_radio=True)


def with_details(
    meter: Meter, details: MeterDetails, settings: Settings, *, new_radio: bool = False
) -> Meter:
    """The meter with every given detail applied. One invalid detail refuses them all.

    Without `new_radio`, a transponder other than the meter's is taken for a typing slip.
    """
    changes = _cleared(details)
    if details.service_location and details.service_location.strip():
        changes["service_location"] = checked_location_id(details.service_location)
    listed = settings[setting.RATE_CODES]
    valid = listed + settings[setting.TOU_RATE_CODES]
    if details.rate_code and listed and details.rate_code.strip() not in valid:
        raise InvalidError(f"Invalid rate code {shown(details.rate_code)}")
    try:
        changes |= _checked_radio(meter, details, settings, new_radio)
        changes |= _checked_fields(details, settings)
    except InvalidError as error:
        raise InvalidError(f"Invalid data for meter. {error}") from None
    return replace(meter, **changes)


def _cleared(details: MeterDetails) -> dict[str, Any]:
    for name in details.clear:
        if name not in CLEARABLE:
            raise InvalidError(f"clear: {shown(name)} is not one of: {', '.join(CLEARABLE)}")
        if getattr(details, name, None) not in (None, ""):
            raise InvalidError(f"{name} cannot be both set and cleared")
    fields: dict[str, Any] = dict.fromkeys(details.clear)
    if "service_type" in fields:
        fields |= {"service_type": ServiceType.ELECTRIC, "service_type_is_stated": False}
    return fields


def checked_transponder(text: str, settings: Settings) -> DeviceRef:
    return radio_ref(_whole("transponderID", text, settings[setting.MAX_TRANSPONDER_ID]))


def _checked_radio(
    meter: Meter, details: MeterDetails, settings: Settings, new_radio: bool
) -> dict[str, str]:
    given = (details.transponder_id or "").strip()
    # A CIS is told a gateway's address as the transponderID, and may send it back.
    known = {
        each.device.id.casefold() for each in meter.device_history if each.device.kind != RADIO
    }
    if not details.transponder_id or given.casefold() in known:
        return {}
    if checked_transponder(given, settings) == meter.device_of(RADIO):
        return {}
    if meter.transponder_id and not new_radio:
        raise InvalidError(
            f"transponderID {shown(given)} is not the meter's {shown(meter.transponder_id)}"
        )
    return {"transponder_id": given}


def _checked_fields(details: MeterDetails, settings: Settings) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if details.dials not in (None, ""):
        fields["dials"] = _whole("dials", str(details.dials), settings[setting.MAX_DIALS])
    if details.service_type:
        fields["service_type"] = member_named(ServiceType, "service type", details.service_type)
        fields["service_type_is_stated"] = True
    for name in ("multiplier", "demand_multiplier"):
        if (text := getattr(details, name)) and text.strip():
            fields[name] = checked_multiplier(name.replace("_", " "), text)
    for name in ("has_switch", "protected"):
        if (flag := getattr(details, name)) is not None:
            fields[name] = flag
    if details.time_zone:
        fields["time_zone"] = checked_zone(details.time_zone)
    for name in ("rate_code", "form", "account_number"):
        if text := getattr(details, name):
            fields[name] = checked_text(name.replace("_", " "), text, MAX_FIELD_LENGTH)
    return fields


def _whole(what: str, text: str, maximum: int) -> int:
    if not re.fullmatch(r"[0-9]{1,20}", text.strip()) or int(text) > maximum:
        raise InvalidError(f"{what} {shown(text)} must be a whole number from 0 to {maximum}")
    return int(text)
