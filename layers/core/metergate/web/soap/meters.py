"""MultiSpeak methods that say which meters are ours."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from metergate.domain.errors import ConflictError, ForbiddenError, NotFoundError
from metergate.domain.meters import Meter
from metergate.domain.settings.meters import AMR_TYPE, LAST_RECEIVED_IS_METER_NO, MAX_METERS
from metergate.domain.text import shown
from metergate.protocols.multispeak.meters import write_meter
from metergate.protocols.xml_writer import Xml
from metergate.services import meter_sessions, meters, settings
from metergate.web.soap import paging
from metergate.web.soap.call import Call, Result

_COUNT_AHEAD = 100
_MAX_EXPECTED = 5000


def is_amr_meter(call: Call) -> Result:
    meter = meters.get(call.actor().tenant, call.required("meterNo"))
    return Result(meter.is_amr(settings.of(meter.tenant)))


def get_amr_supported_meters(call: Call) -> Result:
    return _list(call, None)


def get_modified_amr_meters(call: Call) -> Result:
    previous = call.optional("previousSessionID") or call.message.header("PreviousSessionID")
    return _list(call, previous)


def _list(call: Call, previous_session: str | None) -> Result:
    """Meters go by tenant and number, so a cursor keeps its place."""
    tenants = call.tenants()
    if not tenants:
        raise ForbiddenError("Access denied. This user sees no tenant")
    rules = settings.of(tenants[0])
    by_number = rules[LAST_RECEIVED_IS_METER_NO]
    cursor = call.optional("lastReceived")
    after = _meter_at(cursor, tenants, by_number) if cursor else None
    since = meter_sessions.seen_until(tenants, previous_session)
    listing = f"{call.user.name} {previous_session if since else ''}"[:200]
    session = meter_sessions.resume(listing, after) if after else meter_sessions.begin(tenants)
    limit = rules[MAX_METERS]
    page = paging.fill(_entries(tenants, since, after, limit), limit, count_ahead=_COUNT_AHEAD)
    if page.last and page.remaining:
        meter_sessions.keep(session, listing, page.last)
    last_sent = _cursor(page.last, tenants, by_number) if page.last else cursor
    return Result(page.items, header={"SessionID": session, **page.header(last_sent)})


def _entries(
    tenants: Sequence[str], since: datetime | None, after: Meter | None, limit: int
) -> Iterator[tuple[Meter, Xml | None]]:
    expected = min(limit, _MAX_EXPECTED) + _COUNT_AHEAD
    for tenant in tenants[tenants.index(after.tenant) if after else 0 :]:
        rules = settings.of(tenant)
        start = after.meter_no if after and after.tenant == tenant else None
        for meter, changed in meter_sessions.examined(tenant, since, start, expected):
            wanted = changed and meter.is_amr(rules)
            yield meter, write_meter(meter, rules[AMR_TYPE]) if wanted else None


def _cursor(meter: Meter, tenants: Sequence[str], by_number: bool) -> str:
    """A number that two of the tenants use would not say where to go on."""
    if by_number and (len(tenants) == 1 or len(meters.numbered(tenants, meter.meter_no)) == 1):
        return meter.meter_no
    return f"{meter.tenant}:{meter.meter_no}"


def _meter_at(cursor: str, tenants: Sequence[str], by_number: bool) -> Meter:
    tenant, _, meter_no = cursor.partition(":")
    numbered = meters.numbered(tenants, cursor)
    tagged = meters.numbered([tenant], meter_no) if tenant in tenants else []
    found = (numbered or tagged) if by_number else (tagged or numbered)
    if not found and (deleted := _deleted(cursor, tenants)):
        return deleted
    if not found:
        raise NotFoundError(f"Device not found. lastReceived {shown(cursor)} is not a meter")
    if len(found) > 1:
        raise ConflictError(
            f"Duplicate device exception. lastReceived {shown(cursor)} is a meter of several "
            "tenants. Send the last reply's LastSent, or name a CustomerID"
        )
    return found[0]


def _deleted(cursor: str, tenants: Sequence[str]) -> Meter | None:
    """A meter that was deleted between two pages still marks the place."""
    tenant, _, meter_no = cursor.partition(":")
    named = [(tenant, meter_no)] if tenant in tenants else [(each, cursor) for each in tenants]
    return next((Meter(*each) for each in named if meter_sessions.was_listed(*each)), None)
