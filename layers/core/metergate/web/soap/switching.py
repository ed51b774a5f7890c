"""MultiSpeak's connect and disconnect methods. What the meters do follows as notifications."""

from collections.abc import Iterator, Sequence
from functools import partial

from metergate.adapters.store import Transaction
from metergate.domain.access import Actor, Permission
from metergate.domain.errors import ConflictError, InvalidError
from metergate.domain.settings.outbound import CIS
from metergate.domain.switching import SwitchAction, SwitchOrder, objection
from metergate.domain.text import shown
from metergate.protocols.multispeak.envelope import Edition
from metergate.protocols.multispeak.expiry import read_seconds
from metergate.protocols.multispeak.switching import (
    load_action_code,
    meter_named_by,
    read_order,
    state_content,
)
from metergate.services import meters, settings
from metergate.services.switching import ordering, results
from metergate.web.soap import inquiries, notifications
from metergate.web.soap import meters as listing
from metergate.web.soap.call import Call, Operation, Result, error_objects
from metergate.web.soap.terms import GET, PAGED, SINCE_SESSION, V30, Terms


def initiate(name: str, item_name: str, action: SwitchAction | None, call: Call) -> Result:
    nodes = call.objects(name, item_name, may_be_empty=False)
    seconds, transaction_id = read_seconds(call.message.body), inquiries.transaction_of(call)

    def apply(actor: Actor, orders: Sequence[SwitchOrder | InvalidError]) -> Sequence[object]:
        try:
            reply_to = inquiries.reply_to(call, settings.of(actor.tenant), CIS, transaction_id)
        except InvalidError as error:
            return [error] * len(orders)
        return ordering.order_all(actor, orders, seconds, reply_to)

    outcomes = notifications.by_tenant(call, nodes, partial(read_order, action=action), apply)
    return error_objects("Meter", ((meter_named_by(node), each) for node, each in outcomes))


def get_cd_meter_state(call: Call) -> Result:
    """The last state that the meter confirmed."""
    meter = meters.get(call.actor().tenant, call.meter_no())
    if not meter.has_switch:
        raise ConflictError(f"Unsupported device type. Meter {shown(meter.meter_no)} has no switch")
    switch = results.switch_of(Transaction(), meter)
    if call.edition is not Edition.V41:  # a CDState is the result from 4.1.4 on
        version = call.service.version
        return Result(load_action_code(switch.state, version, settings.of(meter.tenant)))
    time = switch.report.time if switch.report else None
    return Result(state_content(meter.meter_no, switch.state, time, call.edition))


def is_cd_supported(call: Call) -> Result:
    tenant, location = call.actor().tenant, call.message.body.find("location")
    if location is None or location.find("meterID") is None:
        raise InvalidError("Missing required property location/meterID")
    meter = meters.get(tenant, meter_named_by(location))
    return Result(objection(meter, SwitchAction.CONNECT, settings.of(tenant)) is None)


def operations(v: Terms) -> Iterator[Operation]:
    supported = partial(listing.get_amr_supported_meters, switched=True)
    modified = partial(listing.get_modified_amr_meters, switched=True)
    yield Operation("GetCDSupportedMeters", supported, GET, PAGED, v.meters)
    yield Operation("GetModifiedCDMeters", modified, GET, SINCE_SESSION, v.meters)
    state = "loadActionCode!" if v is V30 else "CDState"
    yield Operation("GetCDMeterState", get_cd_meter_state, GET, v.meter, state)
    if v is not V30:
        yield Operation(
            "IsCDSupported", is_cd_supported, GET, {"location": "ppmLocation"}, "boolean!"
        )
    for method, name, item_name, action in (
        ("InitiateConnectDisconnect", "cdEvents", "connectDisconnectEvent", None),
        ("InitiateArmCDDevice", "states", "CDState", SwitchAction.ARM),
        ("InitiateCDStateRequest", "states", "CDState", SwitchAction.CHECK),
    ):
        takes = {name: f"ArrayOf{item_name[0].upper()}{item_name[1:]}"} | v.answered_later
        run = partial(initiate, name, item_name, action)
        yield Operation(method, run, (Permission.CONNECT_DISCONNECT,), takes)
