"""A difficult fleet with a fifth of its frames lost, through the real handlers and every output."""

from datetime import UTC, datetime, timedelta

import httpx
import pytest

from metergate.domain import credentials
from metergate.services import settings, tenants
from metergate_tools.bench._cloud import URL, Cloud
from metergate_tools.client import Client
from metergate_tools.connection import Connection
from metergate_tools.simulators.difficult.plan import DifficultPlan
from metergate_tools.simulators.difficult.run import DifficultFleet
from metergate_tools.simulators.difficult.truth import Hardship
from metergate_tools.simulators.fleet.network import Air
from tests.support.conservation import verify
from tests.support.messages import PASSWORD

# The days before these have a change of the clocks in Chicago, Amsterdam or Sydney.
TODAYS = [(3, 10), (3, 31), (4, 7), (10, 27), (11, 3)]


@pytest.fixture
def cloud(monkeypatch):
    """Tables in memory, and a clock that jumps: retries that take hours pass in seconds."""
    monkeypatch.setattr(credentials, "SCRYPT_COST", (2, 8, 1))
    monkeypatch.setattr(tenants, "_known", set())
    settings._cache.clear()
    cloud = Cloud()
    cloud._get_queue_attributes = lambda **asked: {
        "Attributes": dict.fromkeys(
            asked["AttributeNames"], str(len(cloud.queues[asked["QueueUrl"]]))
        )
    }
    with cloud.installed():
        yield cloud
    settings._cache.clear()


def run_fleet(cloud, meters, days, seed):
    def serve(request):
        reply = cloud.serve(request)
        cloud.run_queued()
        return reply

    def pause():
        cloud.now += timedelta(seconds=20)
        cloud.run_queued()
        if cloud.now.second < 20:
            cloud.invoke("MetadataSweepFunction", {})
            cloud.invoke("BackfillSweepFunction", {})

    cloud.now = datetime(2026, *TODAYS[seed % len(TODAYS)], 13, 22, tzinfo=UTC)
    cloud.invoke("BootstrapFunction", {"tenant": "ACME", "user": "admin", "password": PASSWORD})
    client = Client(Connection(URL, "ACME", "admin", PASSWORD), httpx.MockTransport(serve))
    plan = DifficultPlan(meters, days, seed, cloud.now.date())
    air = Air(loss=0.2, duplicate=0.1, reorder=0.2, seed=seed)
    fleet = DifficultFleet(client, plan, air, lambda: cloud.now, pause)
    fleet.provision()
    fleet.send_history()
    fleet.until_complete(timeout=2 * 3600)
    return verify(client, fleet)


def test_each_hardship_leaves_usage_equal_to_the_truth(cloud):
    counts = run_fleet(cloud, len(Hardship), days=1, seed=0)
    assert counts["alone"] >= len(Hardship)
    assert counts["estimated"] >= 3


@pytest.mark.scale
@pytest.mark.parametrize("seed", range(1, 6))
def test_energy_is_conserved_on_five_seeds(cloud, seed):
    counts = run_fleet(cloud, 3 * len(Hardship), days=5, seed=seed)
    print(f"\nSeed {seed}: {dict(counts)}")
    assert counts["alone"] >= 0.8 * (counts["days"] + counts["unbounded"])
