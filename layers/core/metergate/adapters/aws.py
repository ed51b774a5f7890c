"""AWS clients, made on first use, and the sorting of their failures."""

import os
import random
import threading
import time
from collections.abc import Iterator
from functools import cache
from typing import Any

import botocore.session
from botocore.config import Config
from botocore.exceptions import ClientError, HTTPClientError
from botocore.exceptions import ConnectionError as AwsConnectionError
from pynamodb.exceptions import PynamoDBException

from metergate.adapters import dynamodb_json
from metergate.adapters.aws_models import QuickLoader
from metergate.domain.errors import RetryableError

_CALL_TIMEOUT_SECONDS = 3
"""A SOAP request works for up to 22 of its 28 seconds, and must still outlive a stalled socket."""

_PASSING = (
    "Throttl",
    "Throughput",
    "RequestLimit",
    "RequestTimeout",
    "TooManyRequests",
    "TooManyUpdates",
    "SlowDown",
    "TransactionInProgress",
    "ExecutionLimitExceeded",
    "OperationAborted",
)
"""Parts of the codes with which AWS refuses a call that may succeed later."""

_session = botocore.session.get_session()
_session.register_component("data_loader", QuickLoader())
_clients: dict[str, Any] = {}
_creating = threading.Lock()  # clients are thread-safe; making them is not

FAILURES = (RetryableError, ClientError, PynamoDBException)
"""All that is raised when AWS is busy or refuses. pynamodb wraps a refusal."""


def client(service: str) -> Any:
    with _creating:
        if service not in _clients:
            _clients[service] = _new_client(service)
        return _clients[service]


def _new_client(service: str) -> Any:
    config = Config(
        connect_timeout=2,
        read_timeout=float(os.environ.get("CALL_TIMEOUT_SECONDS", _CALL_TIMEOUT_SECONDS)),
        retries={"mode": "standard", "total_max_attempts": 4},
        parameter_validation=False,
        tcp_keepalive=True,
        user_agent="metergate",  # building the usual one is a fifth of each call
    )
    if service != "dynamodb":
        return _boto3(_session).client(service, config=config)
    under_pynamodb = _session.create_client(service, config=config)
    dynamodb_json.register(under_pynamodb.meta.events)
    return under_pynamodb


@cache
def _boto3(session: botocore.session.Session) -> Any:
    import boto3  # most requests need only the tables, and should not wait for this

    return boto3.Session(botocore_session=session)


def call(service: str, operation: str, /, **parameters: Any) -> dict[str, Any]:
    """Make one AWS call. Throttling and outages raise RetryableError; refusals, ClientError."""
    try:
        reply: dict[str, Any] = getattr(client(service), operation)(**parameters)
    except (AwsConnectionError, HTTPClientError) as error:
        raise RetryableError(f"{service} could not be reached") from error
    except ClientError as error:
        code = error_code(error)
        status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 400)
        if status >= 500 or any(word in code for word in _PASSING):
            raise RetryableError(f"{service} is busy ({code})") from error
        raise
    return reply


def error_code(error: ClientError) -> str:
    return str(error.response.get("Error", {}).get("Code", ""))


def attempts(count: int = 12) -> Iterator[int]:
    """Count attempts, with a growing random pause before each retry: 5 s in all at the most."""
    for attempt in range(count):
        if attempt:
            time.sleep(random.uniform(0, min(0.01 * 2**attempt, 0.7)))
        yield attempt
