"""A-XDR, the encoding of COSEM's values, and its date-time."""

import math
import struct
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import TypeAlias

from metergate.domain.errors import InvalidError

Value: TypeAlias = "bool | int | Decimal | bytes | str | list[Value] | None"

_NULL, _ARRAY, _STRUCTURE, _BOOLEAN, _BITS, _OCTETS, _BCD, _COMPACT = 0, 1, 2, 3, 4, 9, 13, 19
_TEXTS = {10: "latin-1", 12: "utf-8"}
_INTEGERS = {5: ">i", 6: ">I", 15: ">b", 16: ">h", 17: ">B", 18: ">H", 20: ">q", 21: ">Q", 22: ">B"}
_FLOATS = {23: (">f", 7), 24: (">d", 15)}
_FIXED = {25: 12, 26: 5, 27: 4}
"""The lengths of a date-time, a date and a time."""
_MAX_DEPTH = 12
_UNSPECIFIED = -0x8000


class Cursor:
    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    @property
    def left(self) -> int:
        return len(self._data) - self._at

    def take(self, length: int) -> bytes:
        if length > self.left:
            raise InvalidError("the message is cut short")
        self._at += length
        return self._data[self._at - length : self._at]

    def byte(self) -> int:
        return self.take(1)[0]

    def number(self, length: int) -> int:
        return int.from_bytes(self.take(length))

    def length(self) -> int:
        first = self.byte()
        return first if first < 128 else self.number(first & 127)

    def sized(self) -> bytes:
        return self.take(self.length())

    def rest(self) -> bytes:
        return self.take(self.left)

    def value(self, depth: int = 0) -> Value:
        if depth > _MAX_DEPTH:
            raise InvalidError("the value is nested too deeply")
        tag = self.byte()
        if tag in (_ARRAY, _STRUCTURE):
            return [self.value(depth + 1) for _ in range(self.length())]
        if tag == _COMPACT:
            shape, contents, rows = self._shape(depth), Cursor(self.sized()), []
            while contents.left:
                rows.append(contents._shaped(shape))
            return rows
        return None if tag in (_NULL, 255) else self._simple(tag)

    def _simple(self, tag: int) -> Value:
        if form := _INTEGERS.get(tag):
            return int(struct.unpack(form, self.take(struct.calcsize(form)))[0])
        if tag in _FLOATS:
            form, digits = _FLOATS[tag]
            [number] = struct.unpack(form, self.take(struct.calcsize(form)))
            if not math.isfinite(number):
                return None
            return Decimal(number if number.is_integer() else f"{number:.{digits}g}")
        if tag in _TEXTS:
            return self.sized().decode(_TEXTS[tag], "replace")
        if tag == _OCTETS or tag in _FIXED:
            return self.take(_FIXED.get(tag) or self.length())
        if tag == _BITS:
            bits = self.length()
            return self.number((bits + 7) // 8) >> -bits % 8
        if tag in (_BOOLEAN, _BCD):
            byte = self.byte()
            return bool(byte) if tag == _BOOLEAN else (byte >> 4) * 10 + (byte & 15)
        raise InvalidError(f"the value has the unknown type {tag}")

    def _shape(self, depth: int) -> "_Shape":
        """A compact array names its rows' types once. Each takes room, so its rows are bounded."""
        tag = self.byte()
        if tag not in (_ARRAY, _STRUCTURE):
            return tag
        count = self.number(2) if tag == _ARRAY else self.length()
        if not count or depth > _MAX_DEPTH:
            raise InvalidError("the compact array has an impossible description")
        if tag == _ARRAY:
            return [self._shape(depth + 1)] * count
        return [self._shape(depth + 1) for _ in range(count)]

    def _shaped(self, shape: "_Shape") -> Value:
        return self._simple(shape) if isinstance(shape, int) else [*map(self._shaped, shape)]


_Shape: TypeAlias = "int | list[_Shape]"


def decode(data: bytes) -> Value:
    """Some meters pad a value, so what follows it is ignored."""
    return Cursor(data).value()


def sized(data: bytes) -> bytes:
    if len(data) < 128:
        return bytes([len(data)]) + data
    width = (len(data).bit_length() + 7) // 8
    return bytes([128 | width]) + len(data).to_bytes(width) + data


def octets(data: bytes) -> bytes:
    return bytes([_OCTETS]) + sized(data)


def structure(*fields: bytes) -> bytes:
    return bytes([_STRUCTURE, len(fields)]) + b"".join(fields)


@dataclass(frozen=True, slots=True)
class CosemTime:
    local: datetime
    deviation: int | None = None
    """Minutes to add to the local time to make UTC."""
    is_summer: bool | None = None

    @classmethod
    def read(cls, value: Value) -> "CosemTime | None":
        """None unless it is a whole date and time."""
        if not (isinstance(value, bytes) and len(value) == 12):
            return None
        year, month, day, _, hour, minute, second, _, deviation, status = struct.unpack(
            ">H7BhB", value
        )
        try:
            local = datetime(year, month, day, hour, minute, 0 if second == 255 else second)  # noqa: DTZ001
        except ValueError:
            return None
        if not 1970 < year < 2100 or (deviation != _UNSPECIFIED and abs(deviation) > 840):
            return None
        is_summer = None if status == 255 else bool(status & 128)
        return cls(local, None if deviation == _UNSPECIFIED else deviation, is_summer)

    def encoded(self) -> bytes:
        at, deviation = self.local, _UNSPECIFIED if self.deviation is None else self.deviation
        fields = (at.year, at.month, at.day, 255, at.hour, at.minute, at.second, 0, deviation, 255)
        return octets(struct.pack(">H7BhB", *fields))
