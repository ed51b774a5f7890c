"""The emulator behaves like AWS where the project depends on it."""

import json
from functools import partial

import pytest

from metergate.adapters.notifications import TICKETS
from metergate.domain.notifications import DeliveryChannel, DeliveryStatus, OutboxEntry
from metergate.services.delivery.types import READING_CHANGED
from metergate_tools.client import Client, segment
from metergate_tools.local.deploy import physical_id
from metergate_tools.local.sandbox import emulator_client
from metergate_tools.local.stack import free_port, running
from metergate_tools.simulators.cis import SimulatedCis
from tests.support.messages import NOON, result
from tests.support.raising import raise_reads_on
from tests.support.waiting import eventually


def test_an_encoded_path_reaches_the_function_encoded(client):
    meter_no = "A/1#?%41é"
    client.post("meters", {"meter_no": meter_no})

    assert client.get(f"meters/{segment(meter_no)}")["meter_no"] == meter_no


@pytest.mark.parametrize("headers", [{"Content-Type": "text/xml"}, {}])
def test_a_utf16_body_arrives_whole(client, headers):
    body = client.envelope("GetMethods").encode("utf-16")

    methods = result(client.send("POST", "/multispeak/v3", content=body, headers=headers))

    assert "PingURL" in [method.text for method in methods]


def test_tables_expire_their_items(stack):
    reply = emulator_client("dynamodb", stack.port).describe_time_to_live(
        TableName=physical_id(stack.port, "ReadingsTable")
    )

    assert reply["TimeToLiveDescription"]["AttributeName"] == "expires"


def test_a_function_is_held_to_its_role(stack):
    # The bootstrap code under the EAGLE function's role, which may not touch users.
    functions = emulator_client("lambda", stack.port)
    name = physical_id(stack.port, "BootstrapFunction")
    eagle = functions.get_function_configuration(
        FunctionName=physical_id(stack.port, "EagleFunction")
    )
    own_role = functions.get_function_configuration(FunctionName=name)["Role"]
    functions.update_function_configuration(FunctionName=name, Role=eagle["Role"], Timeout=27)
    try:
        payload = '{"tenant": "X", "user": "x", "password": "long enough password"}'
        reply = functions.invoke(FunctionName=name, Payload=payload)
    finally:
        functions.update_function_configuration(FunctionName=name, Role=own_role, Timeout=28)

    assert "AccessDenied" in reply["Payload"].read().decode()


def test_a_batch_may_be_sent_by_whoever_may_send_a_message(stack):
    ticket = OutboxEntry(
        DeliveryChannel("NOBODY", READING_CHANGED.name), "1", NOON, DeliveryStatus.PENDING, None
    )
    event = {"Records": [{"dynamodb": {"NewImage": TICKETS.to_item(ticket)}}]}

    reply = emulator_client("lambda", stack.port).invoke(
        FunctionName=physical_id(stack.port, "RelayFunction"), Payload=json.dumps(event)
    )

    assert "FunctionError" not in reply, reply["Payload"].read()


def kinds_at_work(stack):
    table = physical_id(stack.port, "WorkTable")
    items = emulator_client("dynamodb", stack.port).scan(TableName=table)["Items"]
    return {item["kind"]["S"] for item in items}


def test_a_stream_is_read_after_a_restart(tmp_path):
    # The batch is full long before it is due, so the sweep cannot be what sends it.
    prefix = "Multispeak.CBMR.ReadingChangedNotification"
    batching = {f"{prefix}.BatchSize": 1, f"{prefix}.BatchTime": 3_600_000}
    port = free_port()
    with SimulatedCis() as cis:
        for number in (1, 2):
            with running(port, tmp_path) as restarted:
                client = Client(restarted.connection)
                if number == 1:
                    client.patch("settings", cis.settings() | batching)
                [raised] = raise_reads_on(restarted, client, [number])
                probe = partial(client.get, f"deliveries/{raised}")
                eventually(lambda probe=probe: probe()["fate"] == "delivered")
                # A sender that is stopped while it has its lease would hold up the next.
                eventually(lambda restarted=restarted: "lease" not in kinds_at_work(restarted))

    assert [read.text("meterNo") for read in cis.taken()] == ["M1", "M2"]


def test_the_functions_log_to_the_state_directory(stack, client):
    client.get("/me")

    assert f'"user":"{client.connection.user}"' in (stack.state / "emulator.log").read_text()
