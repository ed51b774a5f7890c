"""Input past each limit, and the worst inside them, is refused or handled in 1 s and 256 MB."""

import base64
import json
import re
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from metergate.domain.collectors import FrameBatch
from metergate_tools.bench._events import messages, request
from metergate_tools.bench._handler import Event, measure
from metergate_tools.bench.limits import inputs
from metergate_tools.client import Client
from metergate_tools.local.stack import free_port, running

TARGET_SECONDS = 1
TARGET_MEGABYTES = 256


def run(only: str = "") -> bool:
    """`only` is a pattern for the names of the inputs to try."""
    met = True
    with tempfile.TemporaryDirectory() as state, running(free_port(), Path(state)) as stack:
        for function, name, warm_up, event in _trials(Client(stack.connection)):
            label = f"{function.removesuffix('Function')}: {name}"
            if not re.search(only, label):
                continue
            reply, seconds, megabytes = measure(stack, function, warm_up, event)
            is_answer, outcome = _outcome(reply)
            is_met = is_answer and seconds < TARGET_SECONDS and megabytes < TARGET_MEGABYTES
            figures = f"{seconds:5.2f} s {megabytes:4.0f} MB {'' if is_met else 'MISSED':6}"
            print(f"{label:56} {figures} {outcome:.70}", flush=True)
            met &= is_met
    return met


def _trials(client: Client) -> Iterator[tuple[str, str, Event, Event]]:
    """The function, the input's name, a small event to warm it, and the event."""
    login = client.connection
    basic = "Basic " + base64.b64encode(f"{login.user}:{login.password}".encode()).decode()
    gateway = client.post("gateways", {"mac": "0xd8d5b9001001", "meter_no": "E1"})["token"]
    bearer = "Bearer " + client.post("collectors", {"name": "bench"})["token"]
    api, ping = f"/api/v1/tenants/{login.tenant}", client.envelope("PingURL").encode()
    for name, body in inputs.soap(client):
        warm_up, event = (request("POST /multispeak/v3", each) for each in (ping, body))
        yield "MultiSpeakFunction", name, warm_up, event
    for name, body in inputs.eagle():
        warm_up, event = (request(f"POST /eagle/{gateway}", each) for each in (b"", body))
        yield "EagleFunction", name, warm_up, event
    for name, route, body in inputs.api():
        event = request(route.replace(" ", f" {api}/"), body, basic)
        yield "ApiFunction", name, request(f"GET {api}/meters", b"", basic), event
    for name, route, body in inputs.field():
        warm_up = request("POST /field/v1/uplink", b'{"frames": [""]}', bearer)
        yield "FieldFunction", name, warm_up, request(f"POST /field/v1/{route}", body, bearer)
    for name, before, frame in inputs.frames():
        yield "IngestFunction", name, _parcel(login.tenant, *before), _parcel(login.tenant, frame)


def _parcel(tenant: str, *frames: str) -> Event:
    return messages([FrameBatch(tenant, "bench", datetime.now(UTC), frames)])


def _outcome(reply: Event | None) -> tuple[bool, str]:
    """Whether the handler meant its reply, and the gist of it. A crash is no refusal."""
    if reply is None:
        return False, "no reply"
    if "batchItemFailures" in reply:
        return not reply["batchItemFailures"], "failed" if reply["batchItemFailures"] else "settled"
    status, body = reply["statusCode"], reply["body"]
    reason = re.search(r'<faultstring>([^<]*)|"error": "(.*)"', body)
    words = (reason[1] or reason[2]) if reason else body if status >= 400 else ""
    fits = len(json.dumps(reply)) < 6 * 2**20
    return fits and (status < 500 or "soap:Client" in body), f"{status} {words}"
