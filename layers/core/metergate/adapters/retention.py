"""Retention passes in storage. One query finds every tenant's."""

from collections.abc import Iterator

from metergate.adapters.store import Key, Kind, Table, joined
from metergate.domain.access import EVERY_TENANT
from metergate.domain.retention import RetentionPass

_PARTITION = joined(EVERY_TENANT, "retention")


def pass_key(tenant: str) -> Key:
    return Key(_PARTITION, joined(tenant))


RETENTION_PASSES = Kind(
    "retention pass", RetentionPass, Table.FLEET, key=lambda each: pass_key(each.tenant)
)


def every_pass() -> Iterator[RetentionPass]:
    return RETENTION_PASSES.query(_PARTITION)
