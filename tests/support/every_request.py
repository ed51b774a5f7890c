"""A well-formed request for any SOAP method or API operation, made from its description."""

import re

from metergate.protocols.multispeak.envelope import Soap, write_envelope
from metergate.protocols.xml_writer import element, leaf
from metergate.web.api.app import openapi
from tests.support.eagle import MAC
from tests.support.messages import NOON, PASSWORD, meter_xml
from tests.support.multispeak import DAY

DOCUMENT = openapi()
API_OPERATIONS = [(m.upper(), path) for path, each in DOCUMENT["paths"].items() for m in each]

NAMES = {"tenant": "ACME", "meter_no": "E1", "mac": MAC, "name": "north", "subject": "meters"}
"""What `populate` creates, by the name of the parameter that asks for it."""

_FIELDS = NAMES | {"tenants": ["ACME"], "permissions": []}
_SOAP_TEXT = {
    "meterNo": "E1",
    "meterID": "E1",
    "domainName": "rateCode",
    "eventCode": "Primary power down",
}


def populate(admin):
    """Things for the requests to find. Returns the tokens of the gateway and the collector."""
    admin.post("meters", {"meter_no": "E1", "service_location": "L1"})
    gateway = admin.post("gateways", {"mac": MAC, "meter_no": "E1"})
    return gateway["token"], admin.post("collectors", {"name": "north"})["token"]


def api_request(method, path, **in_path):
    """The URL, and the other arguments of `Client.send`."""
    given = {"path": {}, "query": {}}
    for each in DOCUMENT["paths"][path][method.lower()].get("parameters", ()):
        if each.get("required"):
            given[each["in"]][each["name"]] = _value(each["schema"], each["name"])
    body = _body(method, path)
    options = {"params": given["query"], "json": _value(body) if body else None}
    return "/api/v1" + path.format(**given["path"] | in_path), options


def body_fields(method, path):
    return list(_body(method, path).get("properties", ()))


def _body(method, path):
    content = DOCUMENT["paths"][path][method.lower()].get("requestBody", {}).get("content")
    return _resolved(content["application/json"]["schema"]) if content else {}


def _resolved(schema):
    if choices := schema.get("anyOf") or schema.get("allOf"):
        return _resolved(choices[0])
    name = schema.get("$ref", "").rpartition("/")[2]
    return DOCUMENT["components"]["schemas"][name] if name else schema


def _value(schema, name=None):
    schema = _resolved(schema)
    if "enum" in schema:
        return schema["enum"][0]
    match schema.get("type"):
        case "object":
            required = schema.get("required", ())
            return {field: _value(schema["properties"][field], field) for field in required}
        case "array":
            return _FIELDS.get(name, [_value(schema["items"])])
        case "integer" | "number":
            return int(schema.get("minimum", 1))
        case "boolean":
            return False
    return NOON.isoformat() if schema.get("format") == "date-time" else _FIELDS.get(name, "1")


def soap_request(service, operation, user="admin", password=PASSWORD, tenant="ACME"):
    namespace = service.namespace
    header = element(
        "MultiSpeakMsgHeader", xmlns=namespace, UserID=user, Pwd=password, CustomerID=tenant
    )
    parameters = (_parameter(name, kind) for name, kind in operation.takes.items())
    return write_envelope(Soap.V11, header, element(operation.name, *parameters, xmlns=namespace))


def _parameter(name, kind):
    if kind in ("meters", "meterExchanges"):
        noun = f"electricM{kind[1:-1]}"
        return element(name, element(f"{noun}s", element(noun, leaf("meterNo", "E1"))))
    if name.startswith(("fieldName", "readingType")):
        return None
    if array := re.fullmatch(r"ArrayOf(\w)(\w+?)\d*!?", kind):
        item = array[1].lower() + array[2]
        items = {"string": leaf(item, "E1"), "meter": meter_xml("E1", "1", dials=5, location="L1")}
        return element(name, items.get(item) or element(item, objectID="L1"))
    if kind.startswith("dateTime"):
        return leaf(name, NOON + DAY if name.startswith("end") else NOON)
    if name == "lastReceived" or name.endswith("URL"):
        return None
    return leaf(name, _SOAP_TEXT.get(name, "1"))
