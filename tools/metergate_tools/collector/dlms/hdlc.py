"""HDLC frames as IEC 62056-46 has them. Nothing is escaped, so a frame is found by its length."""

from dataclasses import dataclass

from metergate.domain.errors import InvalidError
from metergate_tools.collector.checksums import x25
from metergate_tools.collector.dlms.axdr import Cursor

SNRM, UA, DISC, DM = 0x93, 0x73, 0x53, 0x1F
"""Control bytes, with the poll or final bit set."""
FINAL = 0x10
DEFAULT_INFORMATION = 128

_FLAG = 0x7E


@dataclass(frozen=True, slots=True)
class HdlcFrame:
    destination: bytes
    source: bytes
    control: int
    information: bytes = b""
    is_segment: bool = False
    """More of the same message follows."""

    def encoded(self) -> bytes:
        head = self.destination + self.source + bytes([self.control])
        length = len(head) + 4 + (len(self.information) + 2 if self.information else 0)
        body = _checked((0xA000 | self.is_segment << 11 | length).to_bytes(2) + head)
        return bytes(
            [_FLAG, *(_checked(body + self.information) if self.information else body), _FLAG]
        )


def _checked(data: bytes) -> bytes:
    return data + x25(data).to_bytes(2, "little")


def address(logical: int, physical: int | None = None) -> bytes:
    """Seven bits a byte, and the lowest bit set on the last."""
    parts = [logical] if physical is None else [logical, physical]
    if max(parts) > 127:
        parts = [*divmod(logical, 128), *divmod(physical or 0, 128)]
    return bytes([*(part << 1 for part in parts[:-1]), parts[-1] << 1 | 1])


def read_frame(data: bytes) -> HdlcFrame:
    """`data` is what lies between the flags."""
    if len(data) < 7 or _checked(data[:-2]) != data:
        raise InvalidError("the frame's checksum is wrong")
    cursor = Cursor(data[:-2])
    form, destination, source = cursor.number(2), _address(cursor), _address(cursor)
    control = cursor.byte()
    return HdlcFrame(destination, source, control, cursor.rest()[2:], bool(form & 0x800))


def _address(cursor: Cursor) -> bytes:
    found = cursor.take(1)
    while not found[-1] & 1:
        if len(found) == 4:
            raise InvalidError("the frame's address is too long")
        found += cursor.take(1)
    return found


class FrameSplitter:
    """Finds frames in a stream that may start anywhere. A damaged one is given as no bytes."""

    def __init__(self) -> None:
        self._rest = b""

    def split(self, data: bytes) -> list[bytes]:
        found, stream, at = [], self._rest + data, 0
        while 0 <= (at := stream.find(_FLAG, at)) < len(stream) - 2:
            if stream[at + 1] >> 4 != 0xA:
                at += 1
                continue
            end = at + 1 + (int.from_bytes(stream[at + 1 : at + 3]) & 0x7FF)
            if end >= len(stream) and data and _may_be_header(stream[at + 1 : at + 14]):
                break
            body = stream[at + 1 : end]
            is_sound = stream[end : end + 1] == bytes([_FLAG]) and _checked(body[:-2]) == body
            found.append(body if is_sound else b"")
            at = end if is_sound else at + 1  # its closing flag may open the next
        self._rest = stream[at:] if data and at >= 0 else b""
        return found


def _may_be_header(start: bytes) -> bool:
    """A header has a checksum of its own, so a corrupt length is not waited for."""
    return len(start) < 13 or any(_checked(start[:n]) == start[: n + 2] for n in range(5, 12))


def longest_information(parameters: bytes) -> int:
    """From a UA: the most that the meter takes in one frame."""
    cursor = Cursor(parameters[3:])
    while cursor.left:
        name, value = cursor.byte(), int.from_bytes(cursor.take(cursor.byte()))
        if name == 6:
            return max(min(value, 2000), 32)
    return DEFAULT_INFORMATION
