"""Explaining what is wrong with a MultiSpeak message."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice

import xmlschema
from xmlschema.validators.exceptions import XMLSchemaChildrenValidationError

from metergate.domain.errors import InvalidError
from metergate.domain.text import shown
from metergate.protocols import xml_reader
from metergate.protocols.multispeak.envelope import read_message
from metergate.protocols.xml_reader import Node
from metergate.web.soap.operations import SERVICES

MAX_PROBLEMS = 50

_A_TIME = ". It needs a date and a time, as in 2026-01-31T00:00:00"


@dataclass(frozen=True, slots=True)
class Problem:
    line: int | None
    path: str
    reason: str


def check(data: bytes) -> tuple[str, list[Problem]]:
    """The name and problems of a request or response, with its SOAP envelope or without.

    The header is not held to a schema: real peers add attributes of their own.
    """
    body = xml_reader.parse(xml_reader.decode(data))
    problems = []
    if body.is_named("Envelope"):
        message = read_message(data)
        body = message.body
        is_request = not body.name.endswith("Response")
        if is_request and not (message.header("UserID") and message.header("Pwd")):
            reason = "A request needs the attributes UserID and Pwd"
            problems.append(Problem(None, "/Header/MultiSpeakMsgHeader", reason))
    return body.name, problems + list(islice(_schema_problems(body), MAX_PROBLEMS))


def _schema_problems(body: Node) -> Iterator[Problem]:
    services = {service.namespace: service for service in SERVICES}
    if body.namespace not in services:
        raise InvalidError(
            f"{shown(body.name)} is in the namespace {shown(body.namespace)}. "
            f"Metergate serves {' and '.join(services)}"
        )
    schema = xmlschema.XMLSchema(services[body.namespace].contract().xsd(), allow="none")
    if body.name not in schema.elements:
        near = get_close_matches(body.name, list(schema.elements), n=1)
        hint = f" (did you mean {near[0]}?)" if near else ""
        raise InvalidError(f"{shown(body.name)} is not a method that Metergate serves{hint}")
    resource = xmlschema.XMLResource(body.element, allow="none")  # type: ignore[arg-type]
    for error in schema.iter_errors(resource, use_location_hints=False):
        yield _problem(error)


def _problem(error: xmlschema.XMLSchemaValidationError) -> Problem:
    path = re.sub(r"\{[^}]*\}|[\w.-]+:", "", error.path or "")
    if not isinstance(error, XMLSchemaChildrenValidationError):
        reason = re.sub(r" for <class '[\w.]*DateTime\d*'>", _A_TIME, error.reason or error.message)
        return Problem(error.sourceline, path, re.sub(r" for <class '.*'>", "", reason)[:300])
    expected = ", ".join(each.local_name or "any element" for each in error.expected or ())
    child = error.invalid_child
    if child is None:
        return Problem(error.sourceline, path, f"An element is missing. Expected: {expected}")
    node = Node(child)  # type: ignore[arg-type]
    reason = f"{shown(node.name)} is unknown here, or out of order"
    if node.namespace != Node(error.elem).namespace:  # type: ignore[arg-type]
        reason = f"{shown(node.name)} is in the wrong namespace, {shown(node.namespace)}"
    hint = f". Expected: {expected}" if expected else ""
    return Problem(node.element.sourceline, path, reason + hint)
