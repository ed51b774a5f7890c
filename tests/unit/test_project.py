"""House rules for the template and the docs."""

import json

import pytest

from metergate.adapters.access import USER_LIST
from metergate.web.api.schema_names import _RELEASED
from metergate_tools.application import ROOT
from metergate_tools.reference import pages
from tests.support.moto_stack import FUNCTIONS, TEMPLATE, events, resources

QUEUES = resources("AWS::SQS::Queue")
NOTHING = {"Ref": "AWS::NoValue"}
THE_KEY = {"Fn::If": ["HasKey", {"Ref": "KmsKeyArn"}, NOTHING]}
SIGNING_IN = {"ApiFunction", "BootstrapFunction", "MultiSpeakFunction"}


@pytest.mark.parametrize("name", resources("AWS::DynamoDB::Table"))
def test_a_table_is_on_demand_encrypted_recoverable_and_retained(name):
    table = TEMPLATE["Resources"][name]

    assert table["DeletionPolicy"] == table["UpdateReplacePolicy"] == "Retain"
    assert table["Properties"]["BillingMode"] == "PAY_PER_REQUEST"
    given_key = {"SSEEnabled": True, "SSEType": "KMS", "KMSMasterKeyId": {"Ref": "KmsKeyArn"}}
    free_key = {"SSEEnabled": False}
    assert table["Properties"]["SSESpecification"] == {"Fn::If": ["HasKey", given_key, free_key]}
    assert table["Properties"]["PointInTimeRecoverySpecification"]["PointInTimeRecoveryEnabled"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_expiring_logs_and_no_wildcard_or_scan(name):
    group = FUNCTIONS[name]["LoggingConfig"]["LogGroup"]["Ref"]

    assert resources("AWS::Logs::LogGroup")[group]["RetentionInDays"]
    for policy in FUNCTIONS[name]["Policies"]:
        for statement in policy.get("Statement", ()):
            assert "*" not in statement["Resource"]
            assert not [action for action in statement["Action"] if action.endswith(("*", "Scan"))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_may_use_the_key_and_reads_users_only_to_sign_them_in(name):
    policies = FUNCTIONS[name]["Policies"]

    assert {"Fn::If": ["HasKey", {"Ref": "KeyPolicy"}, NOTHING]} in policies
    if "AccessTable" in str(policies) and name not in SIGNING_IN:
        assert {"Ref": "NoUsersPolicy"} in policies


def test_the_policy_against_reading_users_names_their_partition():
    [denial] = resources("AWS::IAM::ManagedPolicy")["NoUsersPolicy"]["PolicyDocument"]["Statement"]

    assert denial["Condition"]["ForAnyValue:StringEquals"] == {"dynamodb:LeadingKeys": [USER_LIST]}


@pytest.mark.parametrize("name", QUEUES)
def test_a_queue_is_encrypted_and_has_or_is_a_dead_letter_queue(name):
    policies = [queue["RedrivePolicy"] for queue in QUEUES.values() if "RedrivePolicy" in queue]
    dead = {policy["deadLetterTargetArn"]["Fn::GetAtt"][0] for policy in policies}

    assert QUEUES[name]["SqsManagedSseEnabled"] == {"Fn::If": ["HasKey", False, True]}
    assert QUEUES[name]["KmsMasterKeyId"] == THE_KEY
    assert "RedrivePolicy" in QUEUES[name] or name in dead


@pytest.mark.parametrize(("name", "source"), events("SQS"))
def test_a_message_stays_hidden_for_longer_than_its_consumer_may_run(name, source):
    timeout = (TEMPLATE["Globals"]["Function"] | FUNCTIONS[name])["Timeout"]

    assert QUEUES[source["Queue"]["Fn::GetAtt"][0]]["VisibilityTimeout"] > timeout


@pytest.mark.parametrize(("name", "source"), events("SQS"))
def test_a_function_that_feeds_its_own_queue_is_exempt_from_the_recursion_guard(name, source):
    feeds_itself = any(
        "sqs:SendMessage" in statement["Action"] and source["Queue"] in statement["Resource"]
        for policy in FUNCTIONS[name]["Policies"]
        for statement in policy.get("Statement", ())
    )

    assert feeds_itself == (FUNCTIONS[name].get("RecursiveLoop") == "Allow")


@pytest.mark.parametrize("name", resources("AWS::S3::Bucket"))
def test_a_bucket_is_private_encrypted_retained_and_refuses_plain_http(name):
    bucket = TEMPLATE["Resources"][name]
    [encryption] = bucket["Properties"]["BucketEncryption"]["ServerSideEncryptionConfiguration"]
    [denial] = resources("AWS::S3::BucketPolicy")[f"{name}Policy"]["PolicyDocument"]["Statement"]

    assert bucket["DeletionPolicy"] == bucket["UpdateReplacePolicy"] == "Retain"
    assert list(bucket["Properties"]["PublicAccessBlockConfiguration"].values()) == [True] * 4
    assert encryption["ServerSideEncryptionByDefault"]["KMSMasterKeyID"] == THE_KEY
    assert denial["Effect"] == "Deny"
    assert denial["Condition"] == {"Bool": {"aws:SecureTransport": "false"}}


@pytest.mark.parametrize("name", pages())
def test_a_generated_page_is_current(name):
    assert (ROOT / "docs" / name).read_text() == pages()[name], "run `make fmt`"


def test_no_schema_is_named_after_its_module_but_those_that_were_released_so():
    """Two classes of one name would rename the released one's schema."""
    schemas = json.loads((ROOT / "docs/openapi.json").read_text())["components"]["schemas"]

    assert {name for name in schemas if "__" in name} <= set(_RELEASED.values())
