"""Reading an EAGLE's upload, in any of its formats."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import datetime

from metergate.domain.errors import InvalidError, TooLargeError
from metergate.domain.gateway_commands import END_OF_TIME, EPOCH
from metergate.domain.gateway_uploads import (
    Clock,
    GatewayUpload,
    History,
    Part,
    Sample,
    Unknown,
    Unusable,
)
from metergate.domain.gateways import Model
from metergate.domain.rejects import MAX_CONTENT_LENGTH
from metergate.protocols import xml_reader
from metergate.protocols.eagle import measurements, reports
from metergate.protocols.eagle.fragment import NO_METER, Envelope, Fragment, HistoryData, unix_time
from metergate.protocols.eagle.json_format import read_json
from metergate.protocols.eagle.redaction import redacted
from metergate.protocols.eagle.xml_format import read_xml

MAX_UNUSABLE = 10

# Under the manual's names, those of real devices, and those of JSON.
_READERS: dict[str, Callable[[Fragment, datetime], Iterable[Part]]] = {
    "instantaneousdemand": measurements.demand,
    "currentsummation": measurements.summation,
    "currentsummationdelivered": measurements.summation,
    "pricecluster": measurements.price,
    "price": measurements.price,
    "profiledata": measurements.profile,
    "deviceinfo": reports.device,
    "networkinfo": reports.network,
    "connectionstatus": reports.network,
    "meterinfo": reports.meter,
    "fastpollstatus": reports.fast_poll,
    "message": reports.message,
    "messagecluster": reports.message,
    "scheduleinfo": reports.schedule,
}
_XML_FRAGMENTS = _READERS.keys() - {"price"}  # in XML, Price is a field


def read_upload(body: bytes, now: datetime) -> GatewayUpload:
    """Only an upload past a limit is refused. What cannot be read comes back as Unusable."""
    envelope = _envelope(_decoded(body))
    parts = [part for piece in envelope.pieces for part in _parts(piece, now)]
    unusable = [part for part in parts if isinstance(part, Unusable)]
    usable = [part for part in parts if not isinstance(part, Unusable)]
    fragments = [piece for piece in envelope.pieces if isinstance(piece, Fragment)]
    return GatewayUpload(
        (*usable, *_safe_to_keep(unusable)),
        Model.EAGLE_200 if any(each.scaled for each in fragments) else envelope.model,
        next(_radio_macs(fragments), None),
        _sent_at(envelope.timestamp),
    )


def _decoded(body: bytes) -> str:
    try:
        if b"\0" in body[:2] and b"{" in body[:2]:  # UTF-16 JSON with no byte-order mark
            return body.decode("utf-16-le" if body[0] else "utf-16-be")
        return xml_reader.decode(body).encode().decode()  # some codecs let half a pair through
    except (InvalidError, UnicodeError):
        # Devices send 8-bit text, and declare no encoding.
        return body.removeprefix(b"\xef\xbb\xbf").decode("latin-1")


def _envelope(text: str) -> Envelope:
    """The content type says nothing: an RFA-Z109 calls its XML a form."""
    text = text.strip("\0\t\n\r ")
    try:
        if not text:
            raise InvalidError("The body is empty")
        return read_json(text) if text[0] in "{[" else read_xml(text, _XML_FRAGMENTS)
    except TooLargeError:
        raise
    except InvalidError as error:
        return Envelope([Unusable(str(error), text)])


def _parts(piece: Fragment | HistoryData | Unusable, now: datetime) -> list[Part]:
    if isinstance(piece, Unusable):
        return [piece]
    if isinstance(piece, HistoryData):
        return _history(piece, now)
    if (read := _READERS.get(piece.name.lower())) is None:
        return [Unknown(re.sub(r"[^\w.-]", "?", redacted(piece.name[:100])[:40]))]
    try:
        return list(read(piece, now))
    except InvalidError as error:
        return [Unusable(f"{piece.name}: {error}", piece.source)]


def _history(history: HistoryData, now: datetime) -> list[Part]:
    parts: list[Part] = []
    for entry in history.entries:
        found = _parts(entry, now)
        is_untimed = any(isinstance(each, Sample) and each.clock is Clock.NONE for each in found)
        if is_untimed and isinstance(entry, Fragment):
            found = [Unusable("HistoryData: an entry has no time", entry.source)]
        parts += found
    times = {part.reading.time for part in parts if isinstance(part, Sample)}
    return [*parts, History(tuple(sorted(times)))]


def _safe_to_keep(unusable: list[Unusable]) -> Iterator[Unusable]:
    if rest := unusable[MAX_UNUSABLE:]:
        reason = f"{len(rest)} more unusable fragments. The first: {rest[0].reason}"
        together = Unusable(reason, "\n".join(each.content for each in rest))
        unusable = [*unusable[:MAX_UNUSABLE], together]
    for each in unusable:
        # The margin keeps the cut from leaving half a secret that no rule recognises.
        content = redacted(each.content[: MAX_CONTENT_LENGTH + 1000])
        yield Unusable(redacted(each.reason), content[:MAX_CONTENT_LENGTH])


def _radio_macs(fragments: list[Fragment]) -> Iterator[str]:
    for fragment in fragments:
        with suppress(InvalidError):  # a reading does not depend on it
            if (mac := fragment.mac("DeviceMacId", "NetworkInterface")) and mac != NO_METER:
                yield mac


def _sent_at(timestamp: str | None) -> datetime | None:
    digits = re.fullmatch(r"\s*([0-9]{1,14})[sS]?\s*", timestamp or "")
    time = unix_time(int(digits[1])) if digits else None
    return time.replace(microsecond=0) if time and EPOCH < time < END_OF_TIME else None
