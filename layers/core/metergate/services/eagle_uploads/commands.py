"""The steps that match answers to commands, and choose the command for the reply."""

from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

from metergate.adapters.gateways import COMMANDS
from metergate.domain.errors import ConflictError
from metergate.domain.gateway_commands import (
    CommandName,
    GatewayCommand,
    Order,
    ScheduleEvent,
    next_to_send,
)
from metergate.domain.gateway_uploads import answer_in
from metergate.domain.settings.eagle import DEMAND_SECONDS, SUMMATION_SECONDS
from metergate.services.eagle_uploads.visit import UploadContext
from metergate.services.gateway_commands import SCHEDULE_POLICY, with_command

REPEAT_SCHEDULE_AFTER = timedelta(days=1)
"""No device acknowledges set_schedule, and a reply can be lost."""

_POLICY = {ScheduleEvent.DEMAND: DEMAND_SECONDS, ScheduleEvent.SUMMATION: SUMMATION_SECONDS}


def settle_commands(visit: UploadContext) -> None:
    """Close the commands that this upload answers, that have expired, or that cannot be sent."""
    if not visit.gateway.commands:
        return
    for command in visit.gateway.commands:
        if not command.is_open(visit.now):
            continue
        if command.sent_at:
            answers = (answer_in(part, command.order) for part in visit.upload.parts)
            if answer := next(filter(None, answers), None):
                _save(visit, replace(command, answered_at=visit.now, answer=answer))
        elif refusal := visit.gateway.refusal_of(command.order.name):
            _save(visit, replace(command, refusal=refusal))
    still_open = tuple(each for each in visit.gateway.commands if each.is_open(visit.now))
    visit.gateway = replace(visit.gateway, commands=still_open)


def apply_schedule(visit: UploadContext) -> None:
    """Hold the gateway to its tenant's schedule, unless an operator has set its own."""
    for event, setting in _POLICY.items():
        seconds, last = visit.settings[setting], visit.gateway.schedules.get(event)
        is_settled = last and (
            last.by_operator
            or (last.seconds == seconds and visit.now < last.queued_at + REPEAT_SCHEDULE_AFTER)
        )
        if not seconds or is_settled:
            continue
        order = Order(CommandName.SET_SCHEDULE, event=event, frequency=seconds)
        with suppress(ConflictError):  # it cannot take one now, so the next upload tries again
            visit.gateway = with_command(
                visit.gateway, order, SCHEDULE_POLICY, visit.settings, visit.now
            )
            _save(visit, visit.gateway.commands[-1])


def send_command(visit: UploadContext) -> None:
    gateway = visit.gateway
    command = next_to_send(gateway.commands, visit.now)
    if command and gateway.model and gateway.radio_mac:
        visit.reply = command.order
        visit.gateway = replace(
            gateway, profile_channel=command.order.channel or gateway.profile_channel
        )
        _save(visit, command.sent(visit.now))


def _save(visit: UploadContext, command: GatewayCommand) -> None:
    commands = tuple(command if c.id == command.id else c for c in visit.gateway.commands)
    visit.gateway = replace(visit.gateway, commands=commands)
    visit.transaction.put(COMMANDS, command)
