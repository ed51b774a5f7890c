"""Work in progress: backfill, deliveries and the CIS sync. And input that could not be used."""

from metergate.domain.access import Permission
from metergate.domain.errors import InvalidError
from metergate.domain.gaps import MAX_PRIORITY
from metergate.domain.notifications import REPLAYABLE, DeliveryStatus
from metergate.domain.sync import State
from metergate.domain.text import member_named
from metergate.web.api.context import authorize
from metergate.web.api.routes import backfill as operations
from metergate.web.api.routes import cis
from metergate.web.api.routes import deliveries as notifications
from metergate.web.api.routes.rejects import list_rejects
from metergate.web.console.visit import ROWS, PageRequest, View

_ACTIVE = (State.WAITING, State.RUNNING)


def backfill(visit: PageRequest) -> View:
    state = member_named(operations.OperationState, "state", visit.text("state") or "open")
    page = operations.list_backfill(visit.tenant, state, visit.text("meter"), visit.cursor, ROWS)
    values = {
        "page": page,
        "state": state,
        "status": operations.get_backfill_status(visit.tenant),
        "highest": MAX_PRIORITY,
        "zones": visit.zones(page.operations),
    }
    return View("backfill", values)


def prioritise(visit: PageRequest, meter_no: str, operation_id: str) -> None:
    priority = visit.number("priority")
    if priority is None or priority > MAX_PRIORITY:
        raise InvalidError(f"priority must be from 0 to {MAX_PRIORITY}")
    change = operations.PriorityChange(priority=priority)
    operations.prioritise_backfill(visit.tenant, meter_no, operation_id, change)


def cancel(visit: PageRequest, meter_no: str, operation_id: str) -> None:
    operations.cancel_backfill(visit.tenant, meter_no, operation_id)


def request(visit: PageRequest, meter_no: str) -> None:
    authorize(visit.tenant, Permission.OPERATE)
    body = operations.RangeRequest.model_validate(visit.given("from", "to"))
    operations.request_backfill(visit.tenant, meter_no, body)


def deliveries(visit: PageRequest) -> View:
    wanted = (visit.text("fate"), visit.text("meter"))
    page = notifications.list_deliveries(visit.tenant, *wanted, visit.cursor, ROWS)
    zones = visit.zones(page.deliveries)
    return View(
        "deliveries", {"page": page, "fates": DeliveryStatus, "stuck": REPLAYABLE, "zones": zones}
    )


def replay(visit: PageRequest, identifier: str) -> None:
    notifications.replay_delivery(visit.tenant, identifier)


def replay_parked(visit: PageRequest) -> None:
    notifications.replay_deliveries(visit.tenant, meter_no=visit.text("meter"))


def sync(visit: PageRequest) -> View:
    syncs = cis.get_syncs(visit.tenant, "all").syncs
    waiting = any(each.state in _ACTIVE for each in syncs)
    return View("sync", {"syncs": syncs, "active": _ACTIVE}, waiting)


def start_sync(visit: PageRequest, subject: str) -> None:
    cis.start_syncs(visit.tenant, subject, resume=bool(visit.text("resume")))


def stop_sync(visit: PageRequest, subject: str) -> None:
    cis.stop_syncs(visit.tenant, subject)


def rejects(visit: PageRequest) -> View:
    page = list_rejects(visit.tenant, visit.text("meter"), visit.cursor, ROWS)
    return View("rejects", {"page": page, "zones": visit.zones(page.rejects)})
