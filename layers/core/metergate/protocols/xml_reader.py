"""Reading untrusted XML: nothing is resolved or fetched, and names are matched loosely."""

import codecs
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from lxml import etree

from metergate.domain.errors import InvalidError, TooLargeError

MAX_DEPTH = 32
MAX_ELEMENTS = 250_000
MAX_ALL_ATTRIBUTES = 250_000
MAX_ATTRIBUTES = 128
"""On one element, with its namespace declarations. Listing them takes quadratic time."""
MAX_NAMESPACE_LENGTH = 200
"""It is copied into the name of every element that it covers."""

_OWN_THREAD_FROM = 16_384
_TOO_DEEP = f"The XML is nested deeper than the limit of {MAX_DEPTH} levels"
_past_depth = etree.XPath(f"boolean({'/*' * (MAX_DEPTH + 1)})")
_DOCTYPE = re.compile(r"(?:[^<]++|<!--.*?-->|<\?.*?\?>)*+<!DOCTYPE", re.DOTALL)
_CROWDED_TAG = re.compile(
    rf"""<[^\s<>]++(?:\s++[^\s<>=]++\s*+=\s*+(?:"[^"<]*+"|'[^'<]*+')){{{MAX_ATTRIBUTES + 1}}}""",
    re.ASCII,
)
_LONG_NAMESPACE = re.compile(
    r"xmlns(?<=\sxmlns)[^\s<=]*+\s*+=\s*+"
    rf"""(?:"[^"<]{{{MAX_NAMESPACE_LENGTH + 1}}}|'[^'<]{{{MAX_NAMESPACE_LENGTH + 1}}})""",
    re.ASCII,
)
# Python's own codecs, which are no character sets: some are very slow, and some make surrogates.
_NOT_CHARSETS = ("utf", "idna", "punycode", "unicode-escape", "raw-unicode-escape")
_NIL = "{http://www.w3.org/2001/XMLSchema-instance}nil"
_UTF16_STARTS = {
    b"\xff\xfe": "utf-16",
    b"\xfe\xff": "utf-16",
    b"<\0": "utf-16-le",
    b"\0<": "utf-16-be",
}
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*encoding\s*=\s*["']([\w.-]+)""")

_QUOTE_NO_VALUE = {
    etree.ErrorTypes.ERR_DOCUMENT_EMPTY,
    etree.ErrorTypes.ERR_DOCUMENT_END,
    etree.ErrorTypes.ERR_INVALID_CHAR,
    etree.ErrorTypes.ERR_TAG_NAME_MISMATCH,
    etree.ErrorTypes.ERR_TAG_NOT_FINISHED,
}


class Node:
    """An element whose children and attributes are found by local name, in any letter case."""

    __slots__ = ("_children", "element")

    def __init__(self, element: etree._Element) -> None:
        self.element = element
        self._children: dict[str, int] | None = None

    @property
    def name(self) -> str:
        return _local(str(self.element.tag))

    @property
    def namespace(self) -> str:
        return etree.QName(self.element).namespace or ""

    @property
    def is_nil(self) -> bool:
        return self.element.get(_NIL, "").strip() in ("true", "1")

    def __iter__(self) -> Iterator["Node"]:
        return map(Node, self.element)

    def is_named(self, name: str) -> bool:
        return self.name.lower() == name.lower()

    def find(self, *path: str) -> "Node | None":
        if not path:
            return self
        if self._children is None:
            # Positions, because holding the children themselves takes several times the memory.
            self._children = {}
            for position, child in enumerate(self.element):
                self._children.setdefault(_local(str(child.tag)).lower(), position)
        at = self._children.get(path[0].lower())
        return None if at is None else Node(self.element[at]).find(*path[1:])

    def text(self, *path: str) -> str | None:
        """The trimmed text at `path`. Absent, empty and nil are all None."""
        node = self.find(*path)
        return (node.element.text or "").strip() or None if node else None

    def attribute(self, name: str) -> str | None:
        for key, value in self.element.items():
            if _local(key).lower() == name.lower():
                return value.strip() or None
        return None


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def decode(body: bytes, charset: str | None = None) -> str:
    """The text of an XML document, without its declaration.

    The bytes outrank the labels, which peers get wrong: .NET declares utf-16 on UTF-8 text.
    """
    try:
        return _without_declaration(body.decode(_UTF16_STARTS.get(body[:2], "utf-8-sig")))
    except UnicodeDecodeError as error:
        fault = f"byte {error.start} is not valid {error.encoding}"
    declared = _DECLARED_ENCODING.match(body)
    for label in (charset, declared[1].decode() if declared else None):
        try:
            if label and not codecs.lookup(label).name.startswith(_NOT_CHARSETS):
                return _without_declaration(body.decode(label))
        except (LookupError, ValueError):
            fault = f"it is not valid {label!s:.40}"
    raise InvalidError(f"Malformed XML: {fault}. Send UTF-8, or declare the encoding")


