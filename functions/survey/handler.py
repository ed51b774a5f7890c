"""Each minute, the next slice of every tenant's gap discovery, and of its retention pass."""

from typing import Any

from aws_lambda_powertools.utilities.typing import LambdaContext

from metergate.adapters.log import logged
from metergate.services import retention
from metergate.services.backfill import survey


@logged
def handle(event: dict[str, Any], context: LambdaContext) -> None:
    try:
        survey.sweep()
    finally:
        retention.sweep()
