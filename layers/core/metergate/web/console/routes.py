"""Every address under /console/{tenant}/. A star is one segment, passed on still URL-encoded."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from metergate.domain.errors import NotFoundError
from metergate.domain.text import shown
from metergate.web.console.pages import (
    alarms,
    billing,
    collectors,
    gateways,
    importing,
    meter_shop,
    meters,
    overview,
    people,
    settings,
    usage,
    work,
)
from metergate.web.console.visit import View
from metergate.web.http import Response

T = TypeVar("T")


class Action(NamedTuple):
    do: Callable[..., str | View | None]
    done: str = ""
    """What the user is then told."""


PAGES: dict[str, Callable[..., View | Response]] = {
    "": overview.overview,
    "silent": overview.silent,
    "incomplete": overview.incomplete,
    "alarms": alarms.listing,
    "outages": overview.outages,
    "held": overview.held,
    "meters": meters.search,
    "meters/*": meters.meter,
    "meters/*/why": meters.why,
    "meters/*/usage": usage.usage,
    "meters/*/download": usage.download,
    "meters/*/readings": usage.readings,
    "meters/*/correction": usage.correcting,
    "meters/*/history": meters.history,
    "meters/*/edit": meter_shop.edit,
    "meters/*/replacement": meter_shop.exchanging,
    "meters/*/switch": meter_shop.switch,
    "new-meter": meter_shop.new,
    "import": importing.form,
    "cycles": billing.cycles,
    "exports": billing.exports,
    "collectors": collectors.listing,
    "collectors/*": collectors.collector,
    "backfill": work.backfill,
    "deliveries": work.deliveries,
    "sync": work.sync,
    "rejects": work.rejects,
    "gateways": gateways.listing,
    "gateways/*": gateways.gateway,
    "settings": settings.listing,
    "users": people.listing,
    "password": people.password,
    "audit": people.audit,
}

ACTIONS = {
    "count": Action(overview.count, "Counted. A large fleet's count goes on in the background."),
    "meters/*/read": Action(meters.read, "The meter was asked for a reading."),
    "meters/*/ping": Action(meters.ping, "The meter was asked whether it has power."),
    "meters/*/metadata-ping": Action(meters.ping_metadata, "The meter was asked for its metadata."),
    "meters/*/backfill/*/priority": Action(
        work.prioritise, "The priority is changed. It counts from the next round."
    ),
    "meters/*/backfill/*/cancel": Action(work.cancel, "The gap is given up."),
    "meters/*/backfill/request": Action(work.request, "The meter will be asked for those days."),
    "meters/*/change": Action(meter_shop.change, "The changes are saved."),
    "meters/*/assign": Action(meter_shop.assign, "The radio is now this meter's."),
    "meters/*/install": Action(meter_shop.install, "The meter is in service."),
    "meters/*/uninstall": Action(meter_shop.uninstall, "The meter is back in the inventory."),
    "meters/*/exchange": Action(meter_shop.exchange, "The exchange is recorded."),
    "meters/*/delete": Action(meter_shop.delete, "The meter is deleted."),
    "meters/*/order": Action(meter_shop.order, "The command is on its way to the meter."),
    "meters/*/correct": Action(
        usage.correct, "The correction is saved. The meter's own value is kept."
    ),
    "meters/*/edits/*/undo": Action(usage.undo, "The correction is undone."),
    "new-meter/add": Action(meter_shop.add, "The meter is added."),
    "import/preview": Action(importing.preview),
    "import/store": Action(importing.store),
    "alarms/*/acknowledge": Action(alarms.acknowledge, "The alarm is acknowledged."),
    "exports/start-export": Action(billing.start_export, "The export has begun."),
    "register-collector": Action(collectors.register),
    "register-gateway": Action(gateways.register),
    "users/invite": Action(people.add),
    "users/*/permit": Action(people.permit, "The permissions are saved, and hold at once."),
    "users/*/remove": Action(people.remove, "The user is deleted."),
    "change-password": Action(people.change_password, "Your password is changed. Sign in with it."),
    "deliveries/*/replay": Action(work.replay, "The notification is queued again."),
    "deliveries/replay-parked": Action(
        work.replay_parked, "Parked notifications are queued again, up to 500 at a time."
    ),
    "sync/*/start": Action(work.start_sync, "The sync was started."),
    "sync/*/stop": Action(work.stop_sync, "The sync was stopped."),
    "gateways/*/command": Action(gateways.command, "The command waits for the next upload."),
    "settings/save": Action(settings.save, "The setting is saved. It holds within a minute."),
}

NOTICES = {pattern.rpartition("/")[2]: action.done for pattern, action in ACTIONS.items()}
"""An address carries only the key, so that a link cannot put words on a page."""


def find(table: dict[str, T], segments: list[str]) -> tuple[T, list[str]]:
    """The entry for an address, and the segments that its stars stand for."""
    for pattern, entry in table.items():
        parts = pattern.split("/") if pattern else []
        pairs = list(zip(parts, segments, strict=False))
        if len(parts) == len(segments) and all(part in ("*", given) for part, given in pairs):
            return entry, [given for part, given in pairs if part == "*"]
    raise NotFoundError(f"The console has no page {shown('/'.join(segments))}")
