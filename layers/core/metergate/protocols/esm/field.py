"""The JSON in which a collector wraps its frames and reports."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

import msgspec

from metergate.domain.downlink import DownlinkCommand, SendOutcome
from metergate.domain.errors import InvalidError, TooLargeError
from metergate.domain.text import member_named
from metergate.domain.times import iso
from metergate.protocols import json_reader
from metergate.protocols.esm.frames import to_base64

T = TypeVar("T")

MAX_FRAMES = 2000
MAX_COMMANDS = 500


@dataclass(frozen=True, slots=True)
class Uplink:
    frames: tuple[str, ...]
    track: bool = False


@dataclass(frozen=True, slots=True)
class _Report:
    id: str
    outcome: str


@dataclass(frozen=True, slots=True)
class _Reports:
    reports: tuple[_Report, ...]


def read_upload(body: bytes) -> Uplink:
    upload = _read(body, Uplink)
    if len(upload.frames) > MAX_FRAMES:
        raise TooLargeError(f"An upload may hold at most {MAX_FRAMES:,} frames. Send it in parts")
    return upload


def read_reports(body: bytes) -> list[tuple[str, SendOutcome]]:
    reports = _read(body, _Reports).reports
    if len(reports) > MAX_COMMANDS:
        raise TooLargeError(f"A call may hold at most {MAX_COMMANDS} reports. Send it in parts")
    return [
        (r.id.strip().lower(), member_named(SendOutcome, "outcome", r.outcome)) for r in reports
    ]


def write_commands(commands: Iterable[DownlinkCommand]) -> list[dict[str, object]]:
    return [
        {
            "id": command.id,
            "transponder": command.transponder,
            "priority": command.priority,
            "expires_at": iso(command.expires_at),
            "frame": to_base64(command.frame),
        }
        for command in commands
    ]


def _read(body: bytes, shape: type[T]) -> T:
    try:
        return msgspec.convert(json_reader.parse(body), shape)
    except msgspec.ValidationError as error:
        raise InvalidError(f"The body has the wrong shape: {error}") from None
