"""Templates and their two assets. Every value is escaped; no template marks one as safe."""

import re
import zlib
from datetime import datetime, tzinfo
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, pass_context
from jinja2.runtime import Context
from markupsafe import Markup

from metergate.adapters import clock
from metergate.domain.numbers import plain
from metergate.web.console import wording
from metergate.web.console.menu import menu_for
from metergate.web.console.visit import address_of
from metergate.web.http import Response

ASSETS = {"console.css": "text/css", "icon.svg": "image/svg+xml"}

_HERE = Path(__file__).parent
_FRAME: dict[str, Any] = dict.fromkeys(("tenant", "section", "notice", "error")) | {
    "typed_in": {},
    "query": {},
}


def render(template: str, values: dict[str, Any]) -> str:
    return _environment().get_template(f"{template}.html").render(_FRAME | values)


def asset(name: str) -> Response:
    """Its address changes with its content, so a browser may keep it."""
    return Response(200, _asset_text(name), ASSETS[name], {"Cache-Control": "max-age=31536000"})


@cache
def _asset_text(name: str) -> str:
    return (_HERE / "static" / name).read_text(encoding="utf-8")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals |= {"url": _url, "asset_url": _asset_url, "may": _may, "menu_for": menu_for}
    environment.filters |= {
        "local": _local,
        "ago": _ago,
        "number": _number,
        "words": _words,
        "exact": plain,
        "amount": _amount,
        "brief": _brief,
        "period": _period,
        "quantity": wording.quantity,
        "field": wording.field,
        "labelled": _labelled,
    }
    return environment


@pass_context
def _url(context: Context, *segments: object, **query: object) -> str:
    """An address in the present tenant."""
    return f"{context['root']}{address_of(context['tenant'], *segments, **query)}"


@pass_context
def _asset_url(context: Context, name: str) -> str:
    return f"{context['root']}{name}?v={zlib.crc32(_asset_text(name).encode()):x}"


@pass_context
def _may(context: Context, *permissions: str) -> bool:
    return bool(context["user"].permissions >= set(permissions))


def _labelled(rows: Markup, headings: list[str]) -> Markup:
    """Gives each cell its column's heading, for a phone to show the row as a list.

    `rows` is escaped already, so every tag in it is a template's own.
    """
    column = 0

    def label(tag: re.Match[str]) -> str:
        nonlocal column
        column = 0 if tag[0] == "<tr" else column + 1
        heading = headings[column - 1].lstrip(">") if column else ""
        return tag[0] + str(Markup(' data-label="{}"').format(heading) if heading else "")

    return Markup(re.sub(r"<t[rdh]\b", label, str(rows)))


def _brief(value: object) -> str:
    """Any value of an audit entry, as one short line."""
    if isinstance(value, dict):
        value = ", ".join(f"{_words(name)} {_brief(each)}" for name, each in value.items() if each)
    elif isinstance(value, list | tuple):
        value = "; ".join(map(_brief, value)) or "none"
    elif isinstance(value, bool):
        value = "yes" if value else "no"
    return str(value) if len(str(value)) <= 200 else f"{str(value)[:200]}..."


def _amount(value: Decimal | str) -> str:
    return f"{Decimal(plain(Decimal(value))):,f}"


def _period(start: str, end: str, every: str, zone: tzinfo) -> str:
    first, last = (datetime.fromisoformat(each).astimezone(zone) for each in (start, end))
    if every in ("month", "day"):
        return f"{first:%B %Y}" if every == "month" else f"{first:%a %d %b %Y}"
    return f"{first:%a %d %b, %H:%M} to {last:%H:%M %Z}"


def _local(time: datetime | str, zone: tzinfo) -> str:
    instant = datetime.fromisoformat(time) if isinstance(time, str) else time
    return f"{instant.astimezone(zone):%Y-%m-%d %H:%M %Z}"


def _ago(time: datetime) -> str:
    seconds = int((clock.now() - time).total_seconds())
    for unit, length, least in (("days", 86_400, 2), ("h", 3600, 2), ("min", 60, 1)):
        if seconds >= length * least:
            return f"{seconds // length} {unit} ago"
    return "just now"


def _number(count: int) -> str:
    return f"{count:,}"


def _words(name: object) -> str:
    return str(name).replace("_", " ").replace("-", " ")
