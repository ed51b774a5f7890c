"""The template's real handlers, on an AWS that is in memory and counts what it would bill."""

import io
import json
import os
import runpy
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import httpx

from metergate.adapters import aws, clock
from metergate.adapters.log import logger
from metergate.adapters.store import Table
from metergate_tools.application import ROOT, load_template
from metergate_tools.bench import _events
from metergate_tools.bench._handler import CONTEXT, Event
from metergate_tools.bench._memory import Change, MemoryTables, stored_size

START = datetime(2026, 3, 1, 13, 15, tzinfo=UTC)
URL = "http://bench.invalid"
KEPT_FOR_GOOD_DAYS = 400
"""How long an item with no expiry is paid for."""

_ROUTES = {
    "api": "ApiFunction",
    "console": "ApiFunction",
    "eagle": "EagleFunction",
    "field": "FieldFunction",
    "multispeak": "MultiSpeakFunction",
}
_STEPS = {
    "METADATA_PING_MACHINE": "MetadataPingFunction",
    "BACKFILL_MACHINE": "BackfillFunction",
    "SYNC_MACHINE": "SyncFunction",
}


@cache
def functions() -> dict[str, dict[str, Any]]:
    """Each function's properties, with the template's defaults."""
    template = load_template()
    defaults = template["Globals"]["Function"]
    return {
        name: defaults | resource["Properties"] | {"Variables": _variables(defaults, resource)}
        for name, resource in template["Resources"].items()
        if resource["Type"] == "AWS::Serverless::Function"
    }


def _variables(defaults: dict[str, Any], resource: dict[str, Any]) -> list[str]:
    own = resource["Properties"].get("Environment", {}).get("Variables", {})
    return [*defaults["Environment"]["Variables"], *own]


def variables() -> dict[str, str]:
    """A resource is named after the variable that names it."""
    names = {name: name for each in functions().values() for name in each["Variables"]}
    return names | {
        "CACHE_SECONDS": "30",
        "PUBLIC_URL": URL,
        "ALLOW_PLAIN_HTTP": "true",
        "ALLOW_PRIVATE_DESTINATIONS": "true",
    }


def handler_file(function: str) -> Path:
    return ROOT / str(functions()[function]["CodeUri"]) / "handler.py"


@cache
def handler(function: str) -> Callable[[Event, object], Any]:
    handle: Callable[[Event, object], Any] = runpy.run_path(str(handler_file(function)))["handle"]
    return handle


