"""The primitive types of the format."""

from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from typing import TypeVar

from metergate.domain.errors import InvalidError
from metergate.domain.text import checked_text

T = TypeVar("T")

MAX_TEXT_LENGTH = 64


def uvarint(number: int) -> bytes:
    if not 0 <= number < 2**64:
        raise InvalidError(f"{number} does not fit 64 bits")
    out = bytearray()
    while number > 127:
        out.append(number & 127 | 128)
        number >>= 7
    return bytes([*out, number])


def svarint(number: int) -> bytes:
    return uvarint(number * 2 if number >= 0 else -number * 2 - 1)


def instant(time: datetime | None) -> bytes:
    return (int(time.timestamp()) if time else 0).to_bytes(4)


def text(value: str) -> bytes:
    return uvarint(len(value.encode())) + value.encode()


def counted(entries: Iterable[bytes]) -> bytes:
    entries = list(entries)
    return uvarint(len(entries)) + b"".join(entries)


class Reader:
    """Every read names its field, so that a fault can."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    def take(self, what: str, length: int) -> bytes:
        if self._at + length > len(self._data):
            raise InvalidError(f"The frame ends within its {what}")
        self._at += length
        return self._data[self._at - length : self._at]

    @property
    def finished(self) -> bool:
        return self._at == len(self._data)

    def rest(self) -> bytes:
        return self.take("payload", len(self._data) - self._at)

    def finish(self) -> None:
        if extra := self.rest():
            raise InvalidError(f"The frame has {len(extra)} bytes more than its content needs")

    def byte(self, what: str, low: int = 0, high: int = 255) -> int:
        return _checked(what, self.take(what, 1)[0], low, high)

    def uvarint(self, what: str, low: int = 0, high: int = 2**64 - 1) -> int:
        number = shift = 0
        for byte in self._data[self._at : self._at + 10]:
            self._at += 1
            number |= (byte & 127) << shift
            if byte < 128:
                return _checked(what, number, low, high)
            shift += 7
        if shift < 70:
            raise InvalidError(f"The frame ends within its {what}")
        raise InvalidError(f"The frame's {what} is longer than 10 bytes")

    def svarint(self, what: str) -> int:
        number = self.uvarint(what)
        return -(number + 1) // 2 if number & 1 else number // 2

    def choice(self, what: str, choices: Sequence[T]) -> T:
        return choices[self.byte(what, 0, len(choices) - 1)]

    def optional_instant(self, what: str) -> datetime | None:
        seconds = int.from_bytes(self.take(what, 4))
        return datetime.fromtimestamp(seconds, UTC) if seconds else None

    def instant(self, what: str) -> datetime:
        if time := self.optional_instant(what):
            return time
        raise InvalidError(f"The frame's {what} is 0: the meter's clock was never set")

    def text(self, what: str) -> str:
        try:
            value = self.take(what, self.uvarint(what)).decode()
        except UnicodeDecodeError:
            raise InvalidError(f"The frame's {what} is not UTF-8") from None
        return checked_text(what, value, MAX_TEXT_LENGTH)

    def counted(self, what: str, low: int, high: int, read: Callable[[], T]) -> tuple[T, ...]:
        return tuple(read() for _ in range(self.uvarint(f"number of {what}", low, high)))


def _checked(what: str, number: int, low: int, high: int) -> int:
    if not low <= number <= high:
        raise InvalidError(f"The frame's {what} is {number}, and must be from {low} to {high}")
    return number
