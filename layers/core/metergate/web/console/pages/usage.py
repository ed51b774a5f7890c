"""A meter's usage and its readings: looking at them, downloading them, and correcting them."""

from collections import Counter
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any
from urllib.parse import unquote
from zoneinfo import ZoneInfo

from metergate.adapters import clock
from metergate.domain.access import Permission
from metergate.domain.errors import InvalidError
from metergate.domain.exports import DAY, local_day, parse_day, period_of
from metergate.domain.readings import DELIVERED_KWH, Reading, Series
from metergate.domain.text import member_named
from metergate.domain.times import EARLIEST, Span, iso, parse_time
from metergate.domain.vee.periods import Every
from metergate.services import meters, settings
from metergate.services.readings import latest
from metergate.web.api.context import authorize
from metergate.web.api.routes import edits, exports
from metergate.web.api.routes.readings import list_readings
from metergate.web.api.routes.usage import UsageValueView, list_usage
from metergate.web.console import chart
from metergate.web.console.pages.meters import about, warnings
from metergate.web.console.visit import PageRequest, View
from metergate.web.http import Response

_MAX_DAYS = {Every.INTERVAL: 3, Every.HOUR: 14, Every.DAY: 93, Every.MONTH: 800}
_READINGS = 200
_AROUND = timedelta(hours=26)
_NEIGHBOURS = 3


def usage(visit: PageRequest, meter_no: str) -> View:
    authorize(visit.tenant, Permission.GET_METER_READ)
    values = about(visit, meter_no)
    zone, today = values["zone"], local_day(clock.now(), values["zone"])
    every = member_named(Every, "every", visit.text("every") or Every.DAY)
    last = _day(visit, "to", today)
    asked = min(_day(visit, "from", last - 29 * DAY), last)
    first = max(asked, last - (_MAX_DAYS[every] - 1) * DAY)
    page = list_usage(visit.tenant, meter_no, str(first), str(last), every)
    kinds = sorted({(e.quantity != DELIVERED_KWH, e.quantity, e.unit) for e in page.usage})
    wanted = [each for each in kinds if each[1] == visit.text("quantity")] or kinds
    quantity, unit = wanted[0][1:] if wanted else (None, "")
    rows = [each for each in page.usage if (each.quantity, each.unit) == (quantity, unit)]
    window = Span(period_of(first - DAY, zone).last, period_of(last, zone).last)
    values |= {
        "every": every,
        "lengths": Every,
        "first": first,
        "last": last,
        "is_cut": first > asked or bool(page.next),
        "presets": _presets(today),
        "quantities": list(dict.fromkeys(name for _, name, _ in kinds)),
        "quantity": quantity,
        "unit": unit,
        "rows": rows,
        "total": sum((Decimal(each.value) for each in rows if each.value), Decimal(0)),
        "qualities": Counter(each.quality for each in rows),
        "chart": _drawn(rows, unit, window, zone),
    }
    return View("meter_usage", values)


def _day(visit: PageRequest, name: str, default: date) -> date:
    text, soonest = visit.text(name), EARLIEST.date() + 1000 * DAY
    return min(max(parse_day(text), soonest), clock.now().date() + DAY) if text else default


def _presets(today: date) -> dict[str, dict[str, Any]]:
    month = today.replace(day=1)
    periods = {
        "Yesterday": (today - DAY, today - DAY, Every.INTERVAL),
        "7 days": (today - 6 * DAY, today, Every.HOUR),
        "This month": (month, today, Every.DAY),
        "Last month": ((month - DAY).replace(day=1), month - DAY, Every.DAY),
        "12 months": ((month - 320 * DAY).replace(day=1), today, Every.MONTH),
    }
    return {k: dict(zip(("from", "to", "every"), v, strict=True)) for k, v in periods.items()}


