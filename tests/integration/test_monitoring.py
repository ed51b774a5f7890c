"""The functions write the log lines that the template's metric filters count."""

import json
import re

import pytest

from metergate.adapters import aws
from metergate.domain.errors import RetryableError
from tests.support.messages import acting_as
from tests.support.moto_stack import resources
from tests.support.raising import raise_reads


def counted(log, name):
    """What a filter of the form { $.message = "text" || ... } makes of the log."""
    metric_filter = resources("AWS::Logs::MetricFilter")[name]
    terms = re.findall(r'\$\.(\w+) = "([^"]+)"', metric_filter["FilterPattern"])
    value = metric_filter["MetricTransformations"][0]["MetricValue"]
    logged = map(json.loads, log.getvalue().splitlines())
    lines = [line for line in logged if any(line[field] == text for field, text in terms)]
    return sum(line[value[2:]] if value.startswith("$.") else int(value) for line in lines)


def unavailable(*_, **__):
    raise RetryableError("dynamodb is busy")


def test_notifications_are_counted_once_parked_and_not_before(stack, admin, frozen, log):
    policy = {"BatchTime": 0, "RetryCount": 0, "MaxAutoRecoveries": 1}
    prefix = "Multispeak.CBMR.ReadingChangedNotification"
    admin.patch("settings", {f"{prefix}.{name}": value for name, value in policy.items()})
    admin.patch("settings", {"Multispeak.CBMR.DestinationEnabled": True})
    raise_reads("ACME", range(3))  # with no address, every try fails
    counts = []

    for _ in range(3):
        stack.invoke("OutboundSweepFunction", {})
        stack.drain()
        counts.append(counted(log, "ParkedDeliveriesFilter"))
        frozen.advance(hours=1)

    assert counts == [0, 3, 3]


def test_only_a_soap_fault_of_ours_counts_as_a_failed_request(admin, log, monkeypatch):
    assert acting_as(admin, password="wrong").soap("PingURL").status_code == 500
    assert counted(log, "MultiSpeakFailuresFilter") == 0

    monkeypatch.setattr(aws, "call", unavailable)
    admin.soap("PingURL")

    assert counted(log, "MultiSpeakFailuresFilter") == 1


def test_a_crash_is_logged_as_json_with_its_correlation_id(stack, log, monkeypatch):
    monkeypatch.setattr(aws, "call", unavailable)

    with pytest.raises(RetryableError):
        stack.invoke("OutboundSweepFunction", {"requestContext": {"requestId": "abc"}})

    line = json.loads(log.getvalue())
    assert (line["correlation_id"], line["exception_name"]) == ("abc", "RetryableError")
