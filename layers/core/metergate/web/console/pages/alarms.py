"""The fleet's alarms."""

from metergate.domain.events import AlarmKind
from metergate.web.api.routes import events
from metergate.web.console.visit import ROWS, PageRequest, View

_STATES = {"open": False, "acknowledged": True, "all": None}


def listing(visit: PageRequest) -> View:
    state = visit.text("state") or "open"
    page = events.list_events(
        visit.tenant,
        kind=visit.text("kind") or "",
        meter_no=visit.text("meter") or "",
        acknowledged=_STATES.get(state),
        cursor=visit.cursor,
        limit=ROWS,
    )
    values = {"page": page, "state": state, "states": _STATES, "kinds": AlarmKind}
    return View("alarms", values | {"zones": visit.zones(page.events)})


def acknowledge(visit: PageRequest, event_id: str) -> None:
    events.acknowledge_event(visit.tenant, event_id, events.AlarmNote(**visit.given("note")))
