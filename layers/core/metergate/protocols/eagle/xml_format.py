"""Cutting an XML upload into fragments, each of which stands or falls by itself.

A whole upload is often not XML: closing tags differ in case, and text holds raw bytes. So its tags
are scanned for the fragments' limits, and only then is each fragment mended and parsed.
"""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass

from metergate.domain.errors import InvalidError, TooLargeError
from metergate.domain.gateway_uploads import Unusable
from metergate.domain.gateways import Model
from metergate.protocols import xml_reader
from metergate.protocols.eagle.fragment import Envelope, Fragment, HistoryData, limited
from metergate.protocols.xml_reader import Node

MAX_TAGS = 200_000
"""An ampersand counts as one too, because mending makes it five times as long."""

_ROOT, _HISTORY, _SIMPLE = "rainforest", "historydata", "xmlsimple"
_TAG = re.compile(r"<(/?)(?:[\w.-]{1,64}:)?([A-Za-z_][\w.-]{0,63})(\s[^<>]*?)??(/?)>", re.ASCII)
_ASIDE = re.compile(r"<!--.*?(?:-->|\Z)|<\?[^<>]*>|<!\[CDATA\[(.*?)(?:\]\]>|\Z)", re.DOTALL)
_ATTRIBUTE = re.compile(r"""\b(version|timestamp)\s*=\s*["']([^"']*)""", re.IGNORECASE)
_BARE_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#[0-9]+|#x[0-9a-fA-F]+);)")
_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_UNIT_IN_VALUE = re.compile(r"([+-]?[0-9.]+) ?(k?Wh?)", re.IGNORECASE)


@dataclass(slots=True)
class _Tag:
    name: str
    start: int
    end: int
    opens: bool
    is_empty: bool
    closed_by: int | None = None
    """The position of the tag that ends the element which this one opens."""

    def written(self, text: str) -> re.Match[str]:
        """Matched again on demand: keeping every match doubles the time of a large upload."""
        return next(_TAG.finditer(text, self.start))


def read_xml(text: str, known: Container[str]) -> Envelope:
    """`known` holds the lower-case names of fragments. None of them is ever inside another."""
    if text.count("<") + text.count("&") > MAX_TAGS:
        raise TooLargeError(f"The upload has more tags than the limit of {MAX_TAGS:,}")
    if re.search("<!doctype", text, re.IGNORECASE):
        raise InvalidError("A DOCTYPE is not allowed: no DTD or entity is ever resolved")
    text = _ASIDE.sub(
        lambda aside: (aside[1] or "").replace("&", "&amp;").replace("<", "&lt;"), text
    )
    tags = _tags(text, known)
    if not any(_is_landmark(tag.name, known) for tag in tags):
        raise InvalidError("The body is neither an EAGLE's XML nor its JSON")
    pieces = _grouped(limited(_pieces(text, tags, known)))
    root = next((tag for tag in tags if tag.name == _ROOT and tag.opens), None)
    if root is None:
        return Envelope(pieces)
    found = _ATTRIBUTE.findall(root.written(text)[3] or "")
    attributes = {name.lower(): value for name, value in found}
    is_newer = re.match(r"\s*[2-9]", attributes.get("version", ""))
    return Envelope(
        pieces, Model.EAGLE_200 if is_newer else Model.Z109, attributes.get("timestamp")
    )


def _is_landmark(name: str, known: Container[str]) -> bool:
    return name in known or name in (_ROOT, _HISTORY, _SIMPLE)


def _tags(text: str, known: Container[str]) -> list[_Tag]:
    tags = [
        _Tag(m[2].lower(), m.start(), m.end(), not m[1], bool(m[4])) for m in _TAG.finditer(text)
    ]
    still_open: dict[str, _Tag] = {}
    landmark = ""
    for position, tag in enumerate(tags):
        if tag.opens and _is_landmark(tag.name, known):
            still_open.pop(landmark, None)  # it lost its end, and must not swallow this one
            landmark = tag.name
        if tag.is_empty:
            tag.closed_by = position
        elif tag.opens:
            still_open[tag.name] = tag
        elif opener := still_open.pop(tag.name, None):
            opener.closed_by = position
    return tags


def _pieces(
    text: str, tags: list[_Tag], known: Container[str]
) -> Iterator[Fragment | Unusable | _Tag]:
    """Whole fragments, the tags of their containers, and whatever lies between those."""
    read_to = position = 0
    is_damaged = False
    while position < len(tags):
        tag = tags[position]
        is_container = tag.name in (_ROOT, _HISTORY)
        last = position if is_container else tag.closed_by
        # An element with bare text, or one inside a damaged fragment, is a field and no fragment.
        is_field = is_damaged or (last == position + 1 and bool(_inside(text, tag, tags[last])))
        if last is None or (is_field and not _is_landmark(tag.name, known)):
            is_damaged, position = True, position + 1
            continue
        yield from _debris(text[read_to : tag.start])
        read_to = tags[last].end
        yield tag if is_container else _fragment(text, tags[position : last + 1], known)
        is_damaged, position = False, last + 1
    yield from _debris(text[read_to:])


def _inside(text: str, opener: _Tag, closer: _Tag) -> str:
    return text[opener.end : closer.start].strip()


def _debris(text: str) -> Iterator[Unusable]:
    if text := text.strip("\0\t\n\r "):
        yield Unusable("This is not a whole fragment: it is cut short, or a tag is damaged", text)


def _grouped(
    pieces: Iterator[Fragment | Unusable | _Tag],
) -> list[Fragment | HistoryData | Unusable]:
    grouped: list[Fragment | HistoryData | Unusable] = []
    history: HistoryData | None = None
    for piece in pieces:
        if not isinstance(piece, _Tag):
            (grouped if history is None else history.entries).append(piece)
        elif piece.name == _HISTORY and piece.opens:
            grouped.append(opened := HistoryData([]))
            history = None if piece.is_empty else opened
        else:
            history = None
    return grouped


def _fragment(text: str, tags: list[_Tag], known: Container[str]) -> Fragment | Unusable:
    tag = tags[0]
    name, source = tag.written(text)[2], text[tag.start : tags[-1].end]
    if not _is_landmark(tag.name, known):
        return Fragment(name, (), source)
    try:
        node = xml_reader.parse(_mended(text, tags))
    except InvalidError as error:
        return Unusable(f"{name}: {error}", source)
    if tag.name == _SIMPLE:
        return _simple(node, source)
    return Fragment(name, _fields(node), source)


def _mended(text: str, tags: list[_Tag]) -> str:
    """With bare tags in lower case, and with text that XML allows."""
    parts, read_to = [], tags[0].start
    for tag in tags:
        bare = f"<{tag.name}/>" if tag.is_empty else f"<{'' if tag.opens else '/'}{tag.name}>"
        parts.append(text[read_to : tag.start] + bare)
        read_to = tag.end
    return _BARE_AMPERSAND.sub("&amp;", _ILLEGAL.sub("\ufffd", "".join(parts)))


def _fields(node: Node) -> Iterator[tuple[str, str]]:
    return ((str(child.tag), child.text or "") for child in node.element)


def _simple(node: Node, source: str) -> Fragment:
    fields = list(_fields(node))
    for variable in node.find("Variables") or node:
        if name := (variable.text("Name") or "").rpartition(":")[2]:
            value, units = variable.text("Value") or "", variable.text("Units") or ""
            if both := _UNIT_IN_VALUE.fullmatch(value.strip()):
                value, units = both.groups()
            fields += [(name, value), (f"{name}.units", units)]
    return Fragment(node.text("MainTag") or "XmlSimple", fields, source, scaled=True)
