"""Is the data complete? Every figure is a stored total or the head of an index."""

from metergate.adapters import clock
from metergate.domain.exports import DAY, local_day
from metergate.domain.notifications import UNEVENTFUL, DeliveryStatus
from metergate.web.api.routes import backfill, completeness, deliveries, esm
from metergate.web.api.routes.collectors import list_collectors
from metergate.web.api.routes.events import list_events
from metergate.web.api.routes.outages import list_outage_history, list_outages
from metergate.web.console.visit import ROWS, PageRequest, View, permitted

_LISTED = 6
_COUNTED = 100
_TREND_DAYS = 30
_RELOAD_SECONDS = 120


def overview(visit: PageRequest) -> View:
    tenant = visit.tenant
    quiet = permitted(completeness.list_silent_meters, tenant, limit=_LISTED)
    dark = permitted(list_outages, tenant, limit=_COUNTED)
    undelivered = {
        fate: page
        for fate in DeliveryStatus
        if fate not in UNEVENTFUL
        and (page := permitted(deliveries.list_deliveries, tenant, fate, limit=_COUNTED))
    }
    first = local_day(clock.now(), visit.zone) - (_TREND_DAYS - 1) * DAY
    alarms = permitted(list_events, tenant, acknowledged=False, limit=_COUNTED)
    listed = [
        *(quiet.meters if quiet else ()),
        *(dark.outages[:_LISTED] if dark else ()),
        *(alarms.events[:_LISTED] if alarms else ()),
    ]
    values = {
        "completeness": permitted(completeness.get_completeness, tenant, str(first)),
        "trend_days": [first + number * DAY for number in range(_TREND_DAYS)],
        "alarms": alarms,
        "collectors": permitted(list_collectors, tenant, limit=_COUNTED),
        "silent": quiet,
        "outages": dark,
        "held": permitted(esm.list_held, tenant, limit=_COUNTED),
        "gaps": permitted(backfill.list_backfill, tenant, limit=_COUNTED),
        "undelivered": undelivered,
        "listed": _LISTED,
        "zones": visit.zones(listed),
    }
    return View("overview", values, reload_seconds=_RELOAD_SECONDS)


def count(visit: PageRequest) -> None:
    completeness.run_survey(visit.tenant)


def incomplete(visit: PageRequest) -> View:
    """The meters behind one day's count, or behind the last week's."""
    day = visit.text("day")
    days = completeness.get_completeness(visit.tenant, day, day).days
    return View("incomplete", {"days": [each for each in reversed(days) if not each.complete]})


def silent(visit: PageRequest) -> View:
    page = completeness.list_silent_meters(visit.tenant, visit.cursor, ROWS)
    return View("silent", {"page": page, "zones": visit.zones(page.meters)})


def outages(visit: PageRequest) -> View:
    if visit.text("history"):
        period = (visit.text("from"), visit.text("to"))
        page = list_outage_history(visit.tenant, *period, visit.cursor, ROWS)
    else:
        page = list_outages(visit.tenant, None, visit.cursor, ROWS)
    return View("outages", {"page": page, "zones": visit.zones(page.outages)})


def held(visit: PageRequest) -> View:
    return View("held", {"page": esm.list_held(visit.tenant, visit.cursor, ROWS)})
