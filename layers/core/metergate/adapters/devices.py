"""Devices' histories, the folders that they share out, and unfinished refilings in storage."""

from collections.abc import Iterator

from metergate.adapters.store import Key, Kind, Table, joined
from metergate.domain.device_history import DeviceHistory
from metergate.domain.devices import DeviceRef, Refiling, SharedFolder

_KEY_LENGTH = 200  # longer than any valid name, so an overlong one makes a legal key of nothing


def history_key(tenant: str, device: DeviceRef) -> Key:
    return Key(joined(tenant, "device", device.kind, device.id))


def folder_key(tenant: str, name: str) -> Key:
    return Key(joined(tenant, "folder", name[:_KEY_LENGTH]))


HISTORIES = Kind(
    "device history",
    DeviceHistory,
    Table.FLEET,
    key=lambda history: history_key(history.tenant, history.device),
)
FOLDERS = Kind(
    "shared folder", SharedFolder, Table.FLEET, key=lambda each: folder_key(each.tenant, each.name)
)
REFILINGS = Kind(
    "refiling", Refiling, Table.WORK, key=lambda job: Key(joined(job.tenant, "refilings"), job.id)
)


def refilings_of(tenant: str) -> Iterator[Refiling]:
    """The oldest first. This never lags."""
    return REFILINGS.query(joined(tenant, "refilings"), skip_unreadable=True)
