"""Is the data complete? Every figure is a stored total or the head of an index."""

from metergate.domain.notifications import UNEVENTFUL, DeliveryStatus
from metergate.web.api.routes import backfill, completeness, deliveries, esm
from metergate.web.api.routes.outages import list_outages
from metergate.web.console.visit import ROWS, PageRequest, View, permitted

_LISTED = 6
_COUNTED = 100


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
    values = {
        "completeness": permitted(completeness.get_completeness, tenant),
        "silent": quiet,
        "outages": dark,
        "held": permitted(esm.list_held, tenant, limit=_COUNTED),
        "gaps": permitted(backfill.list_backfill, tenant, limit=_COUNTED),
        "undelivered": undelivered,
        "listed": _LISTED,
        "zones": visit.zones([*(quiet.meters if quiet else ()), *(dark.outages if dark else ())]),
    }
    return View("overview", values)


def count(visit: PageRequest) -> None:
    completeness.run_survey(visit.tenant)


def silent(visit: PageRequest) -> View:
    page = completeness.list_silent_meters(visit.tenant, visit.cursor, ROWS)
    return View("silent", {"page": page, "zones": visit.zones(page.meters)})


def outages(visit: PageRequest) -> View:
    page = list_outages(visit.tenant, None, visit.cursor, ROWS)
    return View("outages", {"page": page, "zones": visit.zones(page.outages)})


def held(visit: PageRequest) -> View:
    return View("held", {"page": esm.list_held(visit.tenant, visit.cursor, ROWS)})
