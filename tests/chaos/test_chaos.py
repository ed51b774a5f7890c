"""Everything at once, while AWS fails in each way that it is allowed to."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import pytest

from metergate.domain.access import Permission
from metergate_tools.client import Client
from metergate_tools.simulators.cis import SimulatedCis
from tests.chaos.actors import Eagles, Exports, Meters, Outages
from tests.chaos.back_office import Changes, Deliveries, Inquiries, Sync
from tests.chaos.difficult import DifficultMeters
from tests.chaos.rig import Insistent, rigged
from tests.chaos.switches import Switches
from tests.chaos.weather import Fault
from tests.support.messages import new_user

SEEDS = range(1, 6)
STUCK_SECONDS = 3
HUNG_SECONDS = 240
"""With no change in what is waited for."""


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with rigged(tmp_path_factory.mktemp("chaos")) as rig:
        yield rig


def together(*casts):
    """Each cast plays in order, and all casts at once."""
    with ThreadPoolExecutor(len(casts)) as pool:
        list(pool.map(lambda cast: [actor.play() for actor in cast], casts))


def settle(rig, *actors, last=dict):
    """Wait until nobody waits, twice in a row: lists come from indexes, and work begets work."""
    moved = time.monotonic()
    before = None
    while True:
        waiting = {what: n for actor in actors for what, n in actor.tend().items() if n}
        waiting = waiting or {what: n for what, n in last().items() if n}
        if not waiting and before == {}:
            return
        assert time.monotonic() < moved + HUNG_SECONDS, f"never settled: {waiting}"
        if waiting != before:
            moved = time.monotonic()
        elif time.monotonic() > moved + STUCK_SECONDS and "tracked_frames" not in waiting:
            rig.skip_ahead()
        before = waiting
        time.sleep(1)


@pytest.mark.parametrize(
    ("seed", "size"), [(0, 2), *(pytest.param(seed, 8, marks=pytest.mark.chaos) for seed in SEEDS)]
)
def test_nothing_is_lost_and_every_acknowledged_request_has_its_outcome(rig, seed, size):
    began, tenant = time.monotonic(), f"SEED{seed}"
    admin = Client(replace(rig.stack.connection, tenant=tenant), Insistent())
    admin.post("/tenants", {"id": tenant})
    client = new_user(admin, tenant.lower(), list(Permission))
    with SimulatedCis() as cis, SimulatedCis() as oms:
        client.patch("settings", cis.settings() | oms.settings("Multispeak.OA"))
        meters, eagles = Meters(client, size, seed), Eagles(client)
        outages = Outages(client, meters, oms, random.Random(seed))
        inquiries, exports = Inquiries(client, meters, cis, oms), Exports(client, meters)
        changes = Changes(client, size, random.Random(seed))
        sync = Sync(client, cis, 4 * size, rig.stop_executions)
        note = partial(rig.weather.note, seed, Fault.PEER_FAULTED)
        deliveries = Deliveries(client, (cis, oms), random.Random(seed), note)
        actors = (meters, eagles, changes, sync, inquiries, outages, deliveries)
        hard = [DifficultMeters(admin, 3, seed)] if seed else []
        switches = [Switches(client, 4, cis, random.Random(seed), versions=["3.0"])] if seed else []
        actors += tuple(switches)

        with rig.storm(seed):
            together(
                [exports, meters, outages, inquiries], [eagles, *switches], [sync, changes], hard
            )
            exports.play()  # another, while backfill is still at work
            settle(rig, *actors, *hard, last=deliveries.undelivered)
            found = [actor.verify() for actor in (*actors, *hard)]  # or exports would never settle
            settle(rig, exports)
            found.append(exports.verify())

    fired = {fault.value: rig.weather.fired(seed, fault) for fault in Fault}
    print(f"\nSeed {seed}, {time.monotonic() - began:.0f} s. Right: {', '.join(found)}.")
    print(*(f"{count:6,} {fault}" for fault, count in fired.items()), sep="\n")
    assert all(fired.values())
