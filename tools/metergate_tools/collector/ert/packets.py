"""One line of a receiver's JSON as a packet. No packet has a unit, a scale or a clock."""

import base64
import binascii
import re
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from enum import StrEnum
from typing import Any

import msgspec

from metergate.domain.errors import InvalidError
from metergate_tools.collector import times

MAX_LINE_BYTES = 8192
INTERVAL_SECONDS = 300

_Fields = dict[str, Any]


class PacketKind(StrEnum):
    SCM = "SCM"
    SCM_PLUS = "SCM+"
    IDM = "IDM"
    NET_IDM = "NetIDM"
    R900 = "R900"
    R900_BCD = "R900BCD"


_KINDS = {kind.value.lower(): kind for kind in PacketKind} | {
    "ert-scm": PacketKind.SCM,
    "ert": PacketKind.SCM,
    "scmplus": PacketKind.SCM_PLUS,
    "neptune-r900": PacketKind.R900,
}
_SHAPES = {PacketKind.IDM: (47, 9), PacketKind.NET_IDM: (27, 14)}
"""How many intervals a packet has, and of how many bits."""


@dataclass(frozen=True, slots=True)
class Packet:
    kind: PacketKind
    endpoint: int
    heard_at: float | None
    ert_type: int | None
    count: int
    received: int | None = None
    is_net: bool = False
    """`count` is delivered less received. rtl_433 gives no other of a NetIDM."""
    intervals: tuple[int, ...] = ()
    """Newest first."""
    sequence: int = 0
    """The newest interval's number, modulo 256."""
    age: float = 0
    """Seconds since the newest interval ended."""
    outages: int | None = None
    """A bit for each interval, the oldest lowest. None if the flags cannot be trusted."""
    tamper: int | None = None
    """Counters, of which only a change means anything. None if absent or not to be trusted."""
    leak: int | None = None
    backflow: int | None = None


class LineSplitter:
    def __init__(self) -> None:
        self._rest = b""

    def split(self, data: bytes) -> list[bytes]:
        """A line that is too long is cut, and so is damaged. It cannot fill the memory."""
        *lines, rest = re.split(rb"[\r\n]", self._rest + (data or b"\n"))
        self._rest = rest[: MAX_LINE_BYTES + 1]
        return [line for line in lines if line.strip()]


def read_packet(
    line: bytes, wanted: Container[int], zone: tzinfo | None = None, near: int = 0, after: float = 0
) -> Packet | None:
    """None for another kind of device, or an endpoint that is not wanted.

    A time with no offset is in `zone`, unless as UTC it is `near`: rtl_433 writes both alike.
    In the hour that a clock change repeats, it is the first that follows `after`, the line before.
    """
    if len(line) > MAX_LINE_BYTES:
        raise InvalidError(f"the line is longer than {MAX_LINE_BYTES:,} bytes")
    try:
        outer = msgspec.json.decode(line.removeprefix(b"\xef\xbb\xbf"), type=_Fields)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raise InvalidError("the line is no JSON object") from None
    kind = _KINDS.get(str(outer.get("Type") or outer.get("model")).lower())
    fields = outer.get("Message", outer)
    if kind is None:
        return None
    if not isinstance(fields, dict):
        raise InvalidError("the line's Message is no object")
    endpoint = _number(fields, 32, "ERTSerialNumber", "EndpointID", "ID", "id")
    if endpoint not in wanted:
        return None
    heard_at = _time(outer.get("Time") or outer.get("time"), zone, near, after)
    if kind in _SHAPES:
        return _interval_packet(kind, endpoint, heard_at, fields)
    count = _number(fields, 32, "Consumption", "consumption_data", "consumption")
    if kind in (PacketKind.R900, PacketKind.R900_BCD):
        leak, backflow = (
            _optional(fields, "LeakNow", "leaknow"),
            _optional(fields, "BackFlow", "backflow"),
        )
        return Packet(kind, endpoint, heard_at, None, count, leak=leak, backflow=backflow)
    ert_type = _number(fields, 8, "Type", "ert_type", "EndpointType") & 15
    tamper = _optional(fields, "TamperPhy", "physical_tamper")
    return Packet(kind, endpoint, heard_at, ert_type, count, tamper=tamper)


