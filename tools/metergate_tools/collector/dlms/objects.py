"""The COSEM objects that the collector uses, read through an open association."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from metergate.domain.errors import InvalidError
from metergate.domain.esm.measures import Source
from metergate.domain.esm.messages import Register, RegisterRead, RelayState
from metergate_tools.collector import times
from metergate_tools.collector.dlms import axdr
from metergate_tools.collector.dlms.axdr import CosemTime, Value
from metergate_tools.collector.dlms.client import AccessError, Association, CosemObject
from metergate_tools.collector.dlms.options import DlmsOptions
from metergate_tools.collector.dlms.profiles import (
    CLOCK_CLASS,
    CaptureObject,
    LoadProfile,
    ProfileEntry,
    Quantity,
    StampedRow,
    counted,
    read_scaler,
    stamped_rows,
)
from metergate_tools.collector.recorder import serial_text
from metergate_tools.collector.registers import measure_of, with_totals

CLOCK = CosemObject.named(CLOCK_CLASS, "0.0.1.0.0.255")
SERIAL = CosemObject.named(1, "0.0.96.1.0.255")
RELAY = CosemObject.named(70, "0.0.96.3.10.255")
_PEAK = CosemObject.named(4, "1.0.1.6.0.255")
_MOST_TARIFFS = 8
_READY_FOR_RECONNECTION = 2
_MODES_THAT_ARM = (1, 3, 5)
_TRUSTED_DRIFT = 300


class CosemMeter:
    def __init__(
        self, association: Association, options: DlmsOptions, damaged: Callable[[str], None]
    ) -> None:
        self._association, self._options, self._damaged = association, options, damaged
        self._rules = options.time_rules

    def _optional(self, target: CosemObject, attribute: int) -> Value:
        """None if the meter lacks it. A passing failure is raised, or it would pass for that."""
        try:
            return self._association.get(target, attribute)
        except AccessError as error:
            if error.is_absent:
                return None
            raise

    def serial(self) -> str | None:
        value = self._optional(SERIAL, 2)
        return (
            serial_text(value if isinstance(value, bytes) else str(value).encode())
            if value
            else None
        )

    # The clock

    @cached_property
    def _clock(self) -> tuple[CosemTime, int] | None:
        stamp = CosemTime.read(self._optional(CLOCK, 2))
        return (stamp, times.now()) if stamp else None

    def drift(self) -> int | None:
        """Seconds by which its clock is ahead of the box's."""
        if self._clock is None:
            return None
        stamp, read_at = self._clock
        return self._rules.instant(stamp, after=read_at - 1800) - read_at

    def _now(self) -> int:
        """By its own clock if that is nearly right, so that reads agree with the profile."""
        with suppress(InvalidError):
            if (drift := self.drift()) is not None and abs(drift) <= _TRUSTED_DRIFT:
                return times.now() + drift
        return times.now()

    # Registers

    def read(self) -> RegisterRead | None:
        time, registers = self._now(), []
        for quantity in (1, 2, 3, 4):
            for tier in range(_MOST_TARIFFS + 1 if quantity < 3 else 1):
                if found := self._register(CosemObject(3, bytes([1, 0, quantity, 8, tier, 255]))):
                    registers.append(found)
                elif tier:
                    break
        everything = (*with_totals(registers), *self._peak(time))
        return RegisterRead(times.moment(time), everything) if registers else None

    def _register(self, target: CosemObject) -> Register | None:
        scaler = self._optional(target, 3)
        quantity = Quantity.of(target.obis, scaler) if scaler else None
        value = self._optional(target, 2) if quantity else None
        return quantity.register(value) if quantity and value is not None else None

    def _peak(self, now: int) -> list[Register]:
        with suppress(AccessError, InvalidError):
            scale, unit = read_scaler(self._optional(_PEAK, 3))
            peak = counted(
                measure_of(Source.PEAK_DEMAND, "kW", scale), self._association.get(_PEAK, 2)
            )
            stamp = CosemTime.read(self._optional(_PEAK, 5))
            if unit == 27 and stamp and times.OLDEST < (time := self._rules.instant(stamp)) <= now:
                return [replace(peak, peak_at=times.moment(time))]
        return []

    # Profiles

    def load_profile(self) -> LoadProfile | None:
        """Scalers are those of each column's own object: the buffer has none."""
        target = self._options.profile
        if not (columns := self._columns(target)):
            return None
        period, quantities = self._optional(target, 4), {}
        period = period if type(period) is int and period > 0 else 0
        for number, column in enumerate(columns):
            if column.is_energy:
                scaler = self._association.get(
                    column.target, 4 if column.target.class_id == 5 else 3
                )
                if quantity := Quantity.of(column.target.obis, scaler, period):
                    quantities[number] = quantity
        if not quantities:
            raise InvalidError(f"the profile {target} has no column of electrical energy")
        statuses = [n for n, each in enumerate(columns) if each.is_status]
        status = statuses[0] if statuses and self._options.has_status_bits else None
        return LoadProfile(columns, quantities, period, status)

    def entries(self, profile: LoadProfile, first: int, last: int) -> list[ProfileEntry]:
        found: list[ProfileEntry] = []
        for row in self._rows(self._options.profile, profile.columns, profile.period, first, last):
            try:
                found.append(profile.entry(row, found[-1].status if found else 0))
            except InvalidError as error:
                self._damaged(str(error))
        return found

    def events(self, first: int, last: int) -> list[tuple[int, int]]:
        """The time and the maker's code of each."""
        columns = self._columns(self._options.event_log)
        codes = [n for n, each in enumerate(columns) if each.target.obis[2:4] == bytes([96, 11])]
        codes += [n for n, each in enumerate(columns) if each.target.class_id != CLOCK_CLASS]
        rows = self._rows(self._options.event_log, columns, 0, first, last) if codes else []
        return [
            (row.time, code)
            for row in rows
            if isinstance(code := row.values[codes[0]], int) and code < 2**64
        ]

    def _columns(self, profile: CosemObject) -> tuple[CaptureObject, ...]:
        listed = self._optional(profile, 3)
        return tuple(map(_capture_object, listed)) if isinstance(listed, list) else ()

    def _rows(
        self,
        profile: CosemObject,
        columns: Sequence[CaptureObject],
        period: int,
        first: int,
        last: int,
    ) -> list[StampedRow]:
        clocks = [n for n, each in enumerate(columns) if each.target.class_id == CLOCK_CLASS]
        if not clocks:
            raise InvalidError(f"the profile {profile} has no clock column")
        buffer = self._range(profile, columns[clocks[0]], first, last)
        rows = [*stamped_rows(buffer, len(columns), clocks[0], period, self._rules)]
        for _ in range(rows.count(None)):
            self._damaged(f"a row of {profile} has no usable time")
        return [row for row in rows if row and first <= row.time <= last]

    def _range(self, profile: CosemObject, clock: CaptureObject, first: int, last: int) -> Value:
        """Some meters refuse a range with a deviation, some one without, and some any range.

        Many compare wall-clock times, so the range is wider by the hour that summer time moves.
        """
        if self._clock:
            model, (target, attribute, element) = self._clock[0], clock
            column = axdr.structure(
                b"\x12" + target.class_id.to_bytes(2),
                axdr.octets(target.obis),
                bytes([0x0F, attribute]),
                b"\x12" + element.to_bytes(2),
            )
            for with_deviation in (model.deviation is not None, model.deviation is None):
                ends = (
                    self._rules.stamp(time, model, with_deviation=with_deviation).encoded()
                    for time in (first - 3600, last + 3600)
                )
                with suppress(AccessError):
                    return self._association.get(
                        profile, 2, b"\x01" + axdr.structure(column, *ends, b"\x01\x00")
                    )
        return self._association.get(profile, 2)

    # The relay

    def relay(self) -> RelayState | None:
        """None if it has none."""
        if (is_closed := self._optional(RELAY, 2)) is None:
            return None
        if is_closed:
            return RelayState.CONNECTED
        is_armed = self._optional(RELAY, 3) == _READY_FOR_RECONNECTION
        return RelayState.ARMED if is_armed else RelayState.DISCONNECTED

    def can_arm(self) -> bool:
        """There is one method to reconnect. The control mode says whether it arms or closes."""
        return self._optional(RELAY, 4) in _MODES_THAT_ARM

    def switch(self, *, on: bool) -> None:
        self._association.action(RELAY, 2 if on else 1, b"\x0f\x00")


def _capture_object(value: Value) -> CaptureObject:
    match value:
        case [int(class_id), bytes(obis), int(attribute), int(element)] if (
            len(obis) == 6
            and 0 <= attribute < 128
            and 0 <= min(class_id, element) <= max(class_id, element) < 2**16
        ):
            return CaptureObject(CosemObject(class_id, obis), attribute, element)
    raise InvalidError("the profile's capture objects cannot be read")
