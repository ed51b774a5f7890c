"""From a SOAP request to its response or fault."""

from collections.abc import Sequence

from metergate.adapters import clock
from metergate.adapters.log import logger
from metergate.domain.errors import InvalidError
from metergate.domain.text import shown
from metergate.protocols.multispeak import envelope
from metergate.protocols.multispeak.envelope import Edition, Message, Soap
from metergate.protocols.xml_reader import Node
from metergate.protocols.xml_writer import Xml, element, leaf
from metergate.services.authentication import authenticate
from metergate.web.http import MAX_BODY_BYTES, Request, Response, explain
from metergate.web.soap.call import MAX_ECHO, Call, Operation, Result, Service
from metergate.web.soap.operations import SERVICES

_BY_PATH = {service.path: service for service in SERVICES}


def respond(request: Request) -> Response:
    service = _BY_PATH[request.event["resource"]]
    if request.method == "GET":
        return _describe(service, request)
    soap = Soap.V12 if Soap.V12.media_type in request.content_type else Soap.V11
    try:
        message = envelope.read_message(request.body(), request.charset, MAX_BODY_BYTES)
        soap = message.soap
        return Response(200, _answer(service, message, request.address), soap.media_type)
    except Exception as error:
        status, reason = explain(error)
        sender = status < 500
        # SOAP 1.1 sends every fault as 500. SOAP 1.2 sends the sender's as 400.
        status = 400 if sender and soap is Soap.V12 else 500
        return Response(status, envelope.write_fault(soap, reason, sender=sender), soap.media_type)


def _describe(service: Service, request: Request) -> Response:
    """`?xsd` gets the schema. Any other GET gets the WSDL, however a toolkit spells `?wsdl`."""
    contract = service.contract()
    if "xsd" in map(str.lower, request.query):
        return Response(200, contract.xsd(), "text/xml")
    return Response(200, contract.wsdl(request.base_url + service.path), "text/xml")


def _answer(service: Service, message: Message, address: str) -> str:
    edition = _edition(service, message.body)  # first, since another's header is not ours to read
    user = authenticate(message.header("UserID"), message.header("Pwd"), address)
    operation = _operation(service, message.body)
    user.require(*operation.permissions)
    result = operation.run(Call(service, user, message))
    logger.info("call answered", method=operation.name, user=user.name)
    body = element(
        f"{operation.name}Response",
        _result(f"{operation.name}Result", result),
        xmlns=edition.namespace,
    )
    session = message.header("SessionID")
    echoed = {"CSUnits": "feet", "SessionID": session and session[:MAX_ECHO]}
    header = envelope.write_header(edition, clock.now(), **{**echoed, **result.header})
    return envelope.write_envelope(message.soap, header, body)


def _edition(service: Service, method: Node) -> Edition:
    edition = Edition.with_namespace(method.namespace)
    if edition is None or edition.version is not service.version:
        elsewhere = f". Send it to {edition.version.path}" if edition else ""
        raise InvalidError(
            f"{shown(method.name)} is in the namespace {shown(method.namespace)}, "
            f"and this endpoint serves {service.namespace}{elsewhere}"
        )
    return edition


def _operation(service: Service, method: Node) -> Operation:
    """The body names the method. SOAPAction is ignored: peers omit it or get it wrong."""
    for operation in service.operations:
        if method.is_named(operation.name):
            return operation
    raise InvalidError(f"Unknown method {shown(method.name)}. GetMethods lists those served")


def _result(name: str, result: Result) -> Xml:
    # Even an empty Result is written: some clients use it without looking.
    if isinstance(result.content, Sequence) and not isinstance(result.content, str):
        return element(name, *result.content, **result.attributes)
    return leaf(name, result.content) or element(name)
