"""Finding a meter, its page, and why its data is missing."""

from collections import defaultdict
from datetime import datetime
from itertools import islice
from typing import Any
from urllib.parse import unquote
from zoneinfo import ZoneInfo

from metergate.adapters import clock
from metergate.adapters.load_profile import gaps_of
from metergate.domain.access import Permission
from metergate.domain.completeness import days_from, span_of
from metergate.domain.errors import InvalidError
from metergate.domain.esm.radios import NO_DATA_SET
from metergate.domain.exports import DAY, local_day, parse_day
from metergate.domain.gaps import Gap
from metergate.domain.inquiries import RequestStatus
from metergate.domain.meters import Lifecycle, Meter, ServiceType
from metergate.domain.readings import DELIVERED_KWH, DEMAND_KW, PRICE, Reading, Series
from metergate.domain.times import EARLIEST, LATEST, Span
from metergate.services import edits, readings, settings
from metergate.services.devices import driver_of
from metergate.services.meter_list import Condition
from metergate.services.meters import get as get_meter
from metergate.web.api.context import authorize
from metergate.web.api.routes import (
    completeness,
    esm,
    explanations,
    inquiries,
    meter_shop,
    meters,
    outages,
)
from metergate.web.console import chart
from metergate.web.console.visit import ROWS, PageRequest, View, permitted

_MOMENTARY = {DEMAND_KW: Series.DEMAND, PRICE: Series.PRICE}
_CHART_DAYS = (1, 3, 7)
_MAX_READINGS = 50_000
_MAX_BARS = 10_080
"""A week of minutes, which keeps a page well within Lambda's 6 MB."""


def search(visit: PageRequest) -> View:
    wanted = visit.given("q", "lifecycle", "service_type", "cycle", "condition")
    page = meters.list_meters(visit.tenant, cursor=visit.cursor, limit=ROWS, details=True, **wanted)
    values = {
        "page": page,
        "typed": wanted.get("q", ""),
        "is_filtered": bool(wanted),
        "choices": {"condition": Condition, "lifecycle": Lifecycle, "service_type": ServiceType},
    }
    onward = page.next and not page.meters and visit.address("meters", **wanted, cursor=page.next)
    return View("meters", values, onward=onward or None)


def about(visit: PageRequest, meter_no: str) -> dict[str, Any]:
    """What heads each of a meter's pages."""
    found = meters.get_meter(visit.tenant, meter_no, details=True)
    return {"meter": found, "zone": settings.zone_of(visit.tenant, found.time_zone)}


def history(visit: PageRequest, meter_no: str) -> View:
    whose = (visit.tenant, meter_no)
    values = about(visit, meter_no) | {
        "devices": meter_shop.list_devices(*whose).devices,
        "installations": permitted(meter_shop.list_installations, *whose),
        "warnings": permitted(warnings, *whose),
        "power": outages.get_power(*whose),
        "events": permitted(outages.list_meter_events, *whose, visit.cursor, ROWS),
    }
    return View("meter_history", values)


def warnings(tenant: str, meter_no: str, typed: list[Reading] | None = None) -> list[str]:
    actor = authorize(tenant, Permission.GET_METER_READ)
    found = get_meter(actor.tenant, unquote(meter_no))
    return meter_shop.warnings_of(found) if typed is None else edits.warnings(found, typed)


def meter(visit: PageRequest, meter_no: str) -> View:
    whose = (visit.tenant, meter_no)
    found = get_meter(authorize(visit.tenant, Permission.GET_METER).tenant, unquote(meter_no))
    heading = about(visit, meter_no)
    reads = permitted(inquiries.list_reads, *whose, limit=3)
    pings = permitted(inquiries.list_power_pings, *whose, limit=3)
    asked = [*(reads.reads if reads else ()), *(pings.pings if pings else ())]
    days = permitted(completeness.get_meter_completeness, *whose)
    silent_since = days.heard_until if days and days.silent else None
    values = heading | {
        "load": permitted(_load, visit, found, heading["zone"], silent_since),
        "completeness": days,
        "radio": esm.get_metadata(*whose) if found.transponder_id else None,
        "events": permitted(outages.list_meter_events, *whose, limit=5),
        "inquiries": sorted(asked, key=lambda each: each.asked_at, reverse=True),
    }
    return View("meter", values, waiting=any(each.fate is RequestStatus.WAITING for each in asked))


