"""From the tables' streams to the days that must be exported again."""

from typing import Any

from aws_lambda_powertools.utilities.typing import LambdaContext

from metergate.adapters.log import logged
from metergate.adapters.reading_changes import changes_in, report_unread
from metergate.adapters.streams import read_each
from metergate.services.exports import late_data


@logged
def handle(event: dict[str, Any], context: LambdaContext) -> None:
    late_data.note(read_each(event, changes_in, report_unread))
