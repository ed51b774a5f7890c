"""A service's XSD and WSDL: its types come from a file, and its methods from their signatures."""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files

from lxml import etree

from metergate.domain.errors import InvalidError
from metergate.domain.frozen import frozen
from metergate.protocols.xml_reader import Node
from metergate.protocols.xml_writer import Xml, document, element

_XSD = "http://www.w3.org/2001/XMLSchema"
_XSI_TYPE = "{http://www.w3.org/2001/XMLSchema-instance}type"
_WSDL = "http://schemas.xmlsoap.org/wsdl/"
_HEADER = "MultiSpeakMsgHeader"
_BINDINGS = {"Soap": "soap", "Soap12": "soap12"}
_BUILT_IN = {"string", "boolean", "dateTime", "int", "float"}


@frozen
class Signature:
    """Types are XSD's or those of the types file. One that ends in ! is required."""

    takes: Mapping[str, str]
    gives: str


@dataclass(frozen=True)
class Contract:
    service: str
    namespace: str
    types_file: str
    methods: Mapping[str, Signature]

    def xsd(self) -> str:
        return _printed(self._schema())

    def wsdl(self, address: str) -> str:
        definitions = element(
            "wsdl:definitions",
            element("wsdl:types"),
            _message(_HEADER, _HEADER, _HEADER),
            *(_message(f"{name}SoapIn", "parameters", name) for name in self.methods),
            *(_message(f"{name}SoapOut", "parameters", f"{name}Response") for name in self.methods),
            element("wsdl:portType", *map(_port_operation, self.methods), name=self._port_type),
            *(self._binding(suffix, soap) for suffix, soap in _BINDINGS.items()),
            element("wsdl:service", *self._ports(address), name=self.service),
            targetNamespace=self.namespace,
            **{
                "xmlns:wsdl": _WSDL,
                "xmlns:soap": f"{_WSDL}soap/",
                "xmlns:soap12": f"{_WSDL}soap12/",
                "xmlns:tns": self.namespace,
            },
        )
        root = etree.fromstring(definitions)
        root[0].append(self._schema())
        return _printed(root)

    def require_valid(self, body: Node) -> None:
        """Whitespace round a value is no error, though libxml2 takes it for one in a time."""
        trimmed = deepcopy(body.element)
        for each in trimmed.iter():
            if Node(each).namespace == body.namespace:  # which may be another build's
                each.tag = f"{{{self.namespace}}}{Node(each).name}"
            each.attrib.pop(_XSI_TYPE, "")  # it names a type as the sender's own WSDL does
            each.text = (each.text or "").strip() or None
            for name, value in each.items():
                each.set(name, value.strip())
        try:
            self._validator.assertValid(trimmed)
        except etree.DocumentInvalid as error:
            reason = str(error).replace(f"{{{self.namespace}}}", "")[:500]
            raise InvalidError(f"Message is invalid against the XSD schema. {reason}") from None

    @cached_property
    def _validator(self) -> etree.XMLSchema:
        return etree.XMLSchema(etree.fromstring(self.xsd().encode()))

    @property
    def _port_type(self) -> str:
        return f"{self.service}Soap"

    def _schema(self) -> etree._Element:
        schema = etree.fromstring(files(__package__).joinpath(self.types_file).read_bytes())
        for name, signature in self.methods.items():
            schema.append(_wrapper(name, signature.takes))
            schema.append(_wrapper(f"{name}Response", {f"{name}Result": signature.gives}))
        return schema

    def _binding(self, suffix: str, soap: str) -> Xml:
        parts: Sequence[Xml] = (
            element(f"{soap}:body", use="literal"),
            element(f"{soap}:header", message=f"tns:{_HEADER}", part=_HEADER, use="literal"),
        )
        operations = (
            element(
                "wsdl:operation",
                element(
                    f"{soap}:operation", soapAction=f"{self.namespace}/{name}", style="document"
                ),
                element("wsdl:input", *parts),
                element("wsdl:output", *parts),
                name=name,
            )
            for name in self.methods
        )
        return element(
            "wsdl:binding",
            element(f"{soap}:binding", transport="http://schemas.xmlsoap.org/soap/http"),
            *operations,
            name=self.service + suffix,
            type=f"tns:{self._port_type}",
        )

    def _ports(self, address: str) -> Iterator[Xml]:
        for suffix, soap in _BINDINGS.items():
            name, location = self.service + suffix, element(f"{soap}:address", location=address)
            yield element("wsdl:port", location, name=name, binding=f"tns:{name}")


def _wrapper(name: str, children: Mapping[str, str]) -> etree._Element:
    declared = (_child(child, kind) for child, kind in children.items())
    content = element("xs:complexType", element("xs:sequence", *declared))
    return etree.fromstring(element("xs:element", content, name=name, **{"xmlns:xs": _XSD}))


def _child(name: str, kind: str) -> Xml:
    bare = kind.removesuffix("!")
    prefix = "xs" if bare in _BUILT_IN else "tns"
    return element("xs:element", name=name, type=f"{prefix}:{bare}", minOccurs=int(kind != bare))


def _message(name: str, part: str, content: str) -> Xml:
    return element(
        "wsdl:message", element("wsdl:part", name=part, element=f"tns:{content}"), name=name
    )


def _port_operation(name: str) -> Xml:
    return element(
        "wsdl:operation",
        element("wsdl:input", message=f"tns:{name}SoapIn"),
        element("wsdl:output", message=f"tns:{name}SoapOut"),
        name=name,
    )


def _printed(root: etree._Element) -> str:
    etree.indent(root)
    return document(Xml(etree.tostring(root, encoding="unicode")))
