"""MultiSpeak methods that return formatted blocks: by reading type in 3.0, by field name in 4.1."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from functools import partial
from itertools import chain, groupby

from metergate.adapters.meters import meters_in_order
from metergate.adapters.store import UnreadableError, pass_over
from metergate.domain.access import Permission
from metergate.domain.errors import InvalidError, NotFoundError
from metergate.domain.meters import Meter
from metergate.domain.readings import Reading, Series
from metergate.domain.settings import Settings
from metergate.domain.settings.meters import MAX_RESULTS
from metergate.domain.text import shown
from metergate.domain.times import LATEST
from metergate.protocols.multispeak import field_blocks
from metergate.protocols.multispeak.billing_block import unreadable_cells
from metergate.protocols.multispeak.cursors import write_cursor
from metergate.protocols.multispeak.envelope import Version
from metergate.protocols.xml_writer import element, leaf
from metergate.services import billing_reads, meters, readings, settings
from metergate.web.soap import inquiries, paging
from metergate.web.soap.billing_cycle import row_weight
from metergate.web.soap.call import Call, Operation, Result
from metergate.web.soap.readings import unsent
from metergate.web.soap.terms import FORMAT, PAGED, PERIOD, READ, V30, Terms

Row = list[str]


def columns(call: Call, parameter: str = "fieldName") -> list[str]:
    """4.1 has no readingType, so there a template's name may be one. Others are passed over."""
    template = (call.optional("formattedBlockTemplateName") or "").lower()
    named = next((each for each in field_blocks.READING_TYPES if each.lower() == template), None)
    fields = [name for name in call.strings(parameter) if name]
    return field_blocks.columns(call.optional("readingType") or named, fields)


def latest_row(fields: Sequence[str], meter: Meter, rules: Settings) -> Row | None:
    tiers, series = meter.is_billed_by_tier(rules), field_blocks.series_of(fields)
    found = billing_reads.latest(meter, tiers=tiers) if Series.REGISTER in series else []
    for other in sorted(series - {Series.REGISTER}):
        found += [each for each in readings.latest(meter, other) if each.usable]
    return field_blocks.row(fields, meter, found, tiers=tiers)


def listed_row(fields: Sequence[str], meter: Meter, rules: Settings) -> Row | None:
    """`latest_row` in a listing, which one meter's unreadable readings must not break."""
    try:
        return latest_row(fields, meter, rules)
    except UnreadableError as error:
        pass_over(error)
        return unreadable_cells(fields, meter.meter_no)


def page_of(
    fields: Sequence[str], entries: Iterable[tuple[str, Row | None]], rules: Settings
) -> paging.Page[str, Row]:
    return paging.naming_unreadable(
        lambda: paging.fill(entries, rules[MAX_RESULTS], weigh=row_weight),
        partial(unreadable_cells, fields),
    )


def get_latest_by_meter(call: Call) -> Result:
    meter, fields = meters.get(call.actor().tenant, call.meter_no()), columns(call)
    if (row := latest_row(fields, meter, settings.of(meter.tenant))) is None:
        raise NotFoundError(f"No readings found. Meter {shown(meter.meter_no)} has sent none such")
    return Result(field_blocks.content(fields, [row]))


def get_latest(call: Call) -> Result:
    rules, fields = settings.of(call.actor().tenant), columns(call)
    fleet = meters_in_order(rules.tenant, after=call.optional("lastReceived"))
    rows = ((m.meter_no, listed_row(fields, m, rules) if m.is_amr(rules) else None) for m in fleet)
    return _blocks(fields, page_of(fields, rows, rules))


