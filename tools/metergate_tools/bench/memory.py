"""Each function's peak memory, in a process of its own, at ten times its usual message or batch."""

import base64
import json
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from unittest.mock import patch

from metergate.domain.gateways import Model
from metergate.domain.settings.backfill import BUDGET, ROUND_PAUSE
from metergate.domain.settings.meters import MAX_METERS
from metergate_tools.bench._cloud import Cloud, functions, handler_file
from metergate_tools.bench._events import messages, request, stream
from metergate_tools.bench._handler import Event, measure_file
from metergate_tools.bench._loopback import serving
from metergate_tools.bench._timing import verdict
from metergate_tools.bench._utility import TENANT, Utility
from metergate_tools.simulators import eagle as simulator
from metergate_tools.simulators.cis import SimulatedCis

TARGET_MEGABYTES = 256

Trials = Iterator[tuple[str, str, Event]]
"""The function, what it is given, and the event. Each is handled before the next is made."""

_METERS = 2000


def run() -> bool:
    cloud, met, untried = Cloud(), True, set(functions())
    # The processes that are measured read the real clock.
    today = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    cloud.now = today - timedelta(days=3)
    with serving(cloud) as endpoint, cloud.installed(), SimulatedCis() as peer:
        utility = Utility(cloud, _METERS, days=2)
        for trials in (_readings(utility), _outage(utility, peer), _inventory(utility, peer)):
            for name, given, event in trials:
                function = f"{name}Function"
                cloud.tables.counts.clear()
                reply, _, peak = measure_file(handler_file(function), endpoint.environment, event)
                cloud.checked(reply)
                calls = cloud.tables.counts["calls"]
                line = f"{name:14} {given:42} {calls:6,} calls {peak:4.0f} MB"
                met &= verdict(line, 0 < peak < TARGET_MEGABYTES)
                untried.discard(function)
    return verdict(f"Not tried: {', '.join(untried) or 'none'}", not untried) and met


def _readings(utility: Utility) -> Trials:
    cloud, client = utility.cloud, utility.client
    frames = utility.transmit()
    body = json.dumps({"frames": utility.parcel(frames).frames}).encode()
    upload = request("POST /field/v1/uplink", body, f"Bearer {utility.token}")
    yield "Field", f"an upload of {len(frames):,} frames", upload
    parcels = cloud.queues["INGEST_QUEUE"]
    yield "Ingest", "40 parcels of 25 ESMs", messages(parcels[:40])
    del parcels[:40]
    for _ in range(4):
        utility.upload(utility.transmit())
    yield "ExportWatch", "10,000 changed blocks", stream(cloud.written("block")[-10_000:])

    client.post("exports", {"day": str((cloud.now - timedelta(days=1)).date())})
    cloud.invoke("ExportFunction", messages(cloud.queues.pop("EXPORT_QUEUE")))  # cuts the parts
    yield "ExportSweep", "an export that has stalled", {}
    parts = cloud.queues.pop("EXPORT_QUEUE")
    yield "Export", f"every part of {_METERS:,} meters' day at once", messages(parts)
    yield "Survey", f"{_METERS:,} meters", {}

    strangers = [replace(each, transponder=each.transponder - 10**6) for each in utility.transmit()]
    utility.upload(utility.transmit())
    utility.upload(strangers)
    yield "MetadataPing", "one step", cloud.executions[-1][2]
    yield "MetadataSweep", f"{_METERS:,} pings with no execution", {}
    client.patch("settings", {BUDGET.name: 1000, ROUND_PAUSE.name: 1})
    yield "BackfillSweep", "a round with a budget of 1,000", {}
    whole_line = {"shard": {"number": 0, "count": 1}}
    yield "Backfill", "a round with a budget of 1,000", cloud.executions[-1][2] | whole_line

    eagle = utility.eagle(Model.EAGLE_200)
    eagle.online = False
    eagle.run_until(eagle.now + timedelta(seconds=800))
    eagle.online = True
    with patch.object(simulator, "BACKLOG_PER_POST", 1000):
        yield "Eagle", "a backlog of 100 readings", utility.last_upload(eagle, seconds=0)


def _outage(utility: Utility, oms: SimulatedCis) -> Trials:
    cloud, client = utility.cloud, utility.client
    cloud.executions.clear()
    client.patch("settings", oms.settings("Multispeak.OA"))
    utility.upload(utility.last_gasps(1000))
    yield "Relay", "10,000 tickets", stream(cloud.written("ticket") * 10)
    yield "Deliver", "1,000 notifications", messages(cloud.queues.pop("DELIVERY_QUEUE"))
    for meter in list(utility.meters.values())[:1000]:
        client.post(f"meters/{meter.meter_no}/pings")
    yield "OutboundSweep", "1,000 overdue pings", {}
    yield "Remind", "10 reminders of 100 pings", messages(cloud.queues.pop("REMINDER_QUEUE"))


def _inventory(utility: Utility, cis: SimulatedCis) -> Trials:
    client, login = utility.client, utility.client.connection
    cis.page_size = 10_000
    for number in range(1, cis.page_size + 1):
        cis.add_meter(f"C{number:06}", number, location=f"L{number}", dials=6)
    client.patch("settings", cis.settings() | {MAX_METERS.name: 10_000})
    client.post("cis/syncs/meters/start")
    yield "Sync", "a page of 10,000 meters", utility.cloud.executions[-1][2]
    yield "MultiSpeak", "a page of 10,000 meters", utility.soap("GetAMRSupportedMeters")
    basic = "Basic " + base64.b64encode(f"{login.user}:{login.password}".encode()).decode()
    page = request(f"GET /api/v1/tenants/{TENANT}/meters?limit=1000", b"", basic)
    yield "Api", "a page of 1,000 meters", page
    yield "Bootstrap", "a user", {"tenant": TENANT, "user": "second", "password": login.password}