def _without_declaration(text: str) -> str:
    if (declaration := _DECLARATION.match(text)) is None:
        return text
    # Its line breaks stay, so that the line numbers in errors are the sender's.
    kept = "\n" * declaration[0].count("\n")
    return kept + text[declaration.end() :]


def parse(text: str) -> Node:
    if not text.strip():
        raise InvalidError("Malformed XML: the body is empty")
    _check_before_parsing(text)
    if len(text) < _OWN_THREAD_FROM:
        return _parsed(text)
    # lxml keeps every name that it has seen until its thread ends, so a warm function would grow.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(_parsed, text).result()


def _parsed(text: str) -> Node:
    parser = etree.XMLParser(
        encoding="utf-8",
        resolve_entities=False,
        load_dtd=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
    )
    try:
        root = etree.fromstring(text.encode(errors="surrogatepass"), parser)
    except etree.XMLSyntaxError as error:
        if "Excessive depth" in error.msg:
            raise TooLargeError(_TOO_DEEP) from None
        raise _malformed(text, error.msg, error.code, *error.position) from None
    for fault in parser.error_log.filter_from_errors():  # lxml overlooks one that a warning follows
        raise _malformed(
            text, f"{fault.message[:280]}, line {fault.line}", fault.type, fault.line, fault.column
        )
    if _past_depth(root):
        raise TooLargeError(_TOO_DEEP)
    return Node(root)


def _malformed(text: str, message: str, code: int, line: int, column: int) -> InvalidError:
    """The parser quotes what it stumbled on, which may be part of a badly escaped password."""
    if code not in _QUOTE_NO_VALUE and re.search("pwd|password", text, re.IGNORECASE):
        message = (
            "a name, entity or attribute is not well formed. In a value, such as the password, "
            f'write & < and " as &amp; &lt; and &quot;. See line {line}, column {column}'
        )
    return InvalidError(f"Malformed XML: {message[:300]}")


def _check_before_parsing(text: str) -> None:
    """Each of these would cost seconds or hundreds of megabytes to find out afterwards."""
    if _DOCTYPE.match(text):
        raise InvalidError("A DOCTYPE is not allowed: no DTD or entity is ever resolved")
    if text.count("<") - sum(map(text.count, ("</", "<!", "<?"))) > MAX_ELEMENTS:
        raise TooLargeError(f"The XML has more elements than the limit of {MAX_ELEMENTS:,}")
    if (attributes := text.count("=")) > MAX_ALL_ATTRIBUTES:
        raise TooLargeError(f"The XML has more attributes than the limit of {MAX_ALL_ATTRIBUTES:,}")
    if attributes > MAX_ATTRIBUTES and _CROWDED_TAG.search(text):
        raise TooLargeError(f"An element has more attributes than the limit of {MAX_ATTRIBUTES}")
    if _LONG_NAMESPACE.search(text):
        raise TooLargeError(
            f"A namespace is longer than the limit of {MAX_NAMESPACE_LENGTH} characters"
        )
