"""Frames: a version, a type, an address, one message and a checksum."""

import base64
import re
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

from metergate.domain.errors import InvalidError, TooLargeError
from metergate.domain.esm import messages as m
from metergate.domain.esm.metadata import Metadata
from metergate.protocols.esm import bodies as b
from metergate.protocols.esm.wire import Reader, instant, uvarint

VERSION = 1
MAX_FRAME_BYTES = 131_072


class _Type(NamedTuple):
    message: type
    read: Callable[[Reader], m.Message]
    write: Callable[[Any], bytes]


def _power(kind: type[m.PowerChange | m.PowerAnswer]) -> _Type:
    return _Type(kind, lambda r: kind(b.read_powered(r)), lambda each: bytes([each.powered]))


def _empty(kind: type[m.SetupRequest | m.PowerPing]) -> _Type:
    return _Type(kind, lambda _: kind(), lambda _: b"")


_TYPES = {
    0x01: _Type(m.Setup, b.read_setup, b.write_setup),
    0x02: _Type(Metadata, b.read_metadata, b.write_metadata),
    0x03: _Type(m.Supervisory, b.read_supervisory, b.write_supervisory),
    0x04: _Type(m.RegisterRead, b.read_registers, b.write_registers),
    0x05: _Type(m.Events, b.read_events, b.write_events),
    0x06: _power(m.PowerChange),
    0x07: _Type(m.ReadAnswer, b.read_answer, b.write_answer),
    0x08: _power(m.PowerAnswer),
    0x09: _Type(m.RelayReport, b.read_relay_report, b.write_relay_report),
    0x0A: _Type(m.DemandResetAnswer, b.read_demand_reset_answer, b.write_demand_reset_answer),
    0x0B: _Type(m.NotInHistory, b.read_not_in_history, b.write_not_in_history),
    0x81: _empty(m.SetupRequest),
    0x82: _Type(m.MetadataRequest, b.read_metadata_request, b.write_metadata_request),
    0x83: _Type(m.BackfillRequest, b.read_backfill_request, b.write_backfill_request),
    0x87: _Type(m.ReadRequest, lambda r: m.ReadRequest(b.read_mode(r)), lambda q: bytes([q.mode])),
    0x88: _empty(m.PowerPing),
    0x89: _Type(m.RelayRequest, b.read_relay_request, b.write_relay_request),
    0x8A: _Type(
        m.DemandResetRequest,
        lambda r: m.DemandResetRequest(r.instant("expiry")),
        lambda request: instant(request.expires_at),
    ),
}
_CODES = {each.message: code for code, each in _TYPES.items()}


def encode(frame: m.Frame) -> bytes:
    code = _CODES[type(frame.message)]
    data = (
        bytes([VERSION, code])
        + uvarint(frame.transponder)
        + instant(frame.time)
        + uvarint(frame.request_id)
        + _TYPES[code].write(frame.message)
    )
    return data + zlib.crc32(data).to_bytes(4)


def decode(data: bytes) -> m.Frame:
    if len(data) > MAX_FRAME_BYTES:
        raise TooLargeError(f"The frame is longer than the limit of {MAX_FRAME_BYTES:,} bytes")
    if data and data[0] != VERSION:
        raise InvalidError(f"The frame has version {data[0]}, and only {VERSION} is known")
    if len(data) < 5 or zlib.crc32(data[:-4]).to_bytes(4) != data[-4:]:
        raise InvalidError("The frame's checksum is wrong: it is corrupt or cut short")
    r = Reader(data[1:-4])
    kind, transponder = _read_address(r)
    time, request_id = r.instant("time"), r.uvarint("request id")
    message = kind.read(r)
    r.finish()
    return m.Frame(transponder, time, message, request_id)


def _read_address(r: Reader) -> tuple[_Type, int]:
    if (code := r.byte("type")) not in _TYPES:
        raise InvalidError(f"The frame has the unknown type 0x{code:02x}")
    return _TYPES[code], r.uvarint("transponder", 0, 2**53 - 1)


def label(encoded: str) -> tuple[type | None, int | None]:
    """The type and transponder that a frame claims, unchecked: enough to sort it."""
    try:
        kind, transponder = _read_address(Reader(from_base64(encoded)[1:]))
    except InvalidError:
        return None, None
    return kind.message, transponder


def bounded(encoded: str) -> str:
    """Text that fits a queue message. A sound frame stays sound, and an unsound one unsound."""
    return re.sub(r"[^\w+/=-]", "?", "".join(encoded.split()), flags=re.ASCII)[
        : MAX_FRAME_BYTES * 2
    ]


def to_base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def from_base64(encoded: str) -> bytes:
    """Either alphabet, with or without padding and line breaks."""
    bare = "".join(encoded.split()).rstrip("=").replace("-", "+").replace("_", "/")
    try:
        return base64.b64decode(bare + "=" * (-len(bare) % 4), validate=True)
    except ValueError:
        raise InvalidError("The frame is not base64") from None
