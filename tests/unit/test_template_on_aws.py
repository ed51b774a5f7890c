"""What the template must say for real AWS, which no emulator would notice."""

import pytest

from tests.support.moto_stack import FUNCTIONS, TEMPLATE, events, resources

QUEUES = resources("AWS::SQS::Queue")


def statements(name):
    return [each for policy in FUNCTIONS[name]["Policies"] for each in policy.get("Statement", ())]


@pytest.mark.parametrize(("function", "source"), events("SQS"))
def test_a_message_outlasts_a_spell_of_throttling(function, source):
    queue = QUEUES[source["Queue"]["Fn::GetAtt"][0]]
    tries = queue.get("RedrivePolicy", {}).get("maxReceiveCount", 1000)
    lasts = queue["VisibilityTimeout"] * tries

    assert queue["VisibilityTimeout"] >= 6 * FUNCTIONS[function]["Timeout"] or tries >= 50
    assert lasts > 3600 or function != "IngestFunction"


@pytest.mark.parametrize(
    ("kind", "field", "action"),
    [("SQS", "Queue", "sqs:ReceiveMessage"), ("DynamoDB", "Stream", "dynamodb:GetRecords")],
)
def test_a_consumer_is_denied_every_source_but_the_stacks_own(kind, field, action):
    """SAM gives each a managed policy that reaches all of the account's."""
    policy = resources("AWS::IAM::ManagedPolicy")["OwnSourcesPolicy"]["PolicyDocument"]
    [denial] = (each for each in policy["Statement"] if action in each["Action"])

    assert denial["Effect"] == "Deny"
    assert set(map(str, denial["NotResource"])) == {str(each[field]) for _, each in events(kind)}
    for name, _ in events(kind):
        assert {"Ref": "OwnSourcesPolicy"} in FUNCTIONS[name]["Policies"], name


def test_every_function_that_calls_a_destination_joins_the_subnets():
    reads_passwords = {
        name
        for name in FUNCTIONS
        if any("ssm:GetParameter" in s["Action"] for s in statements(name))
    }

    assert {name for name, each in FUNCTIONS.items() if "VpcConfig" in each} == reads_passwords
    assert TEMPLATE["Parameters"]["AllowPrivateDestinations"]["Default"] == "false"


def test_no_stream_record_is_retried_for_a_whole_day():
    for _, source in events("DynamoDB"):
        assert {"MaximumRetryAttempts", "MaximumRecordAgeInSeconds"} & source.keys()
