"""GetReadingsByBillingCycle, which build j and the later builds define differently."""

import re
from datetime import date

from metergate.adapters.meters import meters_in_order
from metergate.adapters.store import UnreadableError, pass_over
from metergate.domain.billing import BillingWindow
from metergate.domain.errors import InvalidError
from metergate.domain.meters import Meter
from metergate.domain.settings.meters import MAX_RESULTS
from metergate.domain.text import shown
from metergate.domain.times import parse_time
from metergate.protocols.multispeak.billing_block import (
    billing_cells,
    chosen_fields,
    unreadable_cells,
    write_block,
)
from metergate.protocols.multispeak.lexical import number
from metergate.protocols.xml_writer import leaf
from metergate.services import billing_reads, locations, settings
from metergate.web.soap import paging
from metergate.web.soap.call import Call, Result
from metergate.web.soap.readings import get_readings_by_date

MAX_LOOK_DAYS = 366


def get_readings_by_billing_cycle(call: Call) -> Result:
    cycle = call.required("billingCycle")
    if call.optional("billingDate"):
        return _around_billing_date(call, cycle)
    if call.optional("startDate") is None:
        raise InvalidError("Missing required property billingDate, or startDate and endDate")
    return get_readings_by_date(call, cycle)


def _around_billing_date(call: Call, cycle: str) -> Result:
    rules = settings.of(call.actor().tenant)
    window = BillingWindow(
        _billing_day(call.time("billingDate")),
        *(_days(call, name) for name in ("kWhLookBack", "kWLookBack", "kWLookForward")),
    )
    fields = chosen_fields([name for name in call.strings("fieldName") if name])

    def rows(meter: Meter, stays: list[locations.Period]) -> list[list[str]]:
        tiers = meter.is_billed_by_tier(rules)
        try:
            reads = billing_reads.of_stays(meter, window, stays)
        except UnreadableError as error:
            pass_over(error)
            return [unreadable_cells(fields, meter.meter_no)]
        return [billing_cells(fields, meter, read, tiers=tiers) for read in reads]

    fleet = meters_in_order(rules.tenant, after=call.optional("lastReceived"))
    entries = (
        (meter.meter_no, rows(meter, stays) or None)
        for meter, stays in locations.periods_in(cycle, fleet)
    )
    page = paging.naming_unreadable(
        lambda: paging.fill(entries, rules[MAX_RESULTS], weigh=lambda e: sum(map(row_weight, e))),
        lambda meter_no: [unreadable_cells(fields, meter_no)],
    )
    block = (
        write_block(fields, [row for each in page.items for row in each]) if page.items else None
    )
    return Result([block], header=page.header(page.last))


def _billing_day(text: str) -> date:
    """The calendar day as the caller wrote it: converting midnight would move it by a day."""
    parse_time("billingDate", text)
    return parse_time("billingDate", re.split("[Tt ]", text)[0][:10]).date()


def _days(call: Call, name: str) -> int:
    text = number(call.optional(name)) or "0"
    if not re.fullmatch(r"[0-9]{1,10}", text) or int(text) > MAX_LOOK_DAYS:
        raise InvalidError(f"{name} {shown(text)} must be from 0 to {MAX_LOOK_DAYS} days")
    return int(text)


def row_weight(row: list[str]) -> int:
    return paging.weight(leaf("val", "\t".join(row)))