def _interval_packet(
    kind: PacketKind, endpoint: int, heard_at: float | None, fields: _Fields
) -> Packet:
    header = (_optional(fields, "PacketTypeID", "ProtocolID"), _optional(fields, "PacketLength"))
    if header[0] not in (None, 0x1C) or header[1] not in (None, 92):
        raise InvalidError(f"the {kind} of {endpoint} has a corrupt header")
    length, bits = _SHAPES[kind]
    counts = fields.get("DifferentialConsumptionIntervals")
    is_whole = isinstance(counts, list) and len(counts) == length
    if not (counts and is_whole and all(type(n) is int and 0 <= n < 2**bits for n in counts)):
        raise InvalidError(f"the {kind} of {endpoint} lacks its {length} intervals")
    packet = Packet(
        kind,
        endpoint,
        heard_at,
        _number(fields, 8, "ERTType") & 15,
        _number(fields, 32, "LastConsumption", "LastConsumptionCount"),
        intervals=tuple(counts),
        sequence=_number(fields, 8, "ConsumptionIntervalCount"),
        age=_number(fields, 16, "TransmitTimeOffset") / 16,
    )
    if packet.age > 2 * INTERVAL_SECONDS:
        raise InvalidError(f"the {kind} of {endpoint} has an impossible time offset")
    if kind is PacketKind.NET_IDM:
        received = _number(fields, 32, "LastGeneration", "LastGenerationCount")
        return replace(packet, received=received, is_net="LastConsumption" not in fields)
    with suppress(InvalidError):
        tamper, outages = _octets(fields, "TamperCounters"), _octets(fields, "PowerOutageFlags")
        if _crc_holds(packet, fields, tamper, outages):
            return replace(packet, tamper=int.from_bytes(tamper), outages=int.from_bytes(outages))
    return packet


def _crc_holds(packet: Packet, fields: _Fields, tamper: bytes, outages: bytes) -> bool:
    """rtlamr garbles the flags after it has checked the packet, so we rebuild and check it."""
    intervals = 0
    for count in packet.intervals:
        intervals = intervals << 9 | count
    head = bytes([0x1C, 92, 0xC6, _number(fields, 8, "ApplicationVersion")])
    rest = b"".join(
        [
            packet.endpoint.to_bytes(4),
            bytes([packet.sequence, _number(fields, 8, "ModuleProgrammingState")]),
            tamper,
            _number(fields, 16, "AsynchronousCounters").to_bytes(2),
            outages,
            packet.count.to_bytes(4),
            (intervals << 1).to_bytes(53),
            int(packet.age * 16).to_bytes(2),
            _number(fields, 16, "SerialNumberCRC", "MeterIdCRC").to_bytes(2),
        ]
    )
    wanted = _number(fields, 16, "PacketCRC") ^ 0xFFFF  # CRC-16/GENIBUS
    types = range(packet.ert_type or 0, 256, 16)  # rtlamr drops the high nibble
    return any(binascii.crc_hqx(head + bytes([each]) + rest, 0xFFFF) == wanted for each in types)


def _number(fields: _Fields, bits: int, *names: str) -> int:
    for name in names:
        if (value := fields.get(name)) is not None:
            if isinstance(value, str) and re.fullmatch(r"0[xX][0-9A-Fa-f]{1,8}|[0-9]{1,10}", value):
                value = int(value, 16 if "x" in value.lower() else 10)
            if type(value) is int and 0 <= value < 2**bits:
                return value
            raise InvalidError(f"the packet's {name} is no number of {bits} bits")
    raise InvalidError(f"the packet has no {names[0]}")


def _optional(fields: _Fields, *names: str) -> int | None:
    return _number(fields, 16, *names) if any(name in fields for name in names) else None


def _octets(fields: _Fields, name: str) -> bytes:
    text = str(fields.get(name))
    with suppress(ValueError):
        data = bytes.fromhex(text[2:]) if len(text) == 14 else base64.b64decode(text)
        if len(data) == 6:
            return data
    raise InvalidError(f"the packet's {name} is garbled")


def _time(value: object, zone: tzinfo | None, near: int, after: float) -> float | None:
    """None if there is no time of day: a recording's line has only an offset, as in @0.06s."""
    text = str(value or "@").strip()
    if text.startswith("@"):
        return None
    try:
        if re.fullmatch(r"[0-9]{9,10}(\.[0-9]+)?", text):
            time = float(text)
        elif (stamp := datetime.fromisoformat(text)).tzinfo:
            time = stamp.timestamp()
        else:
            local = times.readings_of(stamp, zone)
            in_order = next((each for each in local if each > after - 60), local[0])
            choices = [*local, times.seconds_of(stamp.replace(tzinfo=UTC))]
            time = next((each for each in choices if abs(each - near) < 120), in_order)
            time += stamp.microsecond / 1e6
    except (ValueError, OverflowError, OSError):
        raise InvalidError("the line's time cannot be read") from None
    if not times.is_believable(time):
        raise InvalidError("the line's time is in the future, or from a clock that was never set")
    return time
