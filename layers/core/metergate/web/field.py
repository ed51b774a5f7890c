"""The routes that collectors call."""

import json

from metergate.domain.collectors import Collector
from metergate.domain.credentials import DeviceToken
from metergate.domain.errors import InvalidError
from metergate.domain.text import shown
from metergate.protocols.esm.field import MAX_COMMANDS, read_reports, read_upload, write_commands
from metergate.services import collector_health, collectors, downlink
from metergate.services.esm import uplink
from metergate.web.http import Request, Response, explain


def respond(request: Request) -> Response:
    try:
        token = DeviceToken.parse(request.authorization("Bearer") or "")
        route = _ROUTES[request.method, request.event["resource"]]
        status, body = route(collectors.authenticate(token), request)
    except Exception as error:
        status, reason = explain(error)
        body = {"error": reason}
    challenge = {"WWW-Authenticate": 'Bearer realm="Metergate"'} if status == 401 else {}
    headers = {"Cache-Control": "no-store", **challenge}
    return Response(status, json.dumps(body), "application/json", headers)


def _upload(collector: Collector, request: Request) -> tuple[int, object]:
    upload = read_upload(request.body())
    outcomes = upload.outcomes()
    uplink.receive(collector, upload)
    collector_health.note_call(collector, upload.health_report())
    reply: dict[str, object] = {"accepted": len(upload.frames)}
    if upload.reports is not None:
        reply["unknown"] = downlink.report(collector, outcomes)
    if upload.max_commands:
        reply |= _commands(collector, upload.max_commands, active=bool(outcomes))
    return 202, reply


def _collect(collector: Collector, request: Request) -> tuple[int, object]:
    limit = request.query.get("limit", "100").strip()
    if not (limit.isdecimal() and len(limit) < 9 and 1 <= int(limit) <= MAX_COMMANDS):
        raise InvalidError(f"limit {shown(limit)} must be a number from 1 to {MAX_COMMANDS}")
    collector_health.note_call(collector)
    return 200, _commands(collector, int(limit))


def _commands(collector: Collector, limit: int, *, active: bool = False) -> dict[str, object]:
    commands, pause = downlink.offer(collector, limit, active=active)
    return {"commands": write_commands(commands), "next_poll_seconds": pause}


def _report(collector: Collector, request: Request) -> tuple[int, object]:
    return 200, {"unknown": downlink.report(collector, read_reports(request.body()))}


_ROUTES = {
    ("POST", "/field/v1/uplink"): _upload,
    ("GET", "/field/v1/downlink"): _collect,
    ("POST", "/field/v1/downlink"): _report,
}
