"""What a page is given, and what it gives back."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import field
from typing import Any, ParamSpec, TypeVar
from urllib.parse import quote, urlencode
from zoneinfo import ZoneInfo

from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.store import get_all
from metergate.domain.errors import ForbiddenError, InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.text import shown
from metergate.services import settings
from metergate.web.console.forms import Files

P = ParamSpec("P")
T = TypeVar("T")

ROWS = 50

_MAX_PARAMETER_BYTES = 400


@frozen
class PageRequest:
    tenant: str
    fields: Mapping[str, str]
    """A page's query, or a button's form."""
    files: Files = field(default_factory=dict)

    def text(self, name: str) -> str | None:
        value = self.fields.get(name, "").strip()
        if len(value.encode(errors="replace")) > _MAX_PARAMETER_BYTES:
            raise InvalidError(f"{name} {shown(value)} is too long")
        return value or None

    def given(self, *names: str) -> dict[str, Any]:
        """Those of the fields that are filled in."""
        return {name: value for name in names if (value := self.text(name))}

    def address(self, *segments: str, **query: object) -> str:
        return address_of(self.tenant, *segments, **query)

    def number(self, name: str) -> int | None:
        value = self.text(name)
        if value and not (value.isascii() and value.isdigit()):
            raise InvalidError(f"{name} {shown(value)} is not a whole number")
        return int(value) if value else None

    @property
    def cursor(self) -> str | None:
        return self.text("cursor")

    @property
    def zone(self) -> ZoneInfo:
        return settings.zone_of(self.tenant)

    def zones(self, rows: Iterable[Any]) -> dict[str, ZoneInfo]:
        """The time zone of each row's meter, by meter number."""
        keys = {meter_key(self.tenant, row.meter_no) for row in rows if row.meter_no}
        rules = settings.of(self.tenant)
        return {meter.meter_no: ZoneInfo(meter.zone_name(rules)) for meter in get_all(METERS, keys)}


@frozen
class View:
    template: str
    values: dict[str, Any] = field(default_factory=dict)
    waiting: bool = False
    """It shows work under way. After a button has started that, the page reloads until it ends."""
    onward: str | None = None
    """Where the browser goes by itself, when a long search has found nothing so far."""
    reload_seconds: int | None = None


def address_of(*segments: object, **query: object) -> str:
    """Below the console's root."""
    path = "/".join(quote(str(each), safe="") for each in segments)
    given = {name: value for name, value in query.items() if value}
    return path + (f"?{urlencode(given)}" if given else "")


def permitted(route: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T | None:
    """A part of a page, or None for a user who may not see it."""
    try:
        return route(*args, **kwargs)
    except ForbiddenError:
        return None