def get_between(call: Call, *, of_one: bool) -> Result:
    rules, fields = settings.of(call.actor().tenant), columns(call)
    only = meters.get(rules.tenant, call.meter_no()) if of_one else None

    def entries() -> Iterator[tuple[str, Row | None]]:
        for meter, periods in unsent(call, rules, only=only):
            tiers = meter.is_billed_by_tier(rules)
            samples = chain.from_iterable(_samples(fields, meter, *each) for each in periods)
            done = write_cursor(meter.meter_no, LATEST)
            try:
                for sample in samples:
                    cursor = write_cursor(meter.meter_no, sample[0].time)
                    yield cursor, field_blocks.row(fields, meter, sample, tiers=tiers)
            except UnreadableError as error:
                if only:
                    raise
                pass_over(error)
                yield done, unreadable_cells(fields, meter.meter_no)
            else:
                yield done, None

    return _blocks(fields, page_of(fields, entries(), rules))


def initiate_read(call: Call) -> Result:
    fields = tuple(columns(call, "fieldNames"))
    if Series.REGISTER not in field_blocks.series_of(fields):
        raise InvalidError("Unsupported reading type. A meter that is read now gives its registers")
    named = [call.meter_no()] if call.service.version is Version.V30 else call.meter_nos()
    return inquiries.read_now(call, named, fields)


def _samples(
    fields: Sequence[str], meter: Meter, start: datetime, end: datetime
) -> Iterator[list[Reading]]:
    points = chain.from_iterable(billing_reads.sample_points(meter, start, end))
    has_voltage = Series.SNAPSHOT in field_blocks.series_of(fields)
    snapshots = readings.between(meter, start, end, [Series.SNAPSHOT]) if has_voltage else ()
    merged = heapq.merge(points, snapshots, key=lambda each: each.time)
    return (list(group) for _, group in groupby(merged, lambda each: each.time))


def _blocks(fields: Sequence[str], page: paging.Page[str, Row]) -> Result:
    block = element("formattedBlock", *field_blocks.content(fields, page.items))
    return Result([block] if page.items else [], header=page.header(page.last))


def _list(names: Iterable[str], call: Call) -> Result:
    call.actor()  # the list is the same for every tenant, but only for those who may act for it
    return Result([leaf("string", name) for name in names])


def operations(v: Terms) -> Iterator[Operation]:
    one, many, typed = "formattedBlock", "ArrayOfFormattedBlock", {"readingType": "string"}
    of_one, of_all = partial(get_between, of_one=True), partial(get_between, of_one=False)
    ping = (Permission.BILLING_PING,)
    if v is V30:
        types = partial(_list, field_blocks.READING_TYPES)
        yield Operation("GetSupportedReadingTypes", types, READ, gives="ArrayOfString")
        by, latest_of_one, latest = "Type", {**typed, **FORMAT}, typed | PAGED | FORMAT
        between = PERIOD | latest
        takes = {**v.meter, "responseURL": "string", **typed, "transactionID": "string", **v.expiry}
        yield Operation("InitiateMeterReadByMeterNoAndType", initiate_read, ping, takes)
    else:
        names = partial(_list, field_blocks.FIELD_NAMES)
        yield Operation("GetSupportedFieldNames", names, READ, gives="ArrayOfString")
        by, latest_of_one, latest = "FieldName", FORMAT | PAGED, FORMAT | PAGED
        between = PERIOD | PAGED | FORMAT
        takes = {**v.meter_list, "fieldNames": "ArrayOfString", **v.answered_later}
        takes["formattedBlockTemplateName"] = "string"
        yield Operation("InitiateMeterReadingsByFieldName", initiate_read, ping, takes)
    yield Operation(
        f"GetLatestReading{v.by_meter}And{by}",
        get_latest_by_meter,
        READ,
        {**v.meter, **latest_of_one},
        one,
    )
    yield Operation(f"GetLatestReadingBy{by}", get_latest, READ, latest, many)
    yield Operation(f"GetReadings{v.by_meter}And{by}", of_one, READ, {**v.meter, **between}, many)
    yield Operation(f"GetReadingsByDateAnd{by}", of_all, READ, between, many)
