"""Sending inquiries to meters, each through the driver of its device."""

from collections.abc import Sequence
from typing import Any

from metergate.adapters import clock
from metergate.adapters.inquiries import INQUIRIES, inquiry_key
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.store import Key, Kind, Transaction, get_all
from metergate.domain.access import Actor
from metergate.domain.downlink import DownlinkStatus, Priority, new_command_id
from metergate.domain.errors import NotFoundError
from metergate.domain.inquiries import (
    UNSENT,
    OnDemandRequest,
    Purpose,
    ReplyTo,
    RequestOptions,
)
from metergate.domain.meters import meter_not_found
from metergate.domain.notifications import DeliveryChannel
from metergate.domain.settings import Settings
from metergate.domain.settings.on_demand import profile_named
from metergate.domain.settings.outages import PING_SECONDS
from metergate.domain.text import shown
from metergate.services import audit, outcomes, settings
from metergate.services.delivery import versions
from metergate.services.delivery.types import OD_EVENT
from metergate.services.devices import driver_of, route_to
from metergate.services.inquiries import ending


def for_reading(
    rules: Settings,
    profile_name: str | None,
    seconds: float | None,
    reply_to: ReplyTo | None = None,
) -> RequestOptions:
    profile = profile_named(profile_name, rules)
    allowed = seconds or profile.seconds
    return RequestOptions(Purpose.READ, profile.priority, allowed, profile.mode, reply_to)


def for_power(
    rules: Settings, seconds: float | None, reply_to: ReplyTo | None = None
) -> RequestOptions:
    allowed = seconds or rules[PING_SECONDS]
    return RequestOptions(Purpose.PING, Priority.POWER_PING, allowed, reply_to=reply_to)


def for_demand_reset(
    rules: Settings, seconds: float | None, reply_to: ReplyTo | None = None
) -> RequestOptions:
    allowed = seconds or profile_named(None, rules).seconds
    return RequestOptions(Purpose.DEMAND_RESET, Priority.READ, allowed, reply_to=reply_to)


def ask(
    actor: Actor, meter_nos: Sequence[str], question: RequestOptions
) -> list[OnDemandRequest | outcomes.Failure]:
    """An inquiry for each meter, or why there is none."""
    rules, now = settings.of(actor.tenant), clock.now()
    if question.purpose is Purpose.PING and (caller := question.reply_to):
        lane = DeliveryChannel(actor.tenant, OD_EVENT.name, caller.response_url)
        versions.note(lane, rules, caller.version)
    keys = (meter_key(actor.tenant, meter_no) for meter_no in meter_nos)
    inquiries = {
        meter.meter_no: OnDemandRequest(new_command_id(), meter, question, actor.name, now)
        for meter in get_all(METERS, keys)
    }

    def work(transaction: Transaction, meter_no: str) -> OnDemandRequest:
        if (inquiry := inquiries.get(meter_no)) is None:
            raise meter_not_found(meter_no)
        question.require_answerable(inquiry.meter, rules)
        if unsent := _send(transaction, inquiry):
            inquiry = inquiry.failed(unsent, now)
        if question.purpose is Purpose.DEMAND_RESET:  # it changes what is billed
            audit.record(
                transaction, actor, "demand reset", meter_no, None, {"request": inquiry.id}
            )
        ending.save(transaction, inquiry)
        audit.record_command(transaction, actor, meter_no, request=question.purpose, id=inquiry.id)
        return inquiry

    def needed(meter_no: str) -> list[tuple[Kind[Any], Key]]:
        inquiry = inquiries.get(meter_no)
        if inquiry is None:
            return []
        routes = (driver_of(each).record(actor.tenant, each) for each in inquiry.meter.devices)
        return [*routes, ending.needed_for(inquiry)]

    return outcomes.of_each(meter_nos, work, prefetch=needed, writes_each=4)


def get(tenant: str, purpose: Purpose, identity: str) -> OnDemandRequest:
    inquiry = INQUIRIES.get(inquiry_key(tenant, identity))
    if inquiry is None or inquiry.question.purpose is not purpose:
        raise NotFoundError(f"There is no {purpose} request {shown(identity)}")
    return inquiry


def _send(transaction: Transaction, inquiry: OnDemandRequest) -> str | None:
    """Returns why it could not be sent."""
    device = route_to(transaction, inquiry.meter)
    if device is None:
        return UNSENT[DownlinkStatus.NO_ROUTE]
    return driver_of(device).send(transaction, device, inquiry)
