"""The billing day: whether a cycle is ready, and the daily exports."""

from urllib.parse import quote

from metergate.domain.access import Permission
from metergate.domain.errors import InvalidError
from metergate.web.api.context import authorize
from metergate.web.api.routes import billing_cycles
from metergate.web.api.routes import exports as runs
from metergate.web.console.visit import ROWS, PageRequest, View

_MAX_LOOK_BACK = 366


def cycles(visit: PageRequest) -> View:
    """A large cycle is checked a page at a time. A page that finds nothing goes on by itself."""
    authorize(visit.tenant, Permission.GET_METER_READ)
    names, cycle = billing_cycles.list_cycles(visit.tenant).cycles, visit.text("cycle")
    if cycle is None:
        return View("cycles", {"names": names, "page": None})
    look_back = 1 if (given := visit.number("look_back")) is None else given
    if look_back > _MAX_LOOK_BACK:
        raise InvalidError(f"look_back must be from 0 to {_MAX_LOOK_BACK}")
    page = billing_cycles.get_readiness(
        visit.tenant, quote(cycle), visit.text("date"), look_back, visit.cursor
    )
    totals = {
        name: getattr(page, name) + (visit.number(name) or 0)
        for name in ("checked", "ready", "earlier")
    }
    totals["days_back"] = max(page.days_back, visit.number("days_back") or 0)
    asked = {"cycle": cycle, "date": page.date, "look_back": str(look_back)}
    onward = page.next and visit.address("cycles", **asked, **totals, cursor=page.next)
    values = {"names": names, "page": page, "asked": asked, "onward": onward, **totals}
    values["zones"] = visit.zones(page.meters)
    return View("cycles", values, onward=None if page.meters else onward)


def exports(visit: PageRequest) -> View:
    page = runs.list_exports(visit.tenant, min(visit.number("cursor") or 0, 10**8) or None, ROWS)
    waiting = any(each.finished_at is None for each in page.exports)
    return View("exports", {"page": page}, waiting)


def start_export(visit: PageRequest) -> None:
    runs.start_export(visit.tenant, runs.NewRun(day=visit.text("day")))
