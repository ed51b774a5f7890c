"""Sync runs in storage: one for each tenant and subject."""

from metergate.adapters.store import Key, Kind, Table, joined
from metergate.domain.sync import SyncRun, SyncSubject


def run_key(tenant: str, subject: SyncSubject) -> Key:
    return Key(joined(tenant, "syncs"), subject)


RUNS = Kind("sync", SyncRun, Table.WORK, key=lambda run: run_key(run.tenant, run.subject))


def runs_of(tenant: str) -> list[SyncRun]:
    return list(RUNS.query(joined(tenant, "syncs"), skip_unreadable=True))