class Cloud:
    def __init__(self) -> None:
        self.now, self.tables, self.log = START, MemoryTables(), io.StringIO()
        self.queues = defaultdict[str, list[Any]](list)
        self._parameters: dict[str, str] = {}
        self._writers: dict[str, str] = {}
        self.usage = defaultdict[str, Counter[str]](Counter)
        """What each function has used."""
        self.executions: list[tuple[datetime, str, Event]] = []

    @contextmanager
    def installed(self) -> Iterator[None]:
        """Be this process's clock and log, and answer its AWS calls directly."""
        with self.surrounding(), patch.object(aws, "call", self.call):
            yield

    @contextmanager
    def surrounding(self) -> Iterator[None]:
        """The same, but AWS calls go through botocore."""
        with (
            patch.dict(os.environ, variables()),
            patch.object(clock, "now", lambda: self.now),
            patch.object(logger.registered_handler, "stream", self.log),
        ):
            yield

    def start_counting(self) -> None:
        self.usage.clear()
        self._writers.clear()

    def call(self, service: str, operation: str, /, **request: Any) -> dict[str, Any]:
        self.tables.counts[f"{service} calls"] += 1
        if service == "dynamodb":
            return self.tables.call(operation, **request)
        return getattr(self, f"_{operation}")(**request) or {}

    def invoke(self, function: str, event: Event) -> Any:
        handle, used = handler(function), self.usage[function]
        self.tables.counts = used
        written, logged, began = len(self.tables.stream), self.log.tell(), time.thread_time_ns()
        reply = handle(event, CONTEXT)
        used["processor ns"] += time.thread_time_ns() - began
        self.tables.counts = Counter()  # what happens between invocations is not billed
        used["invocations"] += 1
        used["log bytes"] += self.log.tell() - logged
        for change in self.tables.stream[written:]:
            self._charge_storage(function, change)
        return self.checked(reply)

    def checked(self, reply: Any) -> Any:
        """A failure is quick and cheap, so it must never pass for a result."""
        if isinstance(reply, dict) and (
            reply.get("batchItemFailures")
            or reply.get("statusCode", 200) >= 400
            or "errorString" in reply.get("body", "")
        ):
            raise RuntimeError(f"A handler failed: {reply!s:.500}\n{self.log.getvalue()[-3000:]}")
        return reply

    def serve(self, request: httpx.Request) -> httpx.Response:
        """API Gateway, as an httpx transport."""
        function = _ROUTES[request.url.path.split("/")[1]]
        route = f"{request.method} {request.url.raw_path.decode()}"
        self.usage[function]["api requests"] += 1
        event = _events.request(route, request.content, request.headers.get("authorization", ""))
        event["headers"]["Cookie"] = request.headers.get("cookie", "")
        reply = self.invoke(function, event)
        return httpx.Response(reply["statusCode"], headers=reply.get("headers"), text=reply["body"])

    def run_queued(self) -> None:
        """Ingest what is queued, and step the executions that are due."""
        size = functions()["IngestFunction"]["Events"]["Bulk"]["Properties"]["BatchSize"]
        for waiting in (self.queues["URGENT_QUEUE"], self.queues["INGEST_QUEUE"]):
            while batch := waiting[:size]:
                del waiting[:size]
                self.invoke("IngestFunction", _events.messages(batch))
                self.usage["IngestFunction"]["sqs requests"] += 2  # to receive, and to delete
        running, self.executions = self.executions, []
        for due_at, function, state in running:
            if due_at <= self.now:
                reply = self._step(function, state)
                if reply["state"] not in ("waiting", "running"):
                    continue
                due_at = self.now + timedelta(seconds=reply["wait"])
            self.executions.append((due_at, function, state))

    def _step(self, function: str, state: Event) -> Any:
        reply, used = self.invoke(function, state), self.usage[function]
        used["transitions"] += 3  # Task, Choice, and Wait or Succeed
        if reply["state"] != "sharded":
            return reply
        used["transitions"] += len(reply["shards"]) + 3
        served = [self.invoke(function, shard) for shard in reply["shards"]]
        return self.invoke(function, state | {"served": served})

    def run_stream(self) -> None:
        changes, self.tables.stream = self.tables.stream, []
        for table in (Table.READINGS, Table.WORK):
            if batch := [
                each for each in changes if each.table == table.value and _is_watched(each)
            ]:
                self.invoke("ExportWatchFunction", _events.stream(batch))

    def written(self, kind: str) -> list[Change]:
        return [each for each in self.tables.stream if each.new and each.new["kind"]["S"] == kind]

    def _charge_storage(self, function: str, change: Change) -> None:
        """Whoever wrote an item pays for its whole life, and is repaid if that is cut short."""
        if change.old:
            writer = self._writers.pop(change.old["revision"]["S"], function)
            self.usage[writer]["table byte-seconds"] -= self._byte_seconds(change.old)
        if change.new:
            self._writers[change.new["revision"]["S"]] = function
            self.usage[function]["table byte-seconds"] += self._byte_seconds(change.new)

    def _byte_seconds(self, item: dict[str, Any]) -> int:
        """What it will occupy from now on."""
        now = int(self.now.timestamp())
        end = int(item["expires"]["N"]) if "expires" in item else now + KEPT_FOR_GOOD_DAYS * 86_400
        return stored_size(item) * (end - now)

    def _send_message_batch(self, **request: Any) -> None:
        bodies = [entry["MessageBody"] for entry in request["Entries"]]
        self.queues[request["QueueUrl"]] += map(json.loads, bodies)
        self.tables.counts["sqs requests"] += -(-sum(map(len, bodies)) // 65_536)

    def _put_object(self, **request: Any) -> None:
        self.tables.counts["s3 bytes"] += len(request["Body"])

    def _put_parameter(self, **request: Any) -> None:
        self._parameters[request["Name"]] = request["Value"]

    def _get_parameter(self, **request: Any) -> dict[str, Any]:
        return {"Parameter": {"Value": self._parameters[request["Name"]]}}

    def _start_execution(self, **request: Any) -> None:
        function = _STEPS[request["stateMachineArn"]]
        self.executions.append((self.now, function, json.loads(request["input"])))
        self.tables.counts["transitions"] += 2  # its start and its end


def _is_watched(change: Change) -> bool:
    """Whether ExportWatchFunction's filters let it through."""
    new = change.new
    return bool(
        new and (new["pk"]["S"].endswith(("#interval", "#register")) or new["kind"]["S"] == "gap")
    )
