"""EAGLE gateways in storage, with their commands and the readings of meters we do not know."""

from collections.abc import Iterator
from datetime import datetime

from metergate.adapters.readings import sort_key
from metergate.adapters.store import Key, Kind, Table, joined, shard, shards
from metergate.domain.frozen import frozen
from metergate.domain.gateway_commands import RETENTION, GatewayCommand
from metergate.domain.gateways import Gateway
from metergate.domain.readings import Reading, Series


@frozen
class HeldReading:
    """From a meter that is not its gateway's, and so in no meter's series."""

    tenant: str
    mac: str
    meter_mac: str
    reading: Reading
    received_at: datetime
    expires_at: datetime | None = None


def gateway_key(tenant: str, mac: str) -> Key:
    return Key(shard(tenant, "gateways", of=mac), joined(mac))


def command_key(tenant: str, mac: str, command_id: str) -> Key:
    return Key(joined(tenant, "gateway commands", mac), joined(command_id[:64] or " "))


def held_position(held: HeldReading) -> str:
    # Demand goes last: it is the bulk, and no bill waits for it.
    return f"{int(held.reading.series is Series.DEMAND)}#{sort_key(held.reading)}"


def _held_partition(tenant: str, mac: str, meter_mac: str) -> str:
    return joined(tenant, "held readings", mac, meter_mac)


# Compressed, a gateway with all of its status is one write unit.
GATEWAYS = Kind(
    "gateway", Gateway, Table.FLEET, key=lambda g: gateway_key(g.tenant, g.mac), compressed=True
)
COMMANDS = Kind(
    "gateway command",
    GatewayCommand,
    Table.WORK,
    key=lambda c: command_key(c.tenant, c.mac, c.id),
    expires=lambda c: c.expires_at + RETENTION,
)
HELD_READINGS = Kind(
    "held reading",
    HeldReading,
    Table.READINGS,
    key=lambda h: Key(_held_partition(h.tenant, h.mac, h.meter_mac), held_position(h)),
    expires=lambda h: h.expires_at,
)


def gateways_in_order(tenant: str, after: str | None = None) -> Iterator[Gateway]:
    return GATEWAYS.query(*shards(tenant, "gateways"), after=after and joined(after))


def newest_commands(tenant: str, mac: str, after: str | None = None) -> Iterator[GatewayCommand]:
    partition = command_key(tenant, mac, "").partition
    return COMMANDS.query(partition, after=after and joined(after), descending=True)


def held_readings(
    tenant: str, mac: str, meter_mac: str, after: str | None = None
) -> Iterator[HeldReading]:
    return HELD_READINGS.query(_held_partition(tenant, mac, meter_mac), after=after, page_size=500)


@frozen
class UploadProgress:
    """The pieces of a gateway's large backlog that are stored."""

    tenant: str
    mac: str
    pieces: frozenset[str]
    expires_at: datetime


def progress_key(tenant: str, mac: str) -> Key:
    return Key(joined(tenant, "upload-progress", mac))


UPLOAD_PROGRESS = Kind(
    "upload-progress",
    UploadProgress,
    Table.WORK,
    key=lambda each: progress_key(each.tenant, each.mac),
    expires=lambda each: each.expires_at,
)
