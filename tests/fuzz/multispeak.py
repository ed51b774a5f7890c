"""Every reader of MultiSpeak's types, in both versions, on any element."""

import gzip
from contextlib import suppress

import msgspec

from metergate.domain.errors import InvalidError
from metergate.domain.settings import Settings
from metergate.domain.times import parse_time
from metergate.protocols.multispeak import lexical
from metergate.protocols.multispeak.codecs import codec_of
from metergate.protocols.multispeak.envelope import Soap, Version, array, utility_of, write_envelope
from metergate.protocols.multispeak.expiry import read_seconds
from metergate.protocols.multispeak.switching import read_order
from metergate.protocols.xml_writer import element, leaf
from tests.support.messages import NOON
from tests.support.multispeak41 import every_call_4_1

WORDS = b"&#x1F; &#xD83D;&#xDE00; T24:00:00 +4.0E1 INF --b Content-Transfer-Encoding:base64".split()
_MOST_ELEMENTS = 60
_RULES = Settings("ACME")


def read_all(body):
    """Each gives a value that can be stored, or refuses with InvalidError."""
    for node in _descendants(body, [_MOST_ELEMENTS]):
        for read in _readers(node):
            with suppress(InvalidError):
                value = read()
                if not isinstance(value, list | InvalidError):
                    msgspec.json.encode(value)


def _descendants(node, allowed):
    allowed[0] -= 1
    yield node
    for child in node:
        if allowed[0] > 0:
            yield from _descendants(child, allowed)


def _readers(node):
    yield lambda: (utility_of(node), read_seconds(node), lexical.number(node.text()))
    yield lambda: parse_time("time", lexical.moment(node.text()) or "")
    yield lambda: read_order(node)
    first = next((child.name for child in node), "none")
    for item in ("string", "meterID", "CDState"):
        yield lambda item=item: array(node, first, item)
    for codec in map(codec_of, Version):
        yield lambda c=codec: (c.read_meter(node), c.read_service_location(node))
        yield lambda c=codec: (c.read_customer(node), c.read_exchange(node))
        yield lambda c=codec: c.read_event_code(node, _RULES)
        yield lambda c=codec: c.objects(node, first, "Meter")


def examples():
    """The 4.1 requests in full, and one in each wrapping."""
    texts = [
        write_envelope(Soap.V11, None, _xml(method, arguments)).encode()
        for method, arguments in every_call_4_1(NOON).items()
    ]
    mtom = b"--b\r\nContent-Type: application/xop+xml; charset=utf-8\r\n\r\n%b\r\n--b--\r\n"
    return [*texts, gzip.compress(texts[4], mtime=0), mtom % texts[4]]


def _xml(name, value):
    if isinstance(value, list):
        return "".join(_xml(name, each) for each in value)
    if not isinstance(value, dict):
        return leaf(name, value)
    if "_value_1" in value:
        return leaf(name, value["_value_1"], **{k: v for k, v in value.items() if k != "_value_1"})
    return element(name, *map(_xml, value, value.values()))
