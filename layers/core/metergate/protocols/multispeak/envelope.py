"""SOAP envelopes, and the MultiSpeak header that they carry."""

import uuid
from datetime import datetime
from enum import Enum

from metergate import __version__
from metergate.domain.errors import InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.text import shown
from metergate.protocols import xml_reader
from metergate.protocols.multispeak import packaging
from metergate.protocols.xml_reader import Node
from metergate.protocols.xml_writer import Value, Xml, document, element, leaf

V3 = "http://www.multispeak.org/Version_3.0"
MAX_UNPACKED_BYTES = 4_000_000

_TEXTS = ("string", "meterID")


class Version(Enum):
    V30 = "3.0"
    V41 = "4.1"

    @property
    def namespace(self) -> str:
        return Edition(self.value).namespace

    @property
    def path(self) -> str:
        """Where we serve it."""
        return f"/multispeak/v{self.value[0]}"


class Edition(Enum):
    """A version, or an early build of 4.1. Those lack some elements, and two have a namespace."""

    V30 = "3.0"
    V41 = "4.1"
    V411 = "4.1.1"
    V412 = "4.1.2"
    V413 = "4.1.3"

    @classmethod
    def with_namespace(cls, namespace: str) -> "Edition | None":
        return next((edition for edition in cls if edition.namespace == namespace), None)

    @property
    def version(self) -> Version:
        return Version(self.value[:3])

    @property
    def namespace(self) -> str:
        name = Edition.V41.value if self is Edition.V413 else self.value
        own = f"http://www.multispeak.org/Version_{name}_Release"
        return V3 if self is Edition.V30 else own


class Soap(Enum):
    V11 = "http://schemas.xmlsoap.org/soap/envelope/"
    V12 = "http://www.w3.org/2003/05/soap-envelope"

    @property
    def media_type(self) -> str:
        return "text/xml" if self is Soap.V11 else "application/soap+xml"


@frozen
class Message:
    soap: Soap
    header_node: Node | None
    body: Node
    """The one element inside the SOAP Body."""

    def header(self, name: str) -> str | None:
        """An attribute of MultiSpeakMsgHeader, in whichever namespace the peer put it."""
        return self.header_node.attribute(name) if self.header_node else None


def read_message(
    data: bytes, charset: str | None = None, limit: int = MAX_UNPACKED_BYTES
) -> Message:
    text = xml_reader.decode(*packaging.unpacked(data, charset, limit))
    root = xml_reader.parse(packaging.mended(text))
    soap = next((version for version in Soap if version.value == root.namespace), None)
    if soap is None or not root.is_named("Envelope"):
        raise InvalidError(
            f"Not a SOAP 1.1 or 1.2 envelope: the root element is {shown(root.name)} "
            f"in the namespace {shown(root.namespace)}"
        )
    contents = list(root.find("Body") or ())
    if len(contents) != 1:
        raise InvalidError(f"The SOAP Body must hold one method, and holds {len(contents)}")
    return Message(soap, root.find("Header", "MultiSpeakMsgHeader"), contents[0])


def array(parent: Node, name: str, item_name: str) -> list[Node]:
    """The items of an array parameter, less the nil ones.

    Some toolkits write an array of texts as bare text, and repeat its element for each. Whatever
    else is out of shape is refused, since an empty answer would say that all of it was taken.
    """
    items = []
    for wrapper in (each for each in parent if each.is_named(name)):
        children = list(wrapper)
        has_text = wrapper.text() or any((each.element.tail or "").strip() for each in children)
        if not children and item_name in _TEXTS and (has_text or wrapper.attribute("meterNo")):
            items.append(wrapper)
            continue
        own = [each for each in children if each.is_named(item_name)]
        # Beside the items, an element in another namespace is a vendor's extension.
        others = (c for c in children if not (own and c.namespace != own[0].namespace))
        stranger = next((each for each in others if not each.is_named(item_name)), None)
        if stranger or has_text:
            held = shown(stranger.name) if stranger else "text"
            raise InvalidError(
                f"{name} must hold {item_name} elements, and holds {held}. "
                f"Send {shape(name, item_name)}"
            )
        items += own
    return [item for item in items if not item.is_nil]


def shape(*path: str) -> str:
    """How elements nest, for an error to show."""
    return "".join([*(f"<{n}>" for n in path), "...", *(f"</{n}>" for n in reversed(path))])


def utility_of(node: Node) -> str | None:
    """Whose object it is, if it says so. In 4.1 its meterID, or the list that holds it, may."""
    holders = [node, node.find("meterID"), *map(Node, node.element.iterancestors())]
    return next(filter(None, (each.attribute("utility") for each in holders if each)), None)


def write_header(version: Version | Edition, now: datetime, **attributes: Value | None) -> Xml:
    """Our own header. The caller's is never copied, since it holds Pwd."""
    own: dict[str, Value] = {"Version": version.value}
    if version.namespace != V3:
        build = int(version.value[4:] or 6)
        own = {"MajorVersion": 4, "MinorVersion": 1, "Build": build, "BuildString": "Release"}
        own |= {"MessageID": str(uuid.uuid4()), "TimeStamp": now}
    return element(
        "MultiSpeakMsgHeader",
        xmlns=version.namespace,
        **own,
        AppName="Metergate",
        AppVersion=__version__,
        Company="Metergate",
        **attributes,
    )


def write_envelope(soap: Soap, header: Xml | None, body: Xml) -> str:
    parts = (header and element("soap:Header", header), element("soap:Body", body))
    return document(element("soap:Envelope", *parts, **{"xmlns:soap": soap.value}))


def write_fault(soap: Soap, reason: str, *, sender: bool) -> str:
    if soap is Soap.V11:
        code = leaf("faultcode", "soap:Client" if sender else "soap:Server")
        text = leaf("faultstring", reason)
    else:
        code = element(
            "soap:Code", leaf("soap:Value", f"soap:{'Sender' if sender else 'Receiver'}")
        )
        text = element("soap:Reason", leaf("soap:Text", reason, **{"xml:lang": "en"}))
    return write_envelope(soap, None, element("soap:Fault", code, text))


def write_error(noun: str, object_id: str | None, reason: str, now: datetime) -> Xml:
    return element(
        "errorObject", objectID=object_id, errorString=reason, nounType=noun, eventTime=now
    )
