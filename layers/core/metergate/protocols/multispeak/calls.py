"""MultiSpeak as a client, in 3.0 or 4.1: writing a request, and reading its answer."""

import re
from datetime import datetime

from metergate import __version__
from metergate.domain.destinations import Acknowledgement
from metergate.domain.errors import InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.text import shown
from metergate.protocols.multispeak.envelope import (
    MAX_UNPACKED_BYTES,
    Edition,
    Message,
    Soap,
    Version,
    read_message,
    write_envelope,
    write_header,
)
from metergate.protocols.xml_reader import Node
from metergate.protocols.xml_writer import Xml, element


@frozen
class SoapRequest:
    method: str
    parameters: tuple[Xml | None, ...] = ()
    version: Version | Edition = Version.V30

    @property
    def http_headers(self) -> dict[str, str]:
        return {
            "Content-Type": f"{Soap.V11.media_type}; charset=utf-8",
            "SOAPAction": f'"{self.version.namespace}/{self.method}"',
            "User-Agent": f"Metergate/{__version__}",
        }

    def to_bytes(self, user: str, password: str, now: datetime, customer: str = "") -> bytes:
        """In SOAP 1.1, which every build of MultiSpeak has."""
        header = write_header(
            self.version, now, UserID=user, Pwd=password, CustomerID=customer or None
        )
        body = element(self.method, *self.parameters, xmlns=self.version.namespace)
        return write_envelope(Soap.V11, header, body).encode()


@frozen
class Answer:
    """The method's response, or a SOAP fault."""

    message: Message
    items: list[Node]
    """What its Result holds, less the nil ones."""
    receipt: Acknowledgement


def read_answer(
    request: SoapRequest,
    data: bytes,
    charset: str | None,
    password: str,
    limit: int = MAX_UNPACKED_BYTES,
) -> Answer:
    message = read_message(data, charset, limit)
    body = message.body
    if body.is_named("Fault"):
        reason = body.text("faultstring") or body.text("Reason", "Text")
        return Answer(message, [], Acknowledgement(_quoted(reason, password), ()))
    if not body.is_named(f"{request.method}Response"):
        raise InvalidError(f"The SOAP Body holds {shown(body.name)}")
    items = [item for result in body for item in result if not item.is_nil]
    errors = tuple(
        (
            item.attribute("objectID"),
            _quoted(item.attribute("errorString") or item.text(), password),
        )
        for item in items
        if item.is_named("errorObject")
    )
    return Answer(message, items, Acknowledgement(None, errors))


def _quoted(text: str | None, password: str) -> str:
    """Some peers quote the request when they complain, so the password is blanked."""
    text = re.sub('Pwd="[^"]*"', 'Pwd="***"', text or "no reason given")
    return " ".join((text.replace(password, "***") if password else text).split())[:500]
