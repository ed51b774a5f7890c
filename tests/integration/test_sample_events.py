"""Each sample event in infra/events works on the function that it is named for."""

import json

import pytest

from metergate_tools.application import ROOT
from metergate_tools.simulators.cis import SimulatedCis
from tests.support.messages import acting_as, add_meters, meter_xml, values
from tests.support.moto_stack import events
from tests.support.raising import raise_reads

pytestmark = pytest.mark.usefixtures("frozen")


def sample(name, **tokens):
    text = (ROOT / "infra" / "events" / f"{name}.json").read_text()
    for placeholder, token in tokens.items():
        text = text.replace(placeholder, token)
    return json.loads(text)


@pytest.fixture
def operator(stack, admin):
    """The user of the sample bootstrap event, whose password the other samples carry."""
    event = sample("bootstrap")
    assert stack.invoke("BootstrapFunction", event) == {"user": "admin"}
    return acting_as(admin, password=event["password"])


@pytest.fixture
def cis(operator, frozen, monkeypatch):
    """A CIS to which one notification is due."""
    monkeypatch.setenv("ALLOW_PLAIN_HTTP", "true")
    with SimulatedCis() as cis:
        operator.patch("settings", cis.settings())
        raise_reads("ACME", [1])
        frozen.advance(hours=1)
        yield cis


def test_multispeak_adds_the_meter_that_the_api_shows(stack, operator):
    stack.invoke("MultiSpeakFunction", sample("multispeak"))

    reply = stack.invoke("ApiFunction", sample("api"))

    assert json.loads(reply["body"])["transponder_id"] == "4711"


def test_eagle_stores_a_summation(stack, operator):
    gateway = operator.post("gateways", {"mac": "0xd8d5b9001001", "meter_no": "E1"})
    token = gateway["upload_url"].rpartition("/")[2]

    stack.invoke("EagleFunction", sample("eagle", GATEWAY_TOKEN=token))

    assert ("delivered_kwh", "2026-03-01T12:00:00Z", "1234.567") in values(operator, "E1")


@pytest.mark.parametrize("name", ["field", "ingest"])
def test_the_frames_become_four_intervals(stack, operator, name):
    add_meters(operator, meter_xml("M1", "4711"))
    token = operator.post("collectors", {"name": "north"})["token"]

    stack.invoke(f"{name.title()}Function", sample(name, COLLECTOR_TOKEN=token))
    stack.drain()

    stored = [value for _, _, value in values(operator, "M1", series="interval")]
    assert stored == ["0.001", "0.002", "0.003", "0.004"]


@pytest.mark.parametrize(
    ("function", "name"),
    [
        ("RelayFunction", "relay"),
        ("DeliverFunction", "deliver"),
        ("OutboundSweepFunction", "schedule"),
    ],
)
def test_a_notification_that_is_due_is_delivered(stack, cis, function, name):
    stack.invoke(function, sample(name))
    stack.drain()

    assert [read.text("meterNo") for read in cis.taken()] == ["M1"]


def test_the_schedule_starts_no_workflow_in_an_idle_stack(stack, operator):
    for function, _ in events("Schedule"):
        stack.invoke(function, sample("schedule"))

    for machine in ("MetadataPingMachine", "BackfillMachine", "SyncMachine"):
        assert stack.executions(machine) == []
