"""The JSON in which a collector wraps its frames and reports."""

from collections.abc import Iterable
from typing import Any, TypeVar

import msgspec

from metergate.domain.collector_health import HealthReport
from metergate.domain.downlink import DownlinkCommand, SendOutcome
from metergate.domain.errors import InvalidError, TooLargeError
from metergate.domain.frozen import frozen
from metergate.domain.text import member_named
from metergate.domain.times import iso
from metergate.protocols import json_reader
from metergate.protocols.esm.frames import to_base64

T = TypeVar("T")

MAX_FRAMES = 2000
MAX_COMMANDS = 500


@frozen
class _Report:
    id: str
    outcome: str


@frozen
class _Reports:
    reports: tuple[_Report, ...]


@frozen
class Uplink:
    frames: tuple[str, ...]
    track: bool = False
    max_commands: int | None = None
    """Given only by a collector that will act on the reply's commands."""
    reports: tuple[_Report, ...] | None = None
    health: Any = None

    def health_report(self) -> HealthReport | None:
        """One that cannot be read is passed over: it must not hold up the readings."""
        try:
            return msgspec.convert(self.health, HealthReport)
        except msgspec.ValidationError:
            return None

    def outcomes(self) -> list[tuple[str, SendOutcome]]:
        return _outcomes(self.reports or ())


def read_upload(body: bytes) -> Uplink:
    upload = _read(body, Uplink)
    if len(upload.frames) > MAX_FRAMES:
        raise TooLargeError(f"An upload may hold at most {MAX_FRAMES:,} frames. Send it in parts")
    if upload.max_commands is not None and not 1 <= upload.max_commands <= MAX_COMMANDS:
        raise InvalidError(f"max_commands must be a number from 1 to {MAX_COMMANDS}")
    return upload


def read_reports(body: bytes) -> list[tuple[str, SendOutcome]]:
    return _outcomes(_read(body, _Reports).reports)


def _outcomes(reports: tuple[_Report, ...]) -> list[tuple[str, SendOutcome]]:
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