def _drawn(
    rows: list[UsageValueView], unit: str, window: Span, zone: ZoneInfo
) -> chart.Chart | None:
    uses = [
        chart.Use(
            Span(*map(datetime.fromisoformat, (each.start, each.end))),
            None if each.value is None else Decimal(each.value),
            each.quality,
        )
        for each in rows
    ]
    if not uses:
        return None
    return chart.draw(uses, unit, Span(window.after, uses[-1].span.until), zone, as_rate=False)


def download(visit: PageRequest, meter_no: str) -> Response:
    reply = exports.export_meter(
        visit.tenant,
        meter_no,
        visit.text("format") or "csv",
        visit.text("from"),
        visit.text("to"),
        visit.text("content") or "usage",
    )
    media_type = (reply.content_type or "text/plain").partition(";")[0]
    disposition = {"Content-Disposition": str(reply.headers["Content-Disposition"])}
    return Response(200, reply.body or "", media_type, disposition)


def readings(visit: PageRequest, meter_no: str) -> View:
    made = edits.list_edits(visit.tenant, meter_no, limit=_READINGS)
    values = about(visit, meter_no)
    series = member_named(Series, "series", visit.text("series") or Series.REGISTER)
    newest = latest(meters.get(visit.tenant, unquote(meter_no)), series)
    time = min([clock.now(), *(each.time for each in newest[:1])])
    day = str(_day(visit, "day", local_day(time, values["zone"])))
    page = list_readings(visit.tenant, meter_no, day, day, series, visit.cursor, _READINGS)
    values |= {"page": page, "series": series, "edits": made, "day": parse_day(day), "step": DAY}
    return View("meter_readings", values)


def correcting(visit: PageRequest, meter_no: str) -> View:
    """One reading among its neighbours. With no time, a read that is taken by hand now."""
    authorize(visit.tenant, Permission.UPDATE_METER, Permission.GET_METER_READ)
    values, given = about(visit, meter_no), visit.text("time")
    quantity = visit.text("quantity") or DELIVERED_KWH
    time = parse_time("time", given) if given else clock.now()
    series = Series.INTERVAL if quantity.startswith("interval_") else Series.REGISTER
    period = (iso(max(time - _AROUND, EARLIEST)), iso(time + _AROUND))
    found = list_readings(visit.tenant, meter_no, *period, series, limit=5000).readings
    own = [(datetime.fromisoformat(r.time), r) for r in found if r.quantity == quantity]
    values |= {
        "quantity": quantity,
        "time": iso(time) if given else None,
        "warnings": warnings(visit.tenant, meter_no, [Reading(series, quantity, time, None, "")]),
        "around": [r for at, r in own if at < time][-_NEIGHBOURS:]
        + [r for at, r in own if at >= time][: _NEIGHBOURS + 1],
    }
    return View("meter_correct", values)


def correct(visit: PageRequest, meter_no: str) -> str:
    authorize(visit.tenant, Permission.UPDATE_METER, Permission.GET_METER_READ)
    value = None if visit.text("void") else visit.text("value")
    if value is None and not visit.text("void"):
        raise InvalidError("Type the right value, or choose Void")
    given = {"reason": "", "time": iso(clock.now())} | visit.given("quantity", "time", "reason")
    body = edits.NewEdit.model_validate(given | visit.given("unit", "seconds") | {"value": value})
    edit = edits.make_edit(visit.tenant, meter_no, body)
    if edit.warnings:
        again = {"quantity": edit.quantity, "time": edit.time}
        again |= visit.given("unit", "cycle", "date", "look_back")
        return visit.address("meters", unquote(meter_no), "correction", **again)
    if visit.text("cycle"):
        return visit.address("cycles", **visit.given("cycle", "date", "look_back"))
    zone = settings.zone_of(visit.tenant, meters.get(visit.tenant, unquote(meter_no)).time_zone)
    day = local_day(datetime.fromisoformat(edit.time), zone)
    series = Series.INTERVAL if edit.quantity.startswith("interval_") else None
    return visit.address("meters", unquote(meter_no), "readings", day=day, series=series)


def undo(visit: PageRequest, meter_no: str, edit_id: str) -> None:
    edits.undo_edit(visit.tenant, meter_no, edit_id)