def _load(
    visit: PageRequest, meter: Meter, zone: ZoneInfo, silent_since: datetime | None
) -> dict[str, Any]:
    authorize(meter.tenant, Permission.GET_METER_READ)
    today = local_day(clock.now(), zone)
    length, day = visit.number("days") or 3, visit.text("to")
    if length not in _CHART_DAYS:
        raise InvalidError(f"days must be one of: {', '.join(map(str, _CHART_DAYS))}")
    last = max(min(parse_day(day), today), EARLIEST.date() + 7 * DAY) if day else today
    window = span_of(days_from(last - (length - 1) * DAY, last), zone, LATEST)
    series, is_cut = _series(meter, window)
    names = sorted(series, key=lambda name: (not name.endswith(DELIVERED_KWH), name))
    sent = {each for device in meter.devices for each in driver_of(device).series}
    names += [name for name, each in _MOMENTARY.items() if each in sent]
    quantity = visit.text("quantity")
    quantity = quantity if quantity in names else next(iter(names), None)
    points = series[quantity] if quantity else []
    if momentary := _MOMENTARY.get(quantity or ""):
        points = list(islice(readings.between(meter, *window, [momentary]), _MAX_READINGS))
        is_cut = len(points) == _MAX_READINGS
    uses = chart.momentary_uses(points) if momentary else _uses(meter, points, window)
    if uses and silent_since:
        uses += chart.overdue_use(silent_since, window, clock.now())
    return {
        "chart": chart.draw(uses[:_MAX_BARS], points[0].unit, window, zone) if uses else None,
        "is_cut": is_cut or len(uses) > _MAX_BARS,
        "quantity": quantity,
        "is_momentary": bool(momentary),
        "quantities": names,
        "days": length,
        "choices": _CHART_DAYS,
        "last": last,
        "earlier": last - length * DAY,
        "later": last + length * DAY if last < today else None,
        "registers": readings.latest(meter, Series.REGISTER),
    }


def _series(meter: Meter, window: Span) -> tuple[dict[str, list[Reading]], bool]:
    """By quantity: the intervals, and the running totals of an EAGLE or a meter with none."""
    found = list(islice(readings.between(meter, *window, [Series.INTERVAL]), _MAX_READINGS))
    if not found or any(Series.INTERVAL not in driver_of(d).series for d in meter.devices):
        found += islice(readings.between(meter, *window, [Series.REGISTER]), _MAX_READINGS)
    series = defaultdict[str, list[Reading]](list)
    for each in found:
        if window.holds(each.time) if each.seconds else not (each.tier or each.peak_at):
            series[each.quantity].append(each)
    return series, len(found) >= _MAX_READINGS


def _uses(meter: Meter, points: list[Reading], window: Span) -> list[chart.Use]:
    if points and points[0].series is Series.INTERVAL:
        return chart.interval_uses(points)
    gaps = gaps_of(meter.tenant, meter.meter_no, window.after)
    return chart.register_uses(
        points, [gap for gap in gaps if _of_registers(gap) and not gap.request], meter.dials
    )


def _of_registers(gap: Gap) -> bool:
    return Series.INTERVAL not in driver_of(gap.device).series


def why(visit: PageRequest, meter_no: str) -> View:
    explanation = explanations.explain_meter(visit.tenant, meter_no, visit.text("day"))
    return View("why", {"why": explanation})


def read(visit: PageRequest, meter_no: str) -> None:
    inquiries.start_read(visit.tenant, meter_no)


def ping(visit: PageRequest, meter_no: str) -> None:
    inquiries.start_power_ping(visit.tenant, meter_no)


def ping_metadata(visit: PageRequest, meter_no: str) -> None:
    """For each data set that the meter is known to have."""
    radio = esm.get_metadata(visit.tenant, meter_no)
    known = {each.data_set for each in radio.versions} | {each.data_set for each in radio.pings}
    for data_set in known - {NO_DATA_SET} or {1}:
        esm.ping_metadata(visit.tenant, meter_no, data_set)
