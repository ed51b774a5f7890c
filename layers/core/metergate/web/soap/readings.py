"""MultiSpeak methods that return readings."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import chain

from metergate.adapters.meters import meters_in_order
from metergate.adapters.store import UnreadableError, pass_over
from metergate.domain.errors import NotFoundError
from metergate.domain.meters import Meter
from metergate.domain.readings import Reading
from metergate.domain.settings import Settings
from metergate.domain.settings.meters import MAX_RESULTS, TIME_ZONE
from metergate.domain.text import shown
from metergate.domain.times import LATEST
from metergate.protocols.multispeak.codecs import Codec
from metergate.protocols.multispeak.cursors import read_cursor, write_cursor
from metergate.protocols.xml_writer import Xml, element
from metergate.services import billing_reads, locations, meters, settings
from metergate.web.soap import paging
from metergate.web.soap.call import MAX_ECHO, Call, Result


def get_latest_reading_by_meter_no(call: Call) -> Result:
    tenant, meter_no = call.actor().tenant, call.meter_no()
    try:
        meter = meters.get(tenant, meter_no)
    except NotFoundError as error:
        return _failed(call.codec, meter_no, str(error))
    tiers = meter.is_billed_by_tier(settings.of(tenant))
    latest = billing_reads.latest(meter, tiers=tiers)
    if content := _content(call.codec, meter, latest, tiers):
        return Result(content)
    cause = "reports only tiers, which its settings hide" if latest else "has not reported yet"
    return _failed(call.codec, meter_no, f"No readings found. Meter {shown(meter_no)} {cause}")


def get_latest_readings(call: Call) -> Result:
    rules = settings.of(call.actor().tenant)
    fleet = meters_in_order(rules.tenant, after=call.optional("lastReceived"))

    def read(meter: Meter) -> Xml | None:
        tiers = meter.is_billed_by_tier(rules)
        try:
            latest = billing_reads.latest(meter, tiers=tiers) if meter.is_amr(rules) else []
        except UnreadableError as error:
            pass_over(error)
            return _unreadable(call.codec, meter.meter_no, meter.meter_no)
        return _meter_read(call.codec, meter.meter_no, meter, latest, rules)

    return _page(call.codec, ((meter.meter_no, read(meter)) for meter in fleet), rules, str)


def get_readings_by_meter_no(call: Call) -> Result:
    meter = meters.get(call.actor().tenant, call.meter_no())
    rules = settings.of(meter.tenant)
    entries = _between(call.codec, meter, *call.period(meter.zone_name(rules)), rules)
    return Result(paging.whole((read for _, read in entries), "GetReadingsByDate"))


def get_readings_by_date(call: Call, cycle: str | None = None) -> Result:
    rules = settings.of(call.actor().tenant)

    def entries() -> Iterator[tuple[str, Xml | None]]:
        for meter, periods in unsent(call, rules, cycle):
            done = write_cursor(meter.meter_no, LATEST)
            try:
                for start, end in periods:
                    yield from _between(call.codec, meter, start, end, rules)
            except UnreadableError as error:
                pass_over(error)
                yield done, _unreadable(call.codec, done, meter.meter_no)
            else:
                yield done, None

    return _page(call.codec, entries(), rules, lambda meter_no: write_cursor(meter_no, LATEST))


def unsent(
    call: Call, rules: Settings, cycle: str | None = None, only: Meter | None = None
) -> Iterator[tuple[Meter, list[locations.Period]]]:
    """Each meter, with the parts of the request's period that earlier pages have not covered.

    Removed meters are included: their last readings close an account.
    """
    start, end = call.period(only.zone_name(rules) if only else rules[TIME_ZONE])
    cursor = call.optional("lastReceived")
    last_no, last_time = read_cursor(cursor) if cursor else (None, LATEST)
    unfinished = meters.numbered([rules.tenant], last_no) if last_no and last_time < end else []
    fleet = [only] if only else chain(unfinished, meters_in_order(rules.tenant, after=last_no))
    for meter, stays in locations.periods_in(cycle, fleet):
        first = last_time + timedelta(microseconds=1) if meter.meter_no == last_no else start
        periods = ((max(first, start, since), min(end, until)) for since, until in stays)
        yield meter, [(low, high) for low, high in periods if low <= high]


def _between(
    codec: Codec, meter: Meter, start: datetime, end: datetime, rules: Settings
) -> Iterator[tuple[str, Xml | None]]:
    for sample in billing_reads.sample_points(meter, start, end):
        cursor = write_cursor(meter.meter_no, sample[0].time)
        yield cursor, _meter_read(codec, cursor, meter, sample, rules)


def _meter_read(
    codec: Codec, object_id: str, meter: Meter, readings: Sequence[Reading], rules: Settings
) -> Xml | None:
    content = _content(codec, meter, readings, meter.is_billed_by_tier(rules))
    return element(codec.reading, *content, objectID=object_id) if content else None


def _content(
    codec: Codec, meter: Meter, readings: Sequence[Reading], tiers: bool
) -> list[Xml | None]:
    if not any(tiers or each.tier is None for each in readings):
        return []
    return codec.write_reading(meter, readings, tiers=tiers)


def _page(
    codec: Codec,
    entries: Iterable[tuple[str, Xml | None]],
    rules: Settings,
    past: Callable[[str], str],
) -> Result:
    """`past` gives the cursor that lies past a meter."""

    def placeholder(cursor: str) -> Xml:
        reason = "No readings found so far. Continue from this objectID"
        return element(codec.reading, objectID=cursor, errorString=reason)

    page = paging.naming_unreadable(
        lambda: paging.fill(entries, rules[MAX_RESULTS], placeholder=placeholder),
        lambda meter_no: _unreadable(codec, past(meter_no), meter_no),
    )
    return Result(page.items, header=page.header(page.last))


def _unreadable(codec: Codec, object_id: str, meter_no: str) -> Xml:
    """Stands for the rest of one meter's readings, so that the listing goes on to the others."""
    reason = f"Readings unreadable. Some that meter {shown(meter_no)} sent are left out"
    named = codec.write_meter_id(meter_no)
    return element(codec.reading, named, objectID=object_id, errorString=reason)


def _failed(codec: Codec, meter_no: str, reason: str) -> Result:
    """This method has no errorObjects: the reason is an attribute of the result."""
    return Result([codec.write_meter_id(meter_no[:MAX_ECHO])], attributes={"errorString": reason})
