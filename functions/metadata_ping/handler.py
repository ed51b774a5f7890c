"""One step of a metadata ping, or on the schedule, the sweep for what waits on a radio."""

from typing import Any

from aws_lambda_powertools.utilities.typing import LambdaContext

from metergate.adapters.log import logged
from metergate.services import collector_health, outage_checks, tenants
from metergate.services.devices import refiling
from metergate.services.esm import holding, pings
from metergate.services.search import indexing


@logged
def handle(event: dict[str, Any], context: LambdaContext) -> dict[str, Any]:
    if "transponder" not in event:
        return _sweep()
    return pings.step(event["tenant"], event["transponder"], event["data_set"], event["id"])


def _sweep() -> dict[str, Any]:
    try:
        return {"resumed": pings.sweep()}
    finally:
        tenants.sweep(
            refiling.finish,
            holding.sweep,
            collector_health.sweep,
            indexing.catch_up,
            outage_checks.sweep,
        )
