"""GetAllMeters and GetAllServiceLocations: asking a CIS for a page, and reading its paging."""

import re

from metergate.domain.errors import InvalidError
from metergate.domain.sync import MAX_CURSOR_LENGTH, Paging, SyncSubject
from metergate.domain.text import checked_text, shown
from metergate.protocols.multispeak.calls import Answer, SoapRequest
from metergate.protocols.multispeak.codecs import codec_of
from metergate.protocols.multispeak.envelope import Version
from metergate.protocols.xml_reader import Node
from metergate.protocols.xml_writer import leaf

_METHODS = {SyncSubject.METERS: "GetAllMeters", SyncSubject.LOCATIONS: "GetAllServiceLocations"}
_ITEMS = {SyncSubject.METERS: "meter", SyncSubject.LOCATIONS: "serviceLocation"}


def write_page_request(
    subject: SyncSubject, cursor: str | None, version: Version = Version.V30
) -> SoapRequest:
    return SoapRequest(_METHODS[subject], (leaf("lastReceived", cursor or ""),), version)


def read_page(
    subject: SyncSubject, answer: Answer, version: Version = Version.V30
) -> tuple[list[Node], Paging]:
    items, body = answer.items, answer.message.body
    if subject is SyncSubject.METERS and version is not Version.V30 and not answer.receipt.errors:
        items = codec_of(version).objects(body, f"{_METHODS[subject]}Result", "Meter")
        if said := next(filter(None, (result.attribute("errorString") for result in body)), None):
            raise InvalidError(f"The CIS sent an error for its meters: {shown(said, 500)}")
    elif stranger := next((item for item in items if not item.is_named(_ITEMS[subject])), None):
        # Passing over it would report a sync that did nothing as complete.
        said = "".join(f": {text}" for _, text in answer.receipt.errors[:1])
        raise InvalidError(f"The CIS sent {shown(stranger.name)} for {_ITEMS[subject]}{said}")
    remaining = answer.message.header("ObjectsRemaining") or "0"
    if not re.fullmatch(r"[+-]?[0-9]{1,18}", remaining):
        raise InvalidError(f"ObjectsRemaining {shown(remaining)} is not a whole number")
    cursor = answer.message.header("LastSent")
    if cursor is None and items:
        cursor = items[-1].attribute("objectID") or items[-1].text("meterNo")
    cursor = cursor and checked_text("The CIS's cursor", cursor, MAX_CURSOR_LENGTH)
    return items, Paging(cursor, int(remaining), empty=not items)
