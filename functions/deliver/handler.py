"""Sends notifications. The delivery queue and its dead-letter queue both wake it."""

from typing import Any

from aws_lambda_powertools.utilities.typing import LambdaContext

from metergate.adapters.log import logged
from metergate.adapters.notifications import DELIVERY_QUEUE
from metergate.services.delivery import writers  # noqa: F401 (every call needs them)
from metergate.services.delivery.sending import serve


@logged
def handle(event: dict[str, Any], context: LambdaContext) -> dict[str, Any]:
    return DELIVERY_QUEUE.consume(event, serve)
