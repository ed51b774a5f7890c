"""A meter's usage."""

import time
from collections.abc import Iterable
from datetime import datetime
from typing import Annotated
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import BaseModel, Field

from metergate.domain.access import Permission
from metergate.domain.exports import TICK, requested_period
from metergate.domain.numbers import plain
from metergate.domain.text import member_named
from metergate.domain.times import EARLIEST, iso, parse_time
from metergate.domain.vee.periods import Every, period_holding
from metergate.domain.vee.values import Quality, UsageValue
from metergate.services import meters, settings, usage
from metergate.web.api.context import Cursor, authorize

router = Router()

PAGE_SECONDS = 12
"""A page ends early after this long, which leaves API Gateway's 29 seconds for one more month."""

_BOUND = "A date, which is that whole local day, or a time, which is local unless it has an offset"


class UsageValueView(BaseModel):
    quantity: str = Field(description="The register's name, such as delivered_kwh")
    start: str = Field(description="UTC")
    end: str
    value: str | None = Field(description="An exact decimal, multiplied. Null if none is known")
    unit: str
    quality: Quality = Field(description="The worst of its parts")
    flags: list[str]


class UsageValuePage(BaseModel):
    usage: list[UsageValueView]
    next: str | None


@router.get("/tenants/<tenant>/meters/<meter_no>/usage", summary="List usage, oldest first")
def list_usage(
    tenant: str,
    meter_no: str,
    start: Annotated[str | None, Query(alias="from", description=_BOUND)] = None,
    end: Annotated[str | None, Query(alias="to", description=_BOUND)] = None,
    every: Annotated[str, Query(description="interval, hour, day or month")] = "interval",
    estimates: Annotated[bool, Query(description="False leaves gaps missing")] = True,
    cursor: Cursor = None,
    limit: Annotated[int, Query(ge=1, le=5000)] = 5000,
) -> UsageValuePage:
    meter = meters.get(authorize(tenant, Permission.GET_METER_READ).tenant, unquote(meter_no))
    length, zone = (
        member_named(Every, "every", every),
        settings.zone_of(meter.tenant, meter.time_zone),
    )
    asked, after = requested_period(start, end, zone).span, (EARLIEST, "", "")
    if cursor:
        after = _position(cursor)
        is_interval = length is Every.INTERVAL
        resumed = after[0] - TICK if is_interval else period_holding(after[0], length, zone).after
        asked = asked._replace(after=max(asked.after, resumed))
    found = usage.batches(meter, asked, length, estimates=estimates)
    entries, has_more = _page(([e for e in batch if e.position > after] for batch in found), limit)
    following = (
        f"{iso(entries[-1].end)}~{entries[-1].quantity}~{entries[-1].unit}" if has_more else None
    )
    return UsageValuePage(usage=[_view(each) for each in entries], next=following)


def _page(batches: Iterable[list[UsageValue]], limit: int) -> tuple[list[UsageValue], bool]:
    entries: list[UsageValue] = []
    deadline = time.monotonic() + PAGE_SECONDS
    for batch in batches:
        entries += batch
        if len(entries) > limit or (entries and time.monotonic() > deadline):
            return entries[:limit], True
    return entries, False


def _position(cursor: str) -> tuple[datetime, str, str]:
    end, quantity, unit, *_ = *cursor.split("~"), "", ""
    return parse_time("cursor", end), quantity, unit


def _view(each: UsageValue) -> UsageValueView:
    return UsageValueView(
        quantity=each.quantity,
        start=iso(each.start),
        end=iso(each.end),
        value=None if each.value is None else plain(each.value),
        unit=each.unit,
        quality=each.quality,
        flags=list(each.flags),
    )
