"""An association with one meter, and the GET and ACTION services within it."""

import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from metergate.domain.errors import InvalidError
from metergate_tools.collector.dlms import axdr
from metergate_tools.collector.dlms.axdr import Cursor, Value, sized
from metergate_tools.collector.dlms.links import MAX_MESSAGE_BYTES, MessageLink
from metergate_tools.collector.dlms.security import MeterKeys

_GET, _GET_ANSWER, _ACTION, _ACTION_ANSWER = 0xC0, 0xC4, 0xC3, 0xC7
_CIPHERED = 8
"""Added to a service's tag."""
GENERAL_CIPHERED, _GENERAL_BLOCK = 0xDB, 0xE0
_FAULTS = (0x0E, 0xD8)
_DLMS = bytes.fromhex("6085740508")
_INITIATE = bytes.fromhex("01 000000 06 5f1f0400 001015 ffff")
"""Version 6. GET with blocks and selective access, and ACTION. Messages of any size."""
_LOW, _GMAC = 1, 5
_RESULTS = {
    1: "a hardware fault",
    2: "a temporary failure",
    3: "access is denied",
    4: "there is no such object",
    9: "the object is of another class",
    11: "the object is unavailable",
    12: "the type does not match",
    13: "it is outside this client's scope",
}
_DIAGNOSES = {
    2: "it wants another kind of ciphering",
    3: "it does not know our system title",
    11: "it does not know this kind of security",
    12: "it wants a password or keys",
    13: "the password or keys are wrong",
    14: "it wants a password or keys",
}


class MeterRefusedError(Exception):
    """The meter understood, and said no."""


class AccessError(MeterRefusedError):
    """It refused one attribute or method. The association goes on."""

    def __init__(self, what: "CosemObject", result: int) -> None:
        super().__init__(f"the meter refused {what}: {_RESULTS.get(result, f'result {result}')}")
        self.is_absent = result in (3, 4, 9, 11, 13, 250)
        """This client will not get it by asking again."""


class CosemObject(NamedTuple):
    class_id: int
    obis: bytes

    @classmethod
    def named(cls, class_id: int, obis: str) -> "CosemObject":
        return cls(class_id, bytes(map(int, obis.split("."))))

    def __str__(self) -> str:
        return ".".join(map(str, self.obis))

    def member(self, number: int) -> bytes:
        return self.class_id.to_bytes(2) + self.obis + bytes([number])


@dataclass(frozen=True, slots=True)
class Ciphering:
    keys: MeterKeys
    title: bytes
    counters: Iterator[int]
    association: CosemObject

    def seal(self, tag: int, message: bytes) -> bytes:
        return bytes([tag]) + sized(self.keys.seal(self.title, next(self.counters), message))


