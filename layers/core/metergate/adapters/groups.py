"""Meter groups in storage."""

from collections.abc import Iterator

from metergate.adapters.store import Key, Kind, Table, joined
from metergate.domain.groups import MAX_NAME_LENGTH, MeterGroup


def group_key(tenant: str, name: str) -> Key:
    folded = name.strip().casefold()[: 2 * MAX_NAME_LENGTH] or " "
    return Key(joined(tenant, "meter-groups"), joined(folded))


GROUPS = Kind(
    "meter-group",
    MeterGroup,
    Table.FLEET,
    key=lambda g: group_key(g.tenant, g.name),
    compressed=True,
)


def groups_in_order(tenant: str, after: str | None = None) -> Iterator[MeterGroup]:
    position = group_key(tenant, after).sort if after else None
    return GROUPS.query(joined(tenant, "meter-groups"), after=position, page_size=20)
