"""The forms that add, change, exchange, remove and switch a meter."""

from typing import Any
from urllib.parse import unquote

from metergate.domain.access import Permission
from metergate.domain.errors import InvalidError
from metergate.domain.meters import ServiceType
from metergate.domain.switching import SwitchOutcome
from metergate.web.api.context import authorize
from metergate.web.api.routes import meter_shop, meters, switching
from metergate.web.console.pages.meters import about, warnings
from metergate.web.console.visit import PageRequest, View, permitted

_TEXTS = (
    *("service_location", "account_number", "multiplier", "demand_multiplier"),
    *("service_type", "rate_code", "dials", "form", "time_zone"),
)
_SWITCHES = ("has_switch", "protected")
_SHOP = (Permission.ADD_METER, Permission.UPDATE_METER)


def new(visit: PageRequest) -> View:
    authorize(visit.tenant, Permission.ADD_METER)
    return View("new_meter", {"services": ServiceType})


def add(visit: PageRequest) -> str:
    authorize(visit.tenant, Permission.ADD_METER)
    given = visit.given("meter_no", "transponder_id", "since", *_TEXTS)
    body = meters.NewMeter.model_validate(given | {"install": bool(visit.text("install"))})
    return visit.address("meters", meters.create_meter(visit.tenant, body).meter_no)


def edit(visit: PageRequest, meter_no: str) -> View:
    authorize(visit.tenant, Permission.UPDATE_METER)
    return View("meter_edit", about(visit, meter_no) | {"services": ServiceType})


def change(visit: PageRequest, meter_no: str) -> str:
    """Only what was changed on the form is sent, so a colleague's change to the rest stays."""
    authorize(visit.tenant, Permission.UPDATE_METER)
    changed = [n for n in (*_TEXTS, *_SWITCHES) if visit.text(n) != visit.text(f"was_{n}")]
    fields: dict[str, Any] = visit.given("since", *changed)
    fields |= {name: bool(visit.text(name)) for name in _SWITCHES if name in changed}
    body = meters.MeterChanges(**fields, clear=[name for name in changed if name not in fields])
    return visit.address("meters", meters.change_meter(visit.tenant, meter_no, body).meter_no)


def assign(visit: PageRequest, meter_no: str) -> str:
    body = meter_shop.NewDevice.model_validate(
        {"transponder_id": visit.text("radio"), "since": visit.text("fitted")}
    )
    meter_shop.assign_device(visit.tenant, meter_no, body)
    return visit.address("meters", unquote(meter_no), "history")


def install(visit: PageRequest, meter_no: str) -> str:
    body = meter_shop.Install.model_validate(
        {"service_location": visit.text("location"), "since": visit.text("installed")}
        | visit.given("opening_read")
    )
    return _page_after(visit, meter_shop.install_meter(visit.tenant, meter_no, body))


def uninstall(visit: PageRequest, meter_no: str) -> str:
    body = meter_shop.Uninstall(**visit.given("until", "closing_read"))
    return _page_after(visit, meter_shop.uninstall_meter(visit.tenant, meter_no, body))


def _page_after(visit: PageRequest, meter: meter_shop.ReadMeterView) -> str:
    """The history shows a read that may be a slip."""
    return visit.address("meters", meter.meter_no, *(["history"] if meter.warnings else []))


def delete(visit: PageRequest, meter_no: str) -> str:
    authorize(visit.tenant, *_SHOP)
    _require_confirmation(visit, meter_no)
    meters.delete_meter(visit.tenant, meter_no)
    return visit.address("meters")


def exchanging(visit: PageRequest, meter_no: str) -> View:
    authorize(visit.tenant, *_SHOP)
    return View("meter_exchange", about(visit, meter_no))


def exchange(visit: PageRequest, meter_no: str) -> str:
    authorize(visit.tenant, *_SHOP)
    given = visit.given("new_meter_no", "transponder_id", "since", "multiplier", "dials")
    given |= visit.given("closing_read", "opening_read")
    body = meter_shop.NewExchange.model_validate(given)
    outcome = meter_shop.exchange_meter(visit.tenant, meter_no, body)
    if outcome.warnings:
        doubted = (
            outcome.removed if permitted(warnings, visit.tenant, meter_no) else outcome.installed
        )
        return visit.address("meters", doubted.meter_no, "history")
    return visit.address("meters", outcome.installed.meter_no)


def switch(visit: PageRequest, meter_no: str) -> View:
    found = switching.get_switch(visit.tenant, meter_no, visit.cursor, 20)
    waiting = any(each.fate is SwitchOutcome.WAITING for each in found.commands)
    return View("meter_switch", about(visit, meter_no) | {"switch": found}, waiting)


def order(visit: PageRequest, meter_no: str) -> None:
    authorize(visit.tenant, Permission.CONNECT_DISCONNECT)
    _require_confirmation(visit, meter_no)
    body = switching.NewSwitchCommand(**visit.given("action", "reason"))
    switching.order_switch(visit.tenant, meter_no, body)


def _require_confirmation(visit: PageRequest, meter_no: str) -> None:
    if (visit.text("confirm") or "").casefold() != unquote(meter_no).strip().casefold():
        raise InvalidError("Nothing was done. To confirm, type this meter's number")
