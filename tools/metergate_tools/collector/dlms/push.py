"""Meters that push their registers unasked, as on a Nordic HAN port: HDLC data notifications."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from metergate.domain.errors import InvalidError
from metergate.domain.esm.messages import Ability, Register, RegisterRead
from metergate.domain.meters import ServiceType
from metergate_tools.collector import times
from metergate_tools.collector.dlms.axdr import CosemTime, Cursor, Value
from metergate_tools.collector.dlms.client import GENERAL_CIPHERED
from metergate_tools.collector.dlms.hdlc import FrameSplitter, read_frame
from metergate_tools.collector.dlms.objects import CLOCK, SERIAL
from metergate_tools.collector.dlms.options import DlmsOptions
from metergate_tools.collector.dlms.profiles import Quantity
from metergate_tools.collector.dlms.security import MeterKeys
from metergate_tools.collector.recorder import Recorder, serial_text
from metergate_tools.collector.registers import mark_boundary, with_totals
from metergate_tools.collector.workers import Reception

_NOTIFICATION = 0x0F
_LONGEST = 65_536


class PushedData(NamedTuple):
    stamp: CosemTime | None
    body: Value

    def labelled(self) -> dict[bytes, list[Value]]:
        """What follows each OBIS code. A list that goes by position alone gives nothing."""
        return dict(_labelled(self.body))

    def registers(self) -> tuple[Register, ...]:
        found = {}
        for obis, rest in self.labelled().items():
            quantity = Quantity.of(obis, rest[1]) if len(rest) == 2 and obis[3] == 8 else None
            if quantity:
                found[quantity.measure.name, quantity.tier] = quantity.register(rest[0])
        return with_totals([*found.values()])


def _labelled(value: Value) -> Iterator[tuple[bytes, list[Value]]]:
    match value:
        case [bytes(obis), *rest] if len(obis) == 6 and 1 <= len(rest) <= 2:
            yield obis, rest
        case list():
            for each in value:
                yield from _labelled(each)


def read_notification(information: bytes, keys: MeterKeys | None = None) -> PushedData:
    cursor = Cursor(information[3:])
    if information[3:4] == bytes([GENERAL_CIPHERED]):
        if keys is None:
            raise InvalidError("the meter's data is ciphered: set key and auth_key")
        cursor.byte()
        cursor = Cursor(keys.open(cursor.sized(), cursor.sized())[1])
    elif keys:
        raise InvalidError("the meter's data is not ciphered, and keys are set")
    if cursor.take(5)[0] != _NOTIFICATION:
        raise InvalidError("the frame holds no data notification")
    length = cursor.byte()
    stamp = cursor.sized() if length == 9 else cursor.take(length)  # Kaifa adds a type's tag
    return PushedData(CosemTime.read(stamp), cursor.value())


class PushDecoder:
    def __init__(self, recorder: Recorder, options: DlmsOptions) -> None:
        self._recorder, self._options, self._message = recorder, options, b""
        self.split = FrameSplitter().split
        recorder.configure("push")

    def take(self, record: bytes, reception: Reception) -> None:
        message, self._message = self._message, b""
        try:
            frame = read_frame(record)
            if frame.is_segment and len(message) < _LONGEST:
                self._message = message + frame.information
            else:
                self._take(
                    read_notification(message + frame.information, self._options.keys), reception
                )
        except InvalidError:
            self._recorder.health.damaged += 1
            raise

    def release(self, *, at_once: bool) -> None:
        """Nothing waits: each frame has its checksum."""

    def _take(self, data: PushedData, reception: Reception) -> None:
        recorder, labelled, stamped = self._recorder, data.labelled(), None
        with suppress(InvalidError):  # with no zone, the time that it was heard is nearly as good
            if stamp := data.stamp or CosemTime.read(labelled.get(CLOCK.obis, [None])[0]):
                stamped = self._options.time_rules.instant(stamp, after=reception.time - 1800)
        stamped = stamped if stamped and times.is_believable(stamped) else None
        time = stamped or reception.time
        recorder.heard(time)
        if not (registers := data.registers()) or time < recorder.taken_at:
            return
        serial = labelled.get(SERIAL.obis, [b""])[0]
        recorder.identify(
            serial_text(serial if isinstance(serial, bytes) else str(serial).encode())
        )
        recorder.announce(ServiceType.ELECTRIC, Ability.BACKFILL | Ability.POWER_PING, time)
        read, is_timed = (
            RegisterRead(times.moment(time), registers),
            bool(stamped) or reception.is_live,
        )
        if is_timed:
            mark_boundary(recorder, read)
        recorder.sample(read, hold=not is_timed)
