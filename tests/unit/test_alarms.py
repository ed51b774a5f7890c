"""House rules for monitoring: whatever can fail quietly has an alarm, and each alarm a remedy."""

import json
import re

import pytest

from metergate_tools.application import ROOT
from tests.support.moto_stack import FUNCTIONS, TEMPLATE, events, resources

ALARMS = resources("AWS::CloudWatch::Alarm")
CONSUMED = {source["Queue"]["Fn::GetAtt"][0] for _, source in events("SQS")}


def watched(metric_name):
    """The resources whose metric of this name is in some alarm."""
    metrics = [
        query["MetricStat"]["Metric"]
        for alarm in ALARMS.values()
        for query in alarm.get("Metrics", ())
        if "MetricStat" in query
    ]
    return {
        dimension["Value"].get("Ref") or dimension["Value"]["Fn::GetAtt"][0]
        for metric in (*metrics, *ALARMS.values())
        if metric.get("MetricName") == metric_name
        for dimension in metric.get("Dimensions", ())
    }


@pytest.mark.parametrize("name", resources("AWS::SQS::Queue"))
def test_a_queue_is_watched_for_age_or_if_nothing_reads_it_for_any_message(name):
    if name in CONSUMED:
        assert name in watched("ApproximateAgeOfOldestMessage")
    else:
        assert name in watched("ApproximateNumberOfMessagesVisible")


@pytest.mark.parametrize("name", resources("AWS::Serverless::StateMachine"))
def test_a_state_machine_is_watched_for_failures_and_timeouts(name):
    assert name in watched("ExecutionsFailed") & watched("ExecutionsTimedOut")


@pytest.mark.parametrize(
    ("source", "metric_name"),
    [("Schedule", "Errors"), ("DynamoDB", "Errors"), ("DynamoDB", "IteratorAge")],
)
def test_a_function_that_no_caller_waits_for_is_watched(source, metric_name):
    assert {name for name, _ in events(source)} <= watched(metric_name)


def test_a_queues_consumer_is_watched_for_the_recursion_guard_unless_it_opts_out():
    guarded = {name for name, _ in events("SQS") if FUNCTIONS[name].get("RecursiveLoop") != "Allow"}

    assert guarded == watched("RecursiveInvocationsDropped")


@pytest.mark.parametrize("name", ALARMS)
def test_an_alarm_reaches_the_topic_and_is_in_the_dashboard_and_the_runbook(name):
    assert {"Ref": "AlarmTopicArn"} in ALARMS[name]["AlarmActions"]["Fn::If"][1]
    shown = f"${{{name}.Arn}}" in dashboard()["widgets"][0]["properties"]["alarms"]
    assert shown == (TEMPLATE["Resources"][name].get("Condition") != "MonitorsLeanly")
    assert f"`{name}`" in (ROOT / "docs" / "runbook.md").read_text()


def test_lean_monitoring_still_watches_acknowledged_data_and_every_function():
    lean = {n for n in ALARMS if TEMPLATE["Resources"][n].get("Condition") != "MonitorsFully"}

    assert lean >= {"IngestDeadLettersAlarm", "ParkedDeliveriesAlarm", "LambdaErrorsAlarm"}
    assert TEMPLATE["Resources"]["Dashboard"]["Condition"] == "MonitorsFully"


def test_the_failures_of_each_function_with_a_route_are_counted():
    counted = [
        each["LogGroupName"]
        for each in resources("AWS::Logs::MetricFilter").values()
        if each["MetricTransformations"][0]["MetricName"] == "FailedRequests"
    ]

    for name, _ in events("Api"):
        assert FUNCTIONS[name]["LoggingConfig"]["LogGroup"] in counted


def test_no_metric_of_ours_has_a_dimension_which_could_grow_with_the_fleet():
    for metric_filter in resources("AWS::Logs::MetricFilter").values():
        assert not [each for each in metric_filter["MetricTransformations"] if "Dimensions" in each]


def test_the_access_log_is_json_and_holds_nothing_that_a_caller_wrote():
    line = TEMPLATE["Resources"]["RestApi"]["Properties"]["AccessLogSetting"]["Format"]
    variable = re.compile(r"\$context\.([\w.]+)")

    assert "correlation_id" in json.loads(variable.sub("0", line))
    assert set(variable.findall(line)) <= {
        "error.responseType",
        "httpMethod",
        "identity.sourceIp",
        "requestId",
        "resourceId",
        "responseLatency",
        "status",
    }


def dashboard():
    return json.loads(TEMPLATE["Resources"]["Dashboard"]["Properties"]["DashboardBody"]["Fn::Sub"])
