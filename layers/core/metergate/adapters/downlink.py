"""Commands in storage: by id, in the first index by collector, and in the second by radio."""

from collections.abc import Iterator
from datetime import timedelta

from metergate.adapters.store import Key, Kind, Table, joined
from metergate.domain.downlink import DownlinkCommand
from metergate.domain.round_trips import RoundTrip

_RETENTION = timedelta(days=14)


def command_key(tenant: str, command_id: str) -> Key:
    return Key(joined(tenant, "downlink", command_id[:64]))


def command_position(command: DownlinkCommand) -> str:
    return joined(command.created_at, command.id)


def _place_in_line(command: DownlinkCommand) -> Key | None:
    if not (command.pending and command.collector):
        return None
    rank = f"{99 - command.priority:02}#{command_position(command)}"
    return Key(joined(command.tenant, "downlink-queue", command.collector), rank)


COMMANDS = Kind(
    "downlink-command",
    DownlinkCommand,
    Table.WORK,
    key=lambda command: command_key(command.tenant, command.id),
    index1=_place_in_line,
    index2=lambda c: Key(joined(c.tenant, "downlink-log", str(c.transponder)), command_position(c)),
    expires=lambda command: command.expires_at + _RETENTION,
)


def pending_for(tenant: str, collector: str) -> Iterator[DownlinkCommand]:
    """The highest priority first, and within it the oldest."""
    return COMMANDS.query(joined(tenant, "downlink-queue", collector), index=1, page_size=200)


def newest_commands(
    tenant: str, transponder: int, after: str | None = None
) -> Iterator[DownlinkCommand]:
    partition = joined(tenant, "downlink-log", str(transponder))
    return COMMANDS.query(partition, index=2, after=after, descending=True)


def round_trip_key(tenant: str, collector: str) -> Key:
    return Key(joined(tenant, "round-trip", collector))


ROUND_TRIPS = Kind(
    "round-trip",
    RoundTrip,
    Table.WORK,
    key=lambda each: round_trip_key(each.tenant, each.collector),
)
