"""Radios, their metadata, the holding table and metadata pings in storage."""

import hashlib
from collections.abc import Iterator
from datetime import datetime, timedelta

from metergate.adapters.store import END, Key, Kind, Table, joined, shard, shards
from metergate.domain.esm.radios import (
    Held,
    HoldingSweep,
    MetadataPing,
    MetadataVersion,
    PingState,
    Radio,
)

_PING_RETENTION = timedelta(days=90)


def radio_key(tenant: str, transponder: int) -> Key:
    return Key(joined(tenant, "radio", str(transponder)))


def version_key(tenant: str, transponder: int, data_set: int, changed_at: datetime) -> Key:
    return Key(joined(tenant, "metadata", str(transponder)), joined(f"{data_set:03}", changed_at))


RADIOS = Kind("radio", Radio, Table.FLEET, key=lambda r: radio_key(r.tenant, r.transponder))
VERSIONS = Kind(
    "metadata",
    MetadataVersion,
    Table.FLEET,
    key=lambda v: version_key(v.tenant, v.transponder, v.metadata.data_set, v.metadata.changed_at),
    compressed=True,
)


def versions_of(tenant: str, transponder: int) -> Iterator[MetadataVersion]:
    return VERSIONS.query(joined(tenant, "metadata", str(transponder)))


def _held_key(held: Held) -> Key:
    return Key(
        joined(held.arrival.tenant, "holding", str(held.transponder)),
        joined(f"{held.data_set:03}", held.sent_at, hashlib.sha256(held.frame).hexdigest()[:16]),
    )


def held_position(held: Held) -> str:
    return f"{held.transponder:016}#{_held_key(held).sort}"


HELD = Kind(
    "held",
    Held,
    Table.WORK,
    key=_held_key,
    index1=lambda h: Key(shard(h.arrival.tenant, "held", of=str(h.transponder)), held_position(h)),
)


def held_for(tenant: str, transponder: int, data_set: int | None = None) -> Iterator[Held]:
    """One radio's held frames, by data set and then oldest first. This never lags."""
    prefix = "" if data_set is None else f"{data_set:03}"
    return HELD.query(joined(tenant, "holding", str(transponder)), start=prefix, end=prefix + END)


def all_held(tenant: str, after: str | None = None) -> Iterator[Held]:
    return HELD.query(
        *shards(tenant, "held"), index=1, after=after, page_size=30, skip_unreadable=True
    )


def holding_sweep_key(tenant: str) -> Key:
    return Key(joined(tenant, "holding sweep"))


HOLDING_SWEEPS = Kind(
    "holding sweep", HoldingSweep, Table.WORK, key=lambda each: holding_sweep_key(each.tenant)
)


def ping_key(tenant: str, transponder: int, data_set: int) -> Key:
    return Key(joined(tenant, "ping", str(transponder)), f"{data_set:03}")


def ping_position(ping: MetadataPing) -> str:
    return joined(ping.due_at, ping.id)


PINGS = Kind(
    "metadata-ping",
    MetadataPing,
    Table.WORK,
    key=lambda p: ping_key(p.tenant, p.transponder, p.data_set),
    index1=lambda p: (
        None
        if p.state is PingState.ANSWERED
        else Key(shard(p.tenant, "pings", p.state, of=p.id), ping_position(p))
    ),
    expires=lambda ping: ping.due_at + _PING_RETENTION,
)


def pings_of(tenant: str, transponder: int) -> Iterator[MetadataPing]:
    return PINGS.query(joined(tenant, "ping", str(transponder)))


def pings_in(tenant: str, *states: PingState, after: str | None = None) -> Iterator[MetadataPing]:
    """Unanswered pings, the longest due first."""
    partitions = [each for state in states for each in shards(tenant, "pings", state)]
    return PINGS.query(*partitions, index=1, after=after, page_size=30, skip_unreadable=True)
