"""P1 telegrams: text from `/` to `!`, with a line for each OBIS code."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from typing import NamedTuple

from metergate.domain.errors import InvalidError
from metergate_tools.collector import times
from metergate_tools.collector.checksums import arc

MAX_TELEGRAM_BYTES = 16_384

_WHOLE = re.compile(rb"/.*?(?:\n![^\r\n/]{0,8}(?=[\r\n/])|(?=\n/[A-Za-z]{3}))", re.DOTALL)
_LINE = re.compile(r"(\d{1,3}-\d{1,3}:\d{1,3}\.\d{1,3}\.\d{1,3})(?:[.*]255)?((?:\([^()]*\))+)")
_AMOUNT = re.compile(r"(-?\d{1,12}(?:\.\d{1,6})?)(?:\*(\w{1,8}))?")
_STAMP = re.compile(r"(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)([SW]?)")
_REGISTER = re.compile(r"1-[01]:(\d+)\.8\.(\d+)")
_HEADER = re.compile(rb"/[A-Za-z]{3}[ -~]*\r?\n")
_VERSIONS = ("1-3:0.2.8", "0-0:96.1.4")
"""Only DSMR 4 and later have one of these, and they all have a CRC."""


class TelegramSplitter:
    """Finds telegrams in a stream that may start anywhere. One that is cut short is given too."""

    def __init__(self) -> None:
        self._rest = b""

    def split(self, data: bytes) -> list[bytes]:
        found, text, at = [], self._rest + (data or b"\n"), 0
        while (at := text.find(b"/", at)) >= 0:
            if whole := _WHOLE.match(text, at, at + MAX_TELEGRAM_BYTES):
                found += _parts(whole[0])
                at = whole.end()
            elif len(text) - at >= MAX_TELEGRAM_BYTES:
                found.append(text[at : at + MAX_TELEGRAM_BYTES // 2])
                at += MAX_TELEGRAM_BYTES // 2
            else:
                break
        self._rest = text[at:] if data and at >= 0 else b""
        return found


def _parts(text: bytes) -> list[bytes]:
    """A telegram that breaks off in mid-line must not take the next one with it."""
    start = text.rfind(b"/")
    return (
        [text[:start], text[start:]]
        if start and _HEADER.match(text, start) and b")" not in text[start:].partition(b"\n")[0]
        else [text]
    )


class Amount(NamedTuple):
    value: Decimal
    unit: str


@dataclass(frozen=True, slots=True)
class Submeter:
    device_type: int | None
    """M-Bus's: 3 gas, 4 heat, 7 water."""
    serial: str
    stamp: str
    amount: Amount | None
    """None for the placeholder of a channel that has no reading yet."""


@dataclass(frozen=True, slots=True)
class Telegram:
    header: str
    has_crc: bool
    objects: dict[str, list[str]]
    """What stands in the brackets of each line, by OBIS code."""

    def text(self, *codes: str) -> str:
        return next((self.objects[code][0] for code in codes if code in self.objects), "")

    @property
    def stamp(self) -> str:
        return self.text("0-0:1.0.0")

    @property
    def serial(self) -> str:
        return self.text("0-0:96.1.1", "0-0:96.1.0", "0-0:42.0.0")

    def registers(self) -> dict[tuple[int, int], Amount]:
        """The running totals of electricity, by OBIS quantity and tariff."""
        found = ((_REGISTER.fullmatch(code), values) for code, values in self.objects.items())
        return {(int(code[1]), int(code[2])): amount(values[0]) for code, values in found if code}

    def submeter(self, channel: int) -> Submeter | None:
        kind, serial = (
            self.text(f"0-{channel}:24.1.0"),
            self.text(f"0-{channel}:96.1.0", f"0-{channel}:96.1.1"),
        )
        device_type = int(kind) if re.fullmatch(r"\d{1,3}", kind) else None
        for code in ("24.2.1", "24.2.3", "24.3.0"):
            match self.objects.get(f"0-{channel}:{code}"):
                case [stamp, value]:
                    pass
                case [stamp, _, _, _, _, unit, number]:  # DSMR 2.2 and 3
                    value = f"{number}*{unit}"
                case _:
                    continue
            read = amount(value) if _AMOUNT.fullmatch(value) else None
            return Submeter(device_type, serial, stamp, read if read and read.unit else None)
        return None


def read_telegram(data: bytes) -> Telegram:
    body, mark, given = data.rpartition(b"\n!")
    if not mark:
        raise InvalidError("the telegram is cut short")
    if given := given.strip():
        _check(body + mark, given)
    header, *lines = re.sub(r"\r?\n\(", "(", body.decode("latin-1")).split("\n")
    objects: dict[str, list[str]] = {}
    for line in filter(None, map(str.strip, lines)):
        found = _LINE.fullmatch(line) if line.isascii() else None
        if found and found[1] not in objects:
            objects[found[1]] = found[2][1:-1].split(")(")
        elif not given:  # a CRC vouches for a maker's own odd lines
            raise InvalidError("the telegram has a garbled line, and no CRC")
    if not given and any(code in objects for code in _VERSIONS):
        raise InvalidError("the telegram has lost its CRC")
    return Telegram(header.strip(), bool(given), objects)


def _check(text: bytes, given: bytes) -> None:
    """A capture that has been through an editor has often lost its carriage returns."""
    if not re.fullmatch(rb"[0-9A-Fa-f]{1,4}", given):
        raise InvalidError("the telegram's CRC is garbled")
    if int(given, 16) != arc(text) and int(given, 16) != arc(re.sub(rb"\r*\n", b"\r\n", text)):
        raise InvalidError("the telegram's CRC is wrong")


def amount(text: str) -> Amount:
    if not (found := _AMOUNT.fullmatch(text)):
        raise InvalidError("the telegram has a register that is no number")
    return Amount(Decimal(found[1]), found[2] or "")


def time_of(stamp: str, zone: tzinfo, near: int) -> int | None:
    """None for a placeholder or an unset clock. `near` settles a repeated hour with no letter."""
    if not (found := _STAMP.fullmatch(stamp)):
        return None
    year, month, day, hour, minute, second = map(int, found.groups()[:6])
    try:
        local = datetime(year + (2000 if year < 70 else 1900), month, day, hour, minute, second)  # noqa: DTZ001
    except ValueError:
        return None
    if found[7]:  # W is standard time even in July: Nordic meters keep it all year
        offset = times.standard_offset(local, zone) + timedelta(hours=found[7] == "S")
        time = times.seconds_of(local.replace(tzinfo=UTC) - offset)
    else:
        time = min(times.readings_of(local, zone), key=lambda each: abs(each - near))
    return time if time >= times.OLDEST else None