class Association:
    """With `ciphering` and no password, both sides prove their keys: high-level security."""

    def __init__(
        self, link: MessageLink, password: bytes | None = None, ciphering: Ciphering | None = None
    ) -> None:
        self._link, self._ciphering = link, ciphering
        self._invocation, self._meter_counter = 0, -1
        challenge = secrets.token_bytes(16) if ciphering and not password else None
        link.send(_request(password, challenge, ciphering))
        fields = read_acceptance(link.receive())
        self._meter_title = fields.get(0xA4, b"")[2:]
        if ciphering and challenge:
            self._prove(ciphering, challenge, fields.get(0xAA, b"")[2:])

    def get(self, target: CosemObject, attribute: int, selection: bytes = b"") -> Value:
        selector = b"\x01" + selection if selection else b"\x00"
        answer, kind = self._call(_GET, 1, target.member(attribute) + selector)
        if kind == 1:
            _require_data(answer, target)
            return answer.value()
        data, number = bytearray(), 0
        while kind == 2 and len(data) < MAX_MESSAGE_BYTES:
            is_last, number = answer.byte(), number + 1
            if answer.number(4) != number and answer.left > 2:
                raise InvalidError("the meter's blocks are out of order")
            _require_data(answer, target)
            data += (block := answer.sized())
            if is_last:
                return axdr.decode(bytes(data))
            if not block:
                break
            answer, kind = self._call(_GET, 2, number.to_bytes(4))
        raise InvalidError("the meter's blocks have no end")

    def action(self, target: CosemObject, method: int, argument: bytes) -> Value:
        answer, _ = self._call(_ACTION, 1, target.member(method) + b"\x01" + argument)
        if result := answer.byte():
            raise AccessError(target, result)
        return answer.value() if answer.left > 2 and answer.take(2) == b"\x01\x00" else None

    def _prove(self, ciphering: Ciphering, ours: bytes, theirs: bytes) -> None:
        proof = ciphering.keys.sign(ciphering.title, next(ciphering.counters), theirs)
        try:
            reply = self.action(ciphering.association, 1, axdr.octets(proof))
        except AccessError as error:
            raise MeterRefusedError(f"{error}. Check auth_key and association") from None
        if not (
            isinstance(reply, bytes) and len(reply) == len(proof) and len(self._meter_title) == 8
        ):
            raise InvalidError("the meter did not prove that it has the keys")
        expected = ciphering.keys.sign(self._meter_title, int.from_bytes(reply[1:5]), ours)
        if not secrets.compare_digest(reply, expected):
            raise InvalidError("the meter did not prove that it has the keys")

    def _call(self, service: int, kind: int, body: bytes) -> tuple[Cursor, int]:
        """The answer after its header, and its kind. Each request has another invoke id than the
        last, so that an answer which comes twice is not taken for the next one's."""
        if kind == 1:
            self._invocation = self._invocation % 15 + 1
        request = bytes([service, kind, 0xC0 | self._invocation]) + body
        self._link.send(
            self._ciphering.seal(service + _CIPHERED, request) if self._ciphering else request
        )
        answer = Cursor(self._deciphered(self._whole_message()))
        tag, kind, invocation = answer.take(3)
        if tag in _FAULTS:
            raise MeterRefusedError(
                f"the meter refused the request ({tag:02x} {kind:02x} {invocation:02x})"
            )
        if (
            tag != (_GET_ANSWER if service == _GET else _ACTION_ANSWER)
            or invocation & 15 != self._invocation
        ):
            raise InvalidError("the meter answered another request")
        return answer, kind

    def _whole_message(self) -> bytes:
        """Some meters use general block transfer for a long answer, asked or not."""
        message, data, number = self._link.receive(), bytearray(), 0
        while message[:1] == bytes([_GENERAL_BLOCK]) and len(data) < MAX_MESSAGE_BYTES:
            block, number = Cursor(message[1:]), number + 1
            control, given, _ = block.byte(), block.number(2), block.number(2)
            if given != number:
                raise InvalidError("the meter's blocks are out of order")
            data += block.sized()
            if control & 0x80:
                return bytes(data)
            if not control & 0x40:  # it waits for an acknowledgement
                self._link.send(bytes([_GENERAL_BLOCK, 0x81]) + number.to_bytes(2) * 2 + b"\x00")
            message = self._link.receive()
        return message

    def _deciphered(self, message: bytes) -> bytes:
        cursor = Cursor(message)
        if (tag := cursor.byte()) in _FAULTS or not self._ciphering:
            return message
        if tag == GENERAL_CIPHERED:
            cursor.sized()
        elif tag - _CIPHERED not in (_GET_ANSWER, _ACTION_ANSWER):
            raise InvalidError("the meter's answer is not ciphered")
        counter, plain = self._ciphering.keys.open(self._meter_title, cursor.sized())
        if counter <= self._meter_counter:
            raise InvalidError("the meter's answer is a repeat of an earlier one")
        self._meter_counter = counter
        return plain


def _require_data(answer: Cursor, target: CosemObject) -> None:
    if answer.byte():
        raise AccessError(target, answer.byte())


def _field(tag: int, content: bytes) -> bytes:
    return bytes([tag]) + sized(content)


def _request(password: bytes | None, challenge: bytes | None, ciphering: Ciphering | None) -> bytes:
    fields = [_field(0xA1, _field(0x06, _DLMS + bytes([1, 3 if ciphering else 1])))]
    if ciphering:
        fields.append(_field(0xA6, _field(0x04, ciphering.title)))
    if secret := password or challenge:
        fields.append(_field(0x8A, b"\x07\x80"))
        fields.append(_field(0x8B, _DLMS + bytes([2, _LOW if password else _GMAC])))
        fields.append(_field(0xAC, _field(0x80, secret)))
    initiate = ciphering.seal(0x21, _INITIATE) if ciphering else _INITIATE
    return _field(0x60, b"".join([*fields, _field(0xBE, _field(0x04, initiate))]))


def read_acceptance(message: bytes) -> dict[int, bytes]:
    """The fields of an association response, by tag. A refusal may lack most of them."""
    outer, fields = Cursor(message), {}
    if (tag := outer.byte()) in _FAULTS:
        raise MeterRefusedError("the meter refused the association: check client and the keys")
    if tag != 0x61:
        raise InvalidError("the meter's answer is no association response")
    inner = Cursor(outer.sized())
    while inner.left:
        tag = inner.byte()
        fields[tag] = inner.sized()
    if fields.get(0xA2) != b"\x02\x01\x00":
        why = _DIAGNOSES.get(
            int.from_bytes(fields.get(0xA3, b"")[-1:]), "check client, and its password or keys"
        )
        raise MeterRefusedError(f"the meter refused the association: {why}")
    return fields
