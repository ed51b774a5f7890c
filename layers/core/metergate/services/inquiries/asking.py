"""Sending inquiries: over the downlink, or by leaving word with the meter's gateway."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from metergate.adapters import clock
from metergate.adapters.gateways import GATEWAYS, gateway_key
from metergate.adapters.inquiries import INQUIRIES, inquiry_key
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.radios import RADIOS, radio_key
from metergate.adapters.store import Key, Kind, Transaction, get_all
from metergate.domain.access import Actor
from metergate.domain.downlink import DownlinkStatus, Priority
from metergate.domain.errors import NotFoundError
from metergate.domain.esm.messages import PowerPing, ReadMode, ReadRequest
from metergate.domain.gateways import Gateway
from metergate.domain.inquiries import (
    UNSENT,
    OnDemandRequest,
    PendingRequest,
    Purpose,
    ReplyTo,
    RequestOptions,
)
from metergate.domain.meters import Meter, meter_not_found
from metergate.domain.settings import Settings
from metergate.domain.settings.on_demand import profile_named
from metergate.domain.settings.outages import PING_SECONDS
from metergate.domain.text import shown
from metergate.services import downlink, outcomes, settings
from metergate.services.inquiries import ending

MAX_AWAITED = 10
"""Of one gateway: its next upload ends them all in one transaction."""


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


def ask(
    actor: Actor, meter_nos: Sequence[str], question: RequestOptions
) -> list[OnDemandRequest | outcomes.Failure]:
    """An inquiry for each meter, or why there is none."""
    rules, now = settings.of(actor.tenant), clock.now()
    keys = (meter_key(actor.tenant, meter_no) for meter_no in meter_nos)
    inquiries = {
        meter.meter_no: OnDemandRequest(downlink.new_id(), meter, question, actor.name, now)
        for meter in get_all(METERS, keys)
    }

    def work(transaction: Transaction, meter_no: str) -> OnDemandRequest:
        if (inquiry := inquiries.get(meter_no)) is None:
            raise meter_not_found(meter_no)
        question.require_answerable(inquiry.meter, rules)
        if unsent := _send(transaction, inquiry):
            inquiry = inquiry.failed(UNSENT[unsent], now)
        ending.save(transaction, inquiry)
        return inquiry

    def needed(meter_no: str) -> list[tuple[Kind[Any], Key]]:
        inquiry = inquiries.get(meter_no)
        return [*_routes(inquiry.meter), ending.needed_for(inquiry)] if inquiry else []

    return outcomes.of_each(meter_nos, work, prefetch=needed, writes_each=3)


def get(tenant: str, purpose: Purpose, identity: str) -> OnDemandRequest:
    inquiry = INQUIRIES.get(inquiry_key(tenant, identity))
    if inquiry is None or inquiry.question.purpose is not purpose:
        raise NotFoundError(f"There is no {purpose} request {shown(identity)}")
    return inquiry


def _routes(meter: Meter) -> list[tuple[Kind[Any], Key]]:
    """The radio goes first. A CIS gives every meter a transponder, even one behind an EAGLE."""
    routes: list[tuple[Kind[Any], Key]] = []
    if meter.transponder_id:
        routes.append((RADIOS, radio_key(meter.tenant, int(meter.transponder_id))))
    if meter.gateway:
        routes.append((GATEWAYS, gateway_key(meter.tenant, meter.gateway)))
    return routes


def _send(transaction: Transaction, inquiry: OnDemandRequest) -> DownlinkStatus | None:
    """Returns why it could not be sent."""
    found = (transaction.get(*route) for route in _routes(inquiry.meter))
    route = next(filter(None, found), None)
    if route is None:
        return DownlinkStatus.NO_ROUTE
    if isinstance(route, Gateway):
        return _leave_with(transaction, route, inquiry)
    mode = inquiry.question.mode
    downlink.enqueue(
        transaction,
        inquiry.tenant,
        route.transponder,
        ReadRequest(ReadMode[mode.name]) if mode else PowerPing(),
        priority=inquiry.question.priority,
        expires_at=inquiry.expires_at,
        identity=inquiry.id,
    )
    return None


def _leave_with(
    transaction: Transaction, gateway: Gateway, inquiry: OnDemandRequest
) -> DownlinkStatus | None:
    if gateway.token_hash is None:
        return DownlinkStatus.NO_ROUTE
    others = tuple(each for each in gateway.awaited if each.expires_at > inquiry.asked_at)
    if len(others) >= MAX_AWAITED:
        return DownlinkStatus.THROTTLED
    purpose, meter_no = inquiry.question.purpose, inquiry.meter.meter_no
    awaited = PendingRequest(inquiry.id, purpose, meter_no, inquiry.asked_at, inquiry.expires_at)
    transaction.put(GATEWAYS, replace(gateway, awaited=(*others, awaited)))
    return None
