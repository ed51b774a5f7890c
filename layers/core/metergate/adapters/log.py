"""The one logger. A line per outcome; never a credential or a request body."""

import gc
import logging
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

from aws_lambda_powertools import Logger
from aws_lambda_powertools.utilities.typing import LambdaContext

R = TypeVar("R")
Handler = Callable[[dict[str, Any], LambdaContext], R]

# No line shows them, and each would look them up.
logging.logProcesses = logging.logMultiprocessing = logging.logThreads = False

logger = Logger(service="metergate", utc=True, use_rfc3339=True)


def logged(handler: Handler[R]) -> Handler[R]:
    """Stamp a handler's log lines with the request id that API Gateway gave to the caller.

    Powertools' own decorator is not used: one environment variable makes it log whole events.
    """
    if not gc.isenabled():  # the function has loaded: see this package's __init__
        gc.freeze()
        gc.enable()
    gc.set_threshold(20_000)  # at Python's own, collecting is a quarter of a long read

    @wraps(handler)
    def run(event: dict[str, Any], context: LambdaContext) -> R:
        request_id = event.get("requestContext", {}).get("requestId")
        logger.set_correlation_id(request_id or context.aws_request_id)
        try:
            return handler(event, context)
        except Exception:  # Lambda's own report of it is plain text, without the id
            logger.exception("invocation failed")
            raise

    return run
