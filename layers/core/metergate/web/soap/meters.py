"""MultiSpeak methods that say which meters are ours."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime

from metergate.domain.errors import ConflictError, ForbiddenError, NotFoundError
from metergate.domain.meters import Meter
from metergate.domain.settings import Settings
from metergate.domain.settings.meters import AMR_TYPE, LAST_RECEIVED_IS_METER_NO, MAX_METERS
from metergate.domain.text import shown
from metergate.protocols.xml_writer import Xml
from metergate.services import meter_sessions, meters, settings
from metergate.web.soap import paging
from metergate.web.soap.call import Call, Result

_COUNT_AHEAD = 100
_MAX_EXPECTED = 5000


def is_amr_meter(call: Call) -> Result:
    meter = meters.get(call.actor().tenant, call.meter_no())
    return Result(meter.is_amr(settings.of(meter.tenant)))


def get_amr_supported_meters(call: Call, *, switched: bool = False) -> Result:
    """With `switched`, only those that have a disconnect switch."""
    return _list(call, None, switched)


def get_modified_amr_meters(call: Call, *, switched: bool = False) -> Result:
    previous = call.optional("previousSessionID") or call.message.header("PreviousSessionID")
    return _list(call, previous, switched)


def _list(call: Call, previous_session: str | None, switched: bool) -> Result:
    """Meters go by tenant and number, so a cursor keeps its place."""
    tenants = call.tenants()
    if not tenants:
        raise ForbiddenError("Access denied. This user sees no tenant")
    rules = settings.of(tenants[0])
    by_number = rules[LAST_RECEIVED_IS_METER_NO]
    cursor = call.optional("lastReceived")
    after = _meter_at(cursor, tenants, by_number) if cursor else None
    since = meter_sessions.seen_until(tenants, previous_session)
    listing = f"{call.user.name} {previous_session if since else ''}{' CD' * switched}"[:200]
    session = meter_sessions.resume(listing, after) if after else meter_sessions.begin(tenants)
    limit = rules[MAX_METERS]

    def written(meter: Meter, own: Settings) -> Xml | None:
        is_listed = meter.is_amr(own) and (meter.has_switch or not switched)
        return call.codec.write_meter(meter, own[AMR_TYPE]) if is_listed else None

    entries = _entries(tenants, since, after, limit, written)
    page = paging.fill(entries, limit, count_ahead=_COUNT_AHEAD)
    if page.last and page.remaining:
        meter_sessions.keep(session, listing, page.last)
    last_sent = _cursor(page.last, tenants, by_number) if page.last else cursor
    header = {"SessionID": session, **page.header(last_sent)}
    return Result(call.codec.write_meters(page.items), header=header)


def _entries(
    tenants: Sequence[str],
    since: datetime | None,
    after: Meter | None,
    limit: int,
    written: Callable[[Meter, Settings], Xml | None],
) -> Iterator[tuple[Meter, Xml | None]]:
    expected = min(limit, _MAX_EXPECTED) + _COUNT_AHEAD
    for tenant in tenants[tenants.index(after.tenant) if after else 0 :]:
        rules = settings.of(tenant)
        start = after.meter_no if after and after.tenant == tenant else None
        for meter, changed in meter_sessions.examined(tenant, since, start, expected):
            yield meter, written(meter, rules) if changed else None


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
