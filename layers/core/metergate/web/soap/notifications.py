"""MultiSpeak methods in which a CIS tells us of changes. Each object has its own outcome."""

from collections.abc import Callable, Iterable, Sequence
from datetime import timedelta
from typing import TypeVar

from metergate.adapters import clock
from metergate.domain.access import Actor
from metergate.domain.errors import InvalidError, PermanentError
from metergate.domain.exchanges import Exchange
from metergate.domain.meter_details import MeterDetails
from metergate.domain.meters import PlannedOutage, StateChange
from metergate.domain.settings.meters import TIME_ZONE
from metergate.protocols.multispeak.envelope import utility_of
from metergate.protocols.xml_reader import Node
from metergate.services import customers, locations, meters, settings
from metergate.services.devices import refiling
from metergate.web.soap.call import Call, Result, error_objects

T = TypeVar("T")
Apply = Callable[[Actor, Sequence[T]], Iterable[object]]

_QUICK = timedelta(seconds=15)


def meter_add_notification(call: Call) -> Result:
    return _notify_meters(call, "addedMeters", meters.add_all)


def meter_changed_notification(call: Call) -> Result:
    return _notify_meters(call, "changedMeters", meters.change_all)


def meter_remove_notification(call: Call) -> Result:
    return _notify_meters(call, "removedMeters", meters.remove_all)


def meter_retire_notification(call: Call) -> Result:
    return _notify_meters(call, "retiredMeters", meters.retire_all)


def meter_exchange_notification(call: Call, parameter: str = "meterChangeout") -> Result:
    def read(node: Node) -> Exchange | InvalidError:
        try:
            return call.codec.read_exchange(node)
        except InvalidError as error:
            return error

    from metergate.services import meter_shop  # rare, and slow to load

    nodes = call.meter_objects(parameter, "MeterExchange")
    outcomes = by_tenant(call, nodes, read, _followed_up(meter_shop.exchange_all))
    named = ((n.attribute("objectID") or call.codec.outgoing_meter(n), o) for n, o in outcomes)
    return error_objects("MeterExchange", named)


def service_location_changed_notification(call: Call) -> Result:
    nodes = call.objects("changedServiceLocations", "serviceLocation")
    outcomes = by_tenant(call, nodes, call.codec.read_service_location, locations.change_all)
    return error_objects("ServiceLocation", ((n.attribute("objectID"), o) for n, o in outcomes))


def customer_changed_notification(call: Call) -> Result:
    nodes = call.objects("changedCustomers", "customer")
    outcomes = by_tenant(call, nodes, call.codec.read_customer, customers.change_all)
    return error_objects("Customer", ((n.attribute("objectID"), o) for n, o in outcomes))


def change_state(change: StateChange, call: Call) -> Result:
    meter_nos = call.meter_nos()
    outcomes = meters.change_states(call.actor(), meter_nos, change)
    return error_objects("Meter", zip(meter_nos, outcomes, strict=True))


def initiate_planned_outage(call: Call) -> Result:
    actor, meter_nos = call.actor(), call.meter_nos()
    start, end = call.period(settings.of(actor.tenant)[TIME_ZONE])
    if start == end:
        raise InvalidError("endDate must be later than startDate")
    outcomes = meters.plan_outage(actor, meter_nos, PlannedOutage(start, end))
    return error_objects("Meter", zip(meter_nos, outcomes, strict=True))


def cancel_planned_outage(call: Call) -> Result:
    meter_nos = call.meter_nos()
    outcomes = meters.cancel_planned_outages(call.actor(), meter_nos)
    return error_objects("Meter", zip(meter_nos, outcomes, strict=True))


def _notify_meters(call: Call, parameter: str, apply: Apply[MeterDetails]) -> Result:
    nodes = call.meter_objects(parameter, "Meter")
    outcomes = by_tenant(call, nodes, call.codec.read_meter, _followed_up(apply))
    return error_objects(
        "Meter", ((node.text("meterNo") or node.attribute("objectID"), o) for node, o in outcomes)
    )


def _followed_up(apply: Apply[T]) -> Apply[T]:
    def run(actor: Actor, entries: Sequence[T]) -> Iterable[object]:
        started = clock.now()
        outcomes = apply(actor, entries)
        if clock.now() - started < _QUICK:  # otherwise the reply cannot wait, and the sweep does it
            refiling.follow_up(actor.tenant)
        return outcomes

    return run


def by_tenant(
    call: Call, nodes: Sequence[Node], read: Callable[[Node], T], apply: Apply[T]
) -> list[tuple[Node, object]]:
    """Apply each object in its own tenant, and give the outcomes in the request's order."""
    # A fault must mean that nothing changed, so every tenant is settled first.
    utilities = [utility_of(node) for node in nodes]
    actors = {utility: _actor(call, utility) for utility in set(utilities)}
    groups: dict[Actor | PermanentError, list[Node]] = {}
    for node, utility in zip(nodes, utilities, strict=True):
        groups.setdefault(actors[utility], []).append(node)
    outcomes: dict[Node, object] = {}
    for actor, group in groups.items():
        if isinstance(actor, Actor):
            outcomes.update(zip(group, apply(actor, [read(node) for node in group]), strict=True))
        else:
            outcomes.update(dict.fromkeys(group, actor))
    return [(node, outcomes[node]) for node in nodes]


def _actor(call: Call, utility: str | None) -> Actor | PermanentError:
    if utility is None:
        return call.actor()
    try:
        return call.actor(utility)
    except PermanentError as error:
        return error
