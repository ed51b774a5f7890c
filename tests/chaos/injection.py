"""The handler of every function in a chaos run: the real one, over a botocore that misbehaves."""

import importlib
import os
import random
from contextlib import nullcontext
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from botocore.client import BaseClient
from botocore.exceptions import ClientError, ReadTimeoutError
from botocore.httpsession import URLLib3Session

from metergate.adapters import clock
from metergate.domain.errors import RetryableError
from tests.chaos.stale_reads import LaggingIndex, SlowCommits
from tests.chaos.weather import FOLDER_VARIABLE, Fault, Weather

CHANCES = {
    Fault.THROTTLED: 0.01,
    Fault.UNPROCESSED: 0.15,
    Fault.UNSENT: 0.15,
    Fault.DIED_BEFORE: 0.03,
    Fault.DIED_AFTER: 0.03,
    Fault.REPLY_LOST: 0.03,
    Fault.WRITE_REPEATED: 0.05,
    Fault.DUPLICATED: 0.15,
    Fault.REORDERED: 0.15,
    Fault.TORN: 0.05,
    Fault.LAGGED: 0.2,
}
"""For each call or message that the fault can strike."""
FIRST_CHANCE = 0.3
"""Until a kind has fired once, so that even a short run meets them all."""

_READS = ("Get", "BatchGet", "Query", "List", "Head")
_make_api_call, _send = BaseClient._make_api_call, URLLib3Session.send


class Death(BaseException):
    """No `except Exception` sees it, and no call gets out of a `finally`."""


def _as_seen_from_outside(event, error):
    """What AWS makes of a crash. Returning that, where possible, spares a cold start."""
    if "httpMethod" in event:
        return {"statusCode": 502, "body": '{"message": "Internal server error"}'}
    if "messageId" in event.get("Records", [{}])[0]:
        return {"batchItemFailures": [{"itemIdentifier": r["messageId"]} for r in event["Records"]]}
    if event:  # a stream's batch or a workflow's task. A sweep has no event, and nobody to tell
        raise RuntimeError("The function crashed") from error
    return None


class Injector:
    def __init__(self, weather):
        self.weather, self.orders = weather, weather.orders
        self.dice = {}
        self.dead = self.repeating = self.is_observer = False
        self.commits, self.index = SlowCommits(weather.folder), LaggingIndex()

    def invoke(self, handler, event, context):
        self.orders, self.dead = self.weather.orders, False
        self.is_observer = event.get("path", "").startswith("/api/")
        seed = self.orders.seed
        if seed not in self.dice:  # a new process must not die where the last one did
            process = self.weather.count(f"{seed}-{context.function_name}")
            self.dice[seed] = random.Random(f"{seed}/{context.function_name}/{process}")
        try:
            return handler(event, context)
        except (Death, RetryableError) as error:
            return _as_seen_from_outside(event, error)

    def now(self):
        return datetime.now(UTC) + timedelta(seconds=self.weather.orders.skipped)

    def rolls(self, fault):
        if (seed := self.orders.seed) is None:
            return False
        chance = CHANCES[fault] if self.weather.fired(seed, fault) else FIRST_CHANCE
        return self.dice[seed].random() < chance

    def strikes(self, fault):
        if struck := self.rolls(fault):
            self.weather.note(self.orders.seed, fault)
        return struck

    def call(self, client, operation, request):
        if self.dead:
            raise Death
        service = client.meta.service_model.service_name
        if service == "dynamodb" and self.strikes(Fault.THROTTLED):
            raise ClientError({"Error": {"Code": "ThrottlingException"}}, operation)
        if operation.startswith(_READS):
            return self._behind(operation, request, self._partly(client, operation, request))
        self._may_die(Fault.DIED_BEFORE)
        with self._slowly(client, operation, request):
            self.repeating = self.strikes(Fault.WRITE_REPEATED)
            reply = self._partly(client, operation, request)
        self._may_die(Fault.DIED_AFTER)
        if self.strikes(Fault.REPLY_LOST):
            raise ReadTimeoutError(endpoint_url=client.meta.endpoint_url)
        return reply

    def send(self, session, request):
        """When a reply is lost the SDK sends the same bytes again, and reports only the second."""
        repeating, self.repeating = self.repeating, False
        if repeating:
            _send(session, request)
            request.reset_stream()
        return _send(session, request)

    def _slowly(self, client, operation, request):
        """A slow commit counts as a fault only once a read has met it."""
        if operation != "TransactWriteItems" or not self.rolls(Fault.TORN):
            return nullcontext()
        dice, call = self.dice[self.orders.seed], partial(_make_api_call, client)
        return self.commits.under_way(request["TransactItems"], dice, call)

    def _behind(self, operation, request, reply):
        if "IndexName" in request:
            # The run looks through the JSON API, and must not take hidden work for finished.
            recent = () if self.is_observer else self.index.recent(reply["Items"])
            if recent and self.strikes(Fault.LAGGED):
                reply["Items"] = [item for item in reply["Items"] if item not in recent]
        elif operation in ("Query", "BatchGetItem"):
            for items in [reply["Items"]] if operation == "Query" else reply["Responses"].values():
                if self.commits.tear(items):
                    self.weather.note(self.orders.seed, Fault.TORN)
        return reply | {"Count": len(reply["Items"])} if operation == "Query" else reply

    def _may_die(self, fault):
        if self.strikes(fault):
            self.dead = True
            raise Death

    def _partly(self, client, operation, request):
        if operation == "SendMessageBatch":
            return self._send_messages(client, request)
        if operation not in ("BatchGetItem", "BatchWriteItem"):
            return _make_api_call(client, operation, request)
        reading = operation == "BatchGetItem"
        asked = request["RequestItems"]
        entries = [(t, each) for t in asked for each in (asked[t]["Keys"] if reading else asked[t])]
        if len(entries) == 1 or not self.strikes(Fault.UNPROCESSED):  # DynamoDB always does some
            return _make_api_call(client, operation, request)
        self.dice[self.orders.seed].shuffle(entries)
        done, left = {}, {}
        for part, half in ((left, entries[::2]), (done, entries[1::2])):
            for table in {table for table, _ in half}:
                own = [each for of, each in half if of == table]
                part[table] = asked[table] | {"Keys": own} if reading else own
        reply = _make_api_call(client, operation, request | {"RequestItems": done})
        return reply | {"UnprocessedKeys" if reading else "UnprocessedItems": left}

    def _send_messages(self, client, request):
        sent, failed = [], []
        for entry in request["Entries"]:
            late = entry | {"DelaySeconds": min(entry["DelaySeconds"] + 2, 900)}
            if self.strikes(Fault.UNSENT):
                failed.append({"Id": entry["Id"], "SenderFault": False, "Code": "InternalError"})
                continue
            sent.append(late if self.strikes(Fault.REORDERED) else entry)
            if self.strikes(Fault.DUPLICATED):
                _make_api_call(client, "SendMessageBatch", request | {"Entries": [late]})
        if sent:
            reply = _make_api_call(client, "SendMessageBatch", request | {"Entries": sent})
            failed += reply.get("Failed", [])
        return {"Failed": failed}


_injector = Injector(Weather(Path(os.environ[FOLDER_VARIABLE])))
BaseClient._make_api_call = lambda *call: _injector.call(*call)
URLLib3Session.send = lambda *call: _injector.send(*call)
clock.now = _injector.now
_handler = importlib.import_module("handler").handle


def handle(event, context):
    return _injector.invoke(_handler, event, context)
