"""One meter's export, made while the caller waits."""

import json
from collections.abc import Iterable
from decimal import Decimal
from itertools import islice
from typing import TypeVar

from metergate.adapters import clock
from metergate.domain.errors import TooLargeError
from metergate.domain.exports import EXPORTED, Content, Format, Multipliers, Period, Subject
from metergate.domain.installations import Installation, periods
from metergate.domain.meters import Meter
from metergate.domain.settings.exports import CMEP_TIER_LABELS, CURRENCY
from metergate.protocols.exports import USAGE_WRITERS, WRITERS, Writer
from metergate.services import readings, settings, usage

T = TypeVar("T")

MAX_READINGS = 25_000
MAX_BYTES = 4_000_000
"""Of the text as Lambda's reply escapes it, where one character can take twelve."""


def subject_of(meter: Meter) -> Subject:
    rules = settings.of(meter.tenant)
    uninstalled = Installation(None, meter.multiplier, meter.demand_multiplier)
    multipliers = [
        Multipliers(first, last, energy, each.demand_multiplier or energy)
        for each, first, last in periods(meter.installation_history or (uninstalled,))
        for energy in [each.multiplier or Decimal(1)]
    ]
    return Subject(
        meter.tenant,
        meter.meter_no,
        meter.service_type,
        meter.zone_name(rules),
        tuple(multipliers),
        rules[CURRENCY],
        rules[CMEP_TIER_LABELS] or CMEP_TIER_LABELS.default,
    )


def document(
    meter: Meter, period: Period, format: Format, content: Content = Content.READINGS
) -> str:
    """All of the period or an error: a file that was cut short would look whole."""
    if content is Content.USAGE:
        return _whole(meter, USAGE_WRITERS[format], usage.between(meter, period.span))
    found = readings.between(meter, period.first, period.last, EXPORTED)
    return _whole(meter, WRITERS[format], found)


def _whole(meter: Meter, writer: Writer[T], found: Iterable[T]) -> str:
    taken = list(islice(found, MAX_READINGS + 1))
    if len(taken) <= MAX_READINGS:
        text = "".join(writer.document(subject_of(meter), taken, clock.now()))
        if len(json.dumps(text)) <= MAX_BYTES:
            return text
    raise TooLargeError(
        f"The export is past the limit of {MAX_READINGS:,} readings or {MAX_BYTES:,} bytes. "
        "Ask for fewer days, or use `metergate export meter`, which has no limit"
    )
