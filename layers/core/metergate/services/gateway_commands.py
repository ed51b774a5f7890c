"""Queueing commands for EAGLE gateways."""

import secrets
from dataclasses import replace
from datetime import datetime, timedelta

from metergate.adapters import clock
from metergate.adapters.gateways import COMMANDS, GATEWAYS, command_key
from metergate.adapters.store import Transaction, atomically
from metergate.domain.access import Actor
from metergate.domain.errors import ConflictError, NotFoundError
from metergate.domain.gateway_commands import GatewayCommand, Order, checked_order
from metergate.domain.gateways import Gateway, Schedule, mac_address
from metergate.domain.settings import Settings
from metergate.domain.settings.eagle import COMMAND_EXPIRY_SECONDS
from metergate.domain.text import shown
from metergate.services import audit, settings

MAX_OPEN = 16
SCHEDULE_POLICY = "(tenant schedule)"
"""Who queues the commands of the eagle.schedule settings. No user can have this name."""


def get(tenant: str, mac: str, command_id: str) -> GatewayCommand:
    command = COMMANDS.get(command_key(tenant, mac_address(mac), command_id))
    if command is None:
        raise NotFoundError(f"Gateway {shown(mac)} has no command {shown(command_id)}")
    return command


def submit(actor: Actor, mac: str, order: Order) -> GatewayCommand:
    def work(transaction: Transaction) -> GatewayCommand:
        command = queue(transaction, actor, mac, order)
        meter_no = _gateway(transaction, actor.tenant, mac).meter_no
        what = {"request": order.name, "gateway": command.mac, **command.order.parameters}
        audit.record_command(transaction, actor, meter_no, id=command.id, **what)
        return command

    return atomically(work)


def queue(transaction: Transaction, actor: Actor, mac: str, order: Order) -> GatewayCommand:
    """Queue a command as part of a larger change. It takes two of the transaction's writes."""
    gateway = _gateway(transaction, actor.tenant, mac)
    gateway = with_command(gateway, order, actor.name, settings.of(actor.tenant), clock.now())
    transaction.put(GATEWAYS, gateway)
    transaction.put(COMMANDS, gateway.commands[-1])
    return gateway.commands[-1]


def _gateway(transaction: Transaction, tenant: str, mac: str) -> Gateway:
    from metergate.services import gateways  # with the whole meter shop, which no upload needs

    return gateways.existing(transaction, tenant, mac)


def with_command(
    gateway: Gateway, order: Order, queued_by: str, rules: Settings, now: datetime
) -> Gateway:
    """The gateway with one more command, which is the last of its queue."""
    order = checked_order(order)
    if refusal := gateway.refusal_of(order.name):
        raise ConflictError(refusal)
    waiting = tuple(command for command in gateway.commands if command.is_open(now))
    if len(waiting) >= MAX_OPEN:
        raise ConflictError(
            f"Gateway {shown(gateway.mac)} has {MAX_OPEN} commands waiting, which is the limit"
        )
    command = GatewayCommand(
        id=f"{now:%Y%m%d%H%M%S%f}-{secrets.token_hex(2)}",
        tenant=gateway.tenant,
        mac=gateway.mac,
        order=order,
        queued_by=queued_by,
        queued_at=now,
        expires_at=now + timedelta(seconds=rules[COMMAND_EXPIRY_SECONDS]),
    )
    schedules = dict(gateway.schedules)
    if order.event and order.frequency:
        schedules[order.event] = Schedule(order.frequency, now, queued_by != SCHEDULE_POLICY)
    return replace(gateway, commands=(*waiting, command), schedules=schedules)
