"""From the work table's stream to the delivery queues and the reminder queue."""

from collections.abc import Iterator
from typing import Any, TypeVar

from aws_lambda_powertools.utilities.typing import LambdaContext

from metergate.adapters.inquiries import INQUIRIES, REMOTE_PINGS
from metergate.adapters.log import logged
from metergate.adapters.notifications import TICKETS
from metergate.adapters.store import Kind
from metergate.adapters.streams import Record, read_each
from metergate.adapters.switching import SWITCH_COMMANDS
from metergate.services import reminders
from metergate.services.delivery.waking import wake

T = TypeVar("T")


@logged
def handle(event: dict[str, Any], context: LambdaContext) -> None:
    wake(_written(TICKETS, event))
    reminders.schedule([*_written(INQUIRIES, event), *_written(REMOTE_PINGS, event)])
    reminders.schedule(_written(SWITCH_COMMANDS, event))


def _written(kind: Kind[T], event: dict[str, Any]) -> Iterator[T]:
    def read(record: Record) -> list[T]:
        item = record["dynamodb"]["NewImage"]
        return [kind.from_item(item)] if item["kind"]["S"] == kind.name else []

    return read_each(event, read)
