"""A meter's readings."""

from datetime import datetime
from typing import Annotated
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import BaseModel, Field

from metergate.domain.access import Permission
from metergate.domain.exports import TICK
from metergate.domain.numbers import plain
from metergate.domain.readings import Reading, Series, Status
from metergate.domain.times import is_date, iso, parse_period, parse_time
from metergate.services import meters, readings, settings, usage
from metergate.web.api.context import PERIOD, Cursor, authorize, page

router = Router()

_CHECKS = "Whether intervals get the flags of the checks that they fail. False is quicker"


class RivalView(BaseModel):
    value: str
    unit: str
    flags: list[str]
    time: str
    seconds: int | None
    device: str | None = Field(
        description="Named only if it is another device than the reading's own"
    )


class ReadingView(BaseModel):
    quantity: str
    time: str = Field(description="UTC. An interval is stamped at its end")
    value: str | None = Field(description="An exact decimal; null if it is missing or was voided")
    unit: str
    status: Status = Field(description="0 received, 1 backfilled, -1 or -5 missing, -2 given up")
    series: Series
    flags: list[str]
    seconds: int | None = Field(description="The length of an interval")
    tier: int | None
    label: str | None
    peak_at: datetime | None
    rivals: list[RivalView] = Field(
        default_factory=list,
        description="The other values stored for this point, or the parts that add up to it",
    )


class ReadingPage(BaseModel):
    readings: list[ReadingView]
    next: str | None


@router.get("/tenants/<tenant>/meters/<meter_no>/readings", summary="List readings, oldest first")
def list_readings(
    tenant: str,
    meter_no: str,
    start: Annotated[str | None, Query(alias="from", description=PERIOD)] = None,
    end: Annotated[str | None, Query(alias="to", description=PERIOD)] = None,
    series: Series | None = None,
    cursor: Cursor = None,
    limit: Annotated[int, Query(ge=1, le=5000)] = 1000,
    checks: Annotated[bool, Query(description=_CHECKS)] = True,
) -> ReadingPage:
    meter = meters.get(authorize(tenant, Permission.GET_METER_READ).tenant, unquote(meter_no))
    first, last = parse_period(start, end, settings.zone_of(meter.tenant, meter.time_zone))
    if is_date(start) and is_date(end):  # whole days: the opening midnight ends the day before
        first += TICK
    after = _position(cursor) if cursor else (first, "", "", 0)
    found = readings.between(meter, max(first, after[0]), last, [series] if series else Series)
    entries, following = page((r for r in found if _place(r) > after), limit, _cursor)
    entries = usage.with_checks(meter, entries) if checks else entries
    return ReadingPage(readings=[reading_view(reading) for reading in entries], next=following)


def _place(reading: Reading) -> tuple[datetime, str, str, int]:
    return *reading.position, reading.unit, reading.seconds or 0


def _cursor(reading: Reading) -> str:
    time, *others = _place(reading)
    return "~".join(map(str, [iso(time), *others]))


def _position(cursor: str) -> tuple[datetime, str, str, int]:
    """A cursor of only a time and a quantity is past all of their units and lengths."""
    time, quantity, unit, seconds, *_ = *cursor.split("~"), "~", "~", "~"
    length = int(seconds) if seconds.isdecimal() and len(seconds) < 10 else 0
    return parse_time("cursor", time), quantity, unit, length


def reading_view(reading: Reading) -> ReadingView:
    return ReadingView(
        quantity=reading.quantity,
        time=iso(reading.time),
        value=None if reading.value is None else plain(reading.value),
        unit=reading.unit,
        status=reading.status,
        series=reading.series,
        flags=list(reading.flags),
        seconds=reading.seconds,
        tier=reading.tier,
        label=reading.label,
        peak_at=reading.peak_at,
        rivals=[
            RivalView(
                value=plain(each.value),
                unit=each.unit,
                flags=list(each.flags),
                time=iso(each.time),
                seconds=each.seconds,
                device=each.device.strip() or None if each.device != reading.device else None,
            )
            for each in reading.rivals
            if each.value is not None
        ],
    )
