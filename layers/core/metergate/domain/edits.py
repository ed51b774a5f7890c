"""Edits: an operator's word on a reading, which outranks whatever the devices sent."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from metergate.domain.devices import Assignment
from metergate.domain.errors import InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.numbers import plain
from metergate.domain.readings import (
    BACKWARDS,
    EDITED,
    JUMP,
    UNLIKELY,
    VERIFIED,
    VOIDED,
    Reading,
    Series,
    Status,
)
from metergate.domain.text import shown

MAX_REASON_LENGTH = 500

_OUT_OF_STEP = {
    BACKWARDS: "is lower than the read before it",
    JUMP: "is higher than the service can have carried",
    UNLIKELY: "is far higher than the reads around it suggest",
}


@frozen
class EditRequest:
    """What an operator asks for, still unchecked."""

    quantity: str
    time: str
    value: str | None
    """None voids the reading."""
    reason: str
    unit: str | None = None
    seconds: int | None = None
    """These two choose, where one time has the quantity in several units or lengths."""


@frozen
class Edit:
    tenant: str
    meter_no: str
    number: int
    """Counted for each meter, from 1. Of two edits of one reading the later holds."""
    reading: Reading
    previous: Decimal | None
    """The value that was shown before."""
    reason: str
    made_by: str
    made_at: datetime
    source: Assignment | None = None
    """That of the reading which it corrects, if a device sent one."""
    undone_by: str | None = None
    undone_at: datetime | None = None

    def holds(self, sources: Sequence[Assignment]) -> bool:
        """It lapses if late paperwork gives its reading to another meter."""
        folders = {(each.device.kind, each.folder) for each in sources_at(sources, self.reading)}
        is_ours = self.source is None or (self.source.device.kind, self.source.folder) in folders
        return is_ours and self.undone_at is None


def sources_at(sources: Iterable[Assignment], reading: Reading) -> list[Assignment]:
    return [each for each in sources if each.window.after <= reading.time <= each.window.until]


def in_force(edits: Iterable[Edit], sources: Sequence[Assignment]) -> list[Reading]:
    holding = sorted((each for each in edits if each.holds(sources)), key=lambda each: each.number)
    readings = (each.reading for each in holding)
    return list({(r.position, r.unit, r.seconds): r for r in readings}.values())


def edited(reading: Reading, value: str | None) -> Reading:
    """The reading with another value, or voided."""
    number = None if value is None else _checked_value(reading, value)
    flags: tuple[str, ...] = (VOIDED if number is None else EDITED,)
    if number is not None and number == reading.value and reading.flags:
        flags = (EDITED, VERIFIED)
    return replace(reading, value=number, status=Status.RECEIVED, flags=flags, rivals=())


def typing_doubt(reading: Reading) -> str | None:
    """Why a resolved register that a person typed in looks like a slip."""
    doubts = (why for flag, why in _OUT_OF_STEP.items() if flag in reading.flags)
    return next(doubts, None) if reading.is_typed else None


def _checked_value(reading: Reading, text: str) -> Decimal:
    number = r"[+-]?(\d{1,20}(\.\d{0,12})?|\.\d{1,12})([eE][+-]?0?\d)?"
    if not re.fullmatch(number, text.strip(), re.ASCII):
        raise InvalidError(f"value {shown(text)} must be a number such as 41300.5, with no commas")
    is_counted = reading.series in (Series.REGISTER, Series.INTERVAL)
    if Decimal(text) < 0 and is_counted and not reading.register.startswith("net_"):
        raise InvalidError(f"value {shown(text)} is negative, and {reading.quantity} cannot be")
    return Decimal(plain(Decimal(text)))
