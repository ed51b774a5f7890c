"""One fragment's fields, and the EAGLE's ways of writing numbers, times and addresses."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import TypeVar

from metergate.domain.errors import InvalidError, TooLargeError
from metergate.domain.frozen import frozen
from metergate.domain.gateway_commands import END_OF_TIME, EPOCH
from metergate.domain.gateway_uploads import Unusable
from metergate.domain.gateways import Model, zigbee_mac
from metergate.domain.text import shown

T = TypeVar("T")

MAX_FRAGMENTS = 20_000
MAX_TEXT_LENGTH = 255
NO_METER = "0x0000000000000000"

_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_INTEGER = re.compile(r"0[xX][0-9a-fA-F]{1,16}|[+-]?[0-9]{1,20}(\.0*)?")
_DECIMAL = re.compile(r"[+-]?([0-9]{1,18}(\.[0-9]{0,30})?|\.[0-9]{1,30})([eE][+-]?[0-9]{1,2})?")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")


class Fragment:
    """Fields are found in any letter case, under the first of several names that is present."""

    def __init__(
        self, name: str, fields: Iterable[tuple[str, str]], source: str, *, scaled: bool = False
    ) -> None:
        self.name = name
        self.source = source
        self.scaled = scaled
        """JSON and XML:Simple give values in their units, and Unix times."""
        self._fields: dict[str, set[str]] = {}
        for key, value in fields:
            if value := value.strip():
                self._fields.setdefault(key.lower(), set()).add(value)

    def raw(self, *names: str) -> str | None:
        for name in names:
            if values := self._fields.get(name.lower()):
                if len(values) > 1:
                    raise InvalidError(f"{name} is given twice, with different values")
                return next(iter(values))
        return None

    def text(self, *names: str) -> str | None:
        text = self.raw(*names)
        return text and _CONTROL.sub(" ", text[:MAX_TEXT_LENGTH])

    def flag(self, *names: str) -> bool | None:
        text = self.raw(*names)
        return None if text is None else text.lower() in ("y", "yes", "true", "1")

    def integer(self, *names: str) -> int | None:
        """The prefix gives the base: a device writes Channel in decimal, and Tier either way."""
        if (text := self.raw(*names)) is None:
            return None
        if not _INTEGER.fullmatch(text):
            raise InvalidError(f"{names[0]} {shown(text)} is not a whole number")
        return int(text, 16) if "x" in text.lower() else int(text.partition(".")[0])

    def unsigned(self, *names: str, bits: int = 32) -> int | None:
        number = self.integer(*names)
        if number is not None and not 0 <= number < 2**bits:
            raise InvalidError(f"{names[0]} {number} is not an unsigned {bits}-bit number")
        return number

    def decimal(self, *names: str) -> Decimal | None:
        text = self.raw(*names)
        if text is None or text.lower() in ("invalid", "undefined"):
            return None
        if not _DECIMAL.fullmatch(text) or Decimal(text).copy_abs() >= 10**18:
            raise InvalidError(f"{names[0]} {shown(text)} is not a number of at most 18 digits")
        return Decimal(text)

    def time(self, *names: str) -> datetime | None:
        """None for a time of zero or all ones, which both mean that it is not known."""
        if not (number := self.unsigned(*names, bits=64 if self.scaled else 32)):
            return None
        time = unix_time(number) if self.scaled else EPOCH + timedelta(seconds=number)
        if time is None:
            raise InvalidError(f"{names[0]} {number} is not a Unix time")
        unknown = time == EPOCH or time > END_OF_TIME or number == 0xFFFFFFFF
        return None if unknown else time

    def mac(self, *names: str) -> str | None:
        text = self.raw(*names)
        return None if text is None else zigbee_mac(text)


@frozen
class HistoryData:
    entries: list[Fragment | Unusable]


@frozen
class Envelope:
    pieces: list[Fragment | HistoryData | Unusable]
    model: Model | None = None
    timestamp: str | None = None


def limited(fragments: Iterable[T]) -> Iterator[T]:
    for count, fragment in enumerate(fragments):
        if count == MAX_FRAGMENTS:
            raise TooLargeError(f"The upload has more fragments than the limit of {count:,}")
        yield fragment


def unix_time(number: int) -> datetime | None:
    """Seconds or milliseconds: no date that a meter can give is possible in both."""
    if number >= 10**14:
        return None
    return _UNIX_EPOCH + timedelta(milliseconds=number if number >= 10**11 else number * 1000)
