"""Every handler on moto, reached through its route in template.yaml."""

import io
from datetime import timedelta

import pytest
from moto import mock_aws

from metergate.adapters import aws, clock
from metergate.adapters.log import logger
from metergate.domain import credentials
from metergate.services import settings, tenants
from metergate_tools.client import Client
from metergate_tools.connection import Connection
from metergate_tools.simulators.cis import SimulatedCis
from tests.support.messages import NOON, PASSWORD
from tests.support.moto_stack import BASE_URL, MotoStack


@pytest.fixture
def stack(request, monkeypatch):
    monkeypatch.setattr(credentials, "SCRYPT_COST", (2, 8, 1))
    monkeypatch.setattr(tenants, "_known", set())
    settings._cache.clear()
    config = {
        "core": {"reset_boto3_session": False},
        "lambda": {"use_docker": False},
        "stepfunctions": {"execute_state_machine": "workflows" in request.keywords},
    }
    with mock_aws(config=config):
        stack = MotoStack(AllowPrivateDestinations="true")  # its peers are on loopback
        if "workflows" in request.keywords:
            monkeypatch.setattr(
                "moto.awslambda_simple.models.LambdaSimpleBackend.invoke", stack.run_task
            )
        for name, value in stack.environment().items():
            monkeypatch.setenv(name, value)
        yield stack


@pytest.fixture
def admin(stack):
    """A client with every permission and every tenant, acting for ACME."""
    stack.invoke("BootstrapFunction", {"tenant": "ACME", "user": "admin", "password": PASSWORD})
    return Client(Connection(BASE_URL, "ACME", "admin", PASSWORD), stack)


class SetClock:
    def __init__(self, now):
        self.now = now

    def advance(self, **duration):
        self.now += timedelta(**duration)


@pytest.fixture
def frozen(monkeypatch):
    """The functions' clock, stopped at NOON until the test moves it."""
    stopped = SetClock(NOON)
    monkeypatch.setattr(clock, "now", lambda: stopped.now)
    return stopped


@pytest.fixture
def log():
    """All that the functions log."""
    stream = io.StringIO()
    previous = logger.registered_handler.setStream(stream)
    yield stream
    logger.registered_handler.setStream(previous)


@pytest.fixture
def aws_calls(monkeypatch):
    """(service, operation) of each AWS call, for the tests of cost."""
    calls, call = [], aws.call

    def counted(service, operation, /, **parameters):
        calls.append((service, operation))
        return call(service, operation, **parameters)

    monkeypatch.setattr(aws, "call", counted)
    return calls


@pytest.fixture
def cis(admin, frozen, monkeypatch):
    """A CIS that is sent each reading as soon as it is raised."""
    at_once = {"Multispeak.CBMR.ReadingChangedNotification.BatchTime": 0}
    monkeypatch.setenv("ALLOW_PLAIN_HTTP", "true")
    with SimulatedCis(password='s3cr&t "pw"') as cis:
        admin.patch("settings", cis.settings() | at_once)
        yield cis


@pytest.fixture
def minute(stack, frozen):
    """Let time pass, and run the sweep and all that it wakes."""

    def run(**duration):
        frozen.advance(**duration)
        stack.invoke("OutboundSweepFunction", {})
        stack.drain()

    return run
