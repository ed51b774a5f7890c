"""Switches and their commands in storage. A command is kept for good, as the audit trail is."""

from collections.abc import Iterator
from datetime import datetime

from metergate.adapters.meters import meter_key
from metergate.adapters.store import END, Key, Kind, Table, joined, shard, shards
from metergate.domain.switching import DisconnectTally, Switch, SwitchCommand


def switch_key(tenant: str, meter_no: str) -> Key:
    return Key(joined(tenant, "switch", meter_key(tenant, meter_no).sort))


def switch_command_key(tenant: str, identity: str) -> Key:
    return Key(joined(tenant, "switch-command", identity[:64]))


def tally_key(tenant: str) -> Key:
    return Key(joined(tenant, "disconnects"))


def position(command: SwitchCommand) -> str:
    return joined(command.asked_at, f"{command.sequence:020}", command.id)


def _due_key(command: SwitchCommand) -> Key | None:
    if command.due_at is None:
        return None
    partition = shard(command.tenant, "switch-commands-due", of=command.id)
    return Key(partition, joined(command.due_at, command.id))


SWITCHES = Kind("switch", Switch, Table.WORK, key=lambda s: switch_key(s.tenant, s.meter_no))
SWITCH_COMMANDS = Kind(
    "switch-command",
    SwitchCommand,
    Table.WORK,
    key=lambda c: switch_command_key(c.tenant, c.id),
    index1=_due_key,
    index2=lambda c: Key(joined(c.tenant, "switch-commands", c.meter_no), position(c)),
)
TALLIES = Kind("disconnects", DisconnectTally, Table.WORK, key=lambda t: tally_key(t.tenant))


def overdue_switch_commands(tenant: str, now: datetime) -> Iterator[SwitchCommand]:
    partitions = shards(tenant, "switch-commands-due")
    return SWITCH_COMMANDS.query(*partitions, index=1, end=joined(now) + END, skip_unreadable=True)


def newest_switch_commands(
    tenant: str, meter_no: str, after: str | None = None
) -> Iterator[SwitchCommand]:
    partition = joined(tenant, "switch-commands", meter_no)
    return SWITCH_COMMANDS.query(partition, index=2, after=after, descending=True)
