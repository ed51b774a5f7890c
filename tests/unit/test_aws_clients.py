"""The clients on a real socket: the tests' guard, stalls, and the sorting of failures."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import boto3
import botocore.loaders
import pytest
from botocore.exceptions import ClientError
from pynamodb.connection import Connection

from metergate.adapters import aws
from metergate.adapters.access import USERS
from metergate.adapters.aws_models import SERVICES, QuickLoader
from metergate.adapters.meters import METERS
from metergate.adapters.store import Key
from metergate.domain.errors import RetryableError
from tests.support import loopback
from tests.support.moto_stack import TEMPLATE


class Answering(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.server.heard.append(self.headers["X-Amz-Target"])
        if self.server.stalls:
            self.server.stalls -= 1
            self.rfile.read()  # until the client gives up
            return
        body = json.dumps({"__type": self.server.error} if self.server.error else {}).encode()
        self.send_response(400 if self.server.error else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    """Every client that is made meanwhile has this server as its endpoint."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Answering) as server:
        server.heard, server.error, server.stalls = [], None, 0
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("ACCESS_TABLE", "access")
        monkeypatch.setenv("FLEET_TABLE", "fleet")
        monkeypatch.setattr(aws, "_clients", {})
        monkeypatch.setattr("botocore.endpoint.time.sleep", lambda _: None)
        yield server
        server.shutdown()


CALLS = {
    "the store": lambda: METERS.get(Key("a")),
    "a queue": lambda: aws.call("sqs", "list_queues"),
    "plain pynamodb": lambda: Connection().list_tables(),
    "plain boto3": lambda: boto3.Session().client("sqs").list_queues(),
}


@pytest.mark.parametrize("name", CALLS)
def test_the_guard_stands_before_every_client(server, monkeypatch, name):
    CALLS[name]()
    monkeypatch.setattr(loopback, "ALLOWED_HOSTS", set())

    with pytest.raises(AssertionError, match="got out"):
        CALLS[name]()
    assert len(server.heard) == 1


def test_the_tables_share_one_client(server, monkeypatch):
    monkeypatch.setattr(Connection, "client", property(lambda _: pytest.fail("a second client")))

    assert (METERS.get(Key("a")), USERS.get(Key("a"))) == (None, None)
    assert (list(aws._clients), len(server.heard)) == (["dynamodb"], 2)


def test_a_stalled_call_is_made_again(server, monkeypatch):
    monkeypatch.setenv("CALL_TIMEOUT_SECONDS", "0.5")
    server.stalls = 1

    assert METERS.get(Key("a")) is None
    assert len(server.heard) >= 2


@pytest.mark.parametrize("service", SERVICES)
def test_a_call_that_stalls_on_every_try_ends_inside_its_function(server, service):
    config = aws.client(service).meta.config
    tries = config.retries["total_max_attempts"]
    longest_pauses = sum(2**retry for retry in range(tries - 1))

    assert tries * config.read_timeout + longest_pauses < TEMPLATE["Globals"]["Function"]["Timeout"]


@pytest.mark.parametrize(
    ("code", "raised"),
    [
        ("ThrottlingException", RetryableError),
        ("TransactionInProgressException", RetryableError),
        ("ExecutionLimitExceeded", RetryableError),
        ("TooManyUpdates", RetryableError),
        ("RequestTimeout", RetryableError),
        ("ValidationException", ClientError),
    ],
)
def test_a_failure_that_passes_is_retryable(server, code, raised):
    server.error = code

    with pytest.raises(raised, match=code):
        aws.call("dynamodb", "list_tables")


@pytest.mark.parametrize("part", ["service-2", "endpoint-rule-set-1"])
def test_the_quick_loader_finds_what_botocores_own_does(part):
    plain = botocore.loaders.Loader()

    assert QuickLoader().load_service_model("sqs", part) == plain.load_service_model("sqs", part)
