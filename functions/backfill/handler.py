"""One step of a backfill execution, or on the schedule, the first round of each idle tenant."""

from typing import Any

import msgspec
from aws_lambda_powertools.utilities.typing import LambdaContext

from metergate.adapters.log import logged
from metergate.domain.backfill import QueueShard, Round
from metergate.services import tenants
from metergate.services.backfill import rounds


@logged
def handle(event: dict[str, Any], context: LambdaContext) -> Any:
    match event:
        case {"tenant": tenant, "survey_shard": identity}:
            from metergate.services.backfill import survey  # only a large fleet needs it here

            return survey.step(tenant, identity)
        case {"tenant": tenant, "id": identity, "shard": shard}:
            done = rounds.serve_shard(tenant, identity, QueueShard(**shard))
            return msgspec.to_builtins(done)
        case {"tenant": tenant, "id": identity, "served": served}:
            return rounds.add_up(tenant, identity, msgspec.convert(served, list[Round]))
        case {"tenant": tenant, "id": identity}:
            return rounds.step(tenant, identity)
    tenants.sweep(rounds.sweep)
    return None
