"""What counted usage costs, in US dollars: us-east-1, on demand, arm64, with no free tier."""

from collections import Counter
from collections.abc import Mapping
from functools import cache

from metergate_tools.application import load_template
from metergate_tools.bench._cloud import functions

MONTH_DAYS = 30

_GB, _MILLION = 2**30, 10**6
_KEPT_MONTHS = 90 / MONTH_DAYS  # logs and the backspool

# Nothing in memory waits or runs botocore, so these are assumed for each call.
_WAIT_SECONDS = {"dynamodb": 0.006, "sqs": 0.015, "s3": 0.03, "ssm": 0.03, "stepfunctions": 0.04}
_BOTOCORE_SECONDS = 0.001
_WHOLE_PROCESSOR_MEGABYTES = 1769
# What AWS itself logs: START, END and REPORT unless they are turned off, and the access log.
_LAMBDA_LOG_BYTES, _ACCESS_LOG_BYTES = 400, 250


def bill(usage: Mapping[str, Counter[str]]) -> Counter[str]:
    """By line of the bill. Storage is for as long as each byte will be kept."""
    used = sum(usage.values(), Counter[str]())
    stored = sum(each["table byte-seconds"] for each in usage.values())  # some are negative
    logged = used["log bytes"] + _ACCESS_LOG_BYTES * used["api requests"]
    if _logs_each_invocation():
        logged += _LAMBDA_LOG_BYTES * used["invocations"]
    computed = sum(_gigabyte_seconds(function, each) for function, each in usage.items())
    lines = {
        "DynamoDB writes": used["write units"] * 0.625 / _MILLION,
        "DynamoDB reads": used["half read units"] / 2 * 0.125 / _MILLION,
        "DynamoDB storage and backup": stored / (MONTH_DAYS * 86_400) / _GB * (0.25 + 0.20),
        "Lambda": used["invocations"] * 0.20 / _MILLION + computed * 0.0000133334,
        "API Gateway": used["api requests"] * 3.50 / _MILLION,
        "SQS": (used["sqs requests"] * (0.40 + 0.10) + used["empty receives"] * 0.40) / _MILLION,
        "S3": used["s3 calls"] * 5 / _MILLION + used["s3 bytes"] / _GB * 0.023 * _KEPT_MONTHS,
        "Step Functions": used["transitions"] * 25 / _MILLION,
        "Logs": logged / _GB * (0.50 + 0.03 * _KEPT_MONTHS),
    }
    return Counter(lines)


@cache
def _logs_each_invocation() -> bool:
    logging = load_template()["Globals"]["Function"].get("LoggingConfig", {})
    return bool(logging.get("SystemLogLevel") != "WARN")


def seconds_billed(function: str, used: Counter[str]) -> float:
    """A function has a share of a processor in step with its memory."""
    megabytes: int = functions()[function]["MemorySize"]
    calls = {service: used[f"{service} calls"] for service in _WAIT_SECONDS}
    working = used["processor ns"] / 1e9 + _BOTOCORE_SECONDS * sum(calls.values())
    waiting = sum(_WAIT_SECONDS[service] * count for service, count in calls.items())
    rounding = used["invocations"] * 0.0005
    share = min(megabytes / _WHOLE_PROCESSOR_MEGABYTES, 1)
    return working / share + waiting + rounding


def _gigabyte_seconds(function: str, used: Counter[str]) -> float:
    megabytes: int = functions()[function]["MemorySize"]
    return seconds_billed(function, used) * megabytes / 1024
