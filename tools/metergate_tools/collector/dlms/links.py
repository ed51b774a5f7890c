"""Carrying messages to and from a meter: in the TCP wrapper, or in HDLC frames."""

import struct
import time
from collections import deque
from collections.abc import Callable
from typing import Protocol

from metergate.domain.errors import InvalidError
from metergate_tools.collector.dlms import hdlc
from metergate_tools.collector.dlms.hdlc import FINAL, FrameSplitter, HdlcFrame
from metergate_tools.collector.sources import Stream

MAX_MESSAGE_BYTES = 4_000_000
_TO_METER, _FROM_METER = b"\xe6\xe6\x00", b"\xe6\xe7\x00"
_TRIES = 3


class MessageLink(Protocol):
    def send(self, message: bytes) -> None: ...

    def receive(self) -> bytes: ...

    def close(self) -> None: ...


def _read_by(stream: Stream, deadline: float) -> bytes:
    if (left := deadline - time.monotonic()) > 0 and (data := stream.read(left)):
        return data
    raise TimeoutError("the meter did not answer")


class WrapperLink:
    """IEC 62056-47: a version, two addresses and a length before each message."""

    def __init__(self, stream: Stream, client: int, server: int, seconds: float) -> None:
        self._stream, self._client, self._server, self._seconds = stream, client, server, seconds
        self._buffer = b""

    def send(self, message: bytes) -> None:
        header = struct.pack(">4H", 1, self._client, self._server, len(message))
        self._stream.write(header + message, self._seconds)

    def receive(self) -> bytes:
        deadline = time.monotonic() + self._seconds
        version, source, destination, length = struct.unpack(">4H", self._take(8, deadline))
        if (version, source, destination) != (1, self._server, self._client):
            raise InvalidError("the answer has another wrapper or address")
        return self._take(length, deadline)

    def close(self) -> None:
        self.send(bytes.fromhex("6203800100"))  # a release request
        self._stream.read(1)

    def _take(self, length: int, deadline: float) -> bytes:
        while len(self._buffer) < length:
            self._buffer += _read_by(self._stream, deadline)
        taken, self._buffer = self._buffer[:length], self._buffer[length:]
        return taken


class HdlcLink:
    """One frame at a time, each way. A frame that gets no sound answer is sent again."""

    def __init__(
        self,
        stream: Stream,
        client: bytes,
        server: bytes,
        seconds: float,
        damaged: Callable[[str], None],
    ) -> None:
        self._stream, self._client, self._server = stream, client, server
        self._seconds, self._damaged = seconds, damaged
        self._splitter, self._frames = FrameSplitter(), deque[bytes]()
        self._sent = self._received = 0
        self._last = HdlcFrame(server, client, hdlc.SNRM)
        self._put(self._last)
        answer = self._answer(lambda frame: frame.control in (hdlc.UA, hdlc.DM))
        if answer.control == hdlc.DM:
            raise ConnectionRefusedError("the meter refused the HDLC connection")
        self._longest = hdlc.longest_information(answer.information)

    def send(self, message: bytes) -> None:
        rest = _TO_METER + message
        while rest:
            part, rest = rest[: self._longest], rest[self._longest :]
            control = self._received << 5 | FINAL | self._sent << 1
            self._sent = (self._sent + 1) % 8
            self._put(HdlcFrame(self._server, self._client, control, part, bool(rest)))
            if rest:
                self._answer(lambda frame: frame.control == self._sent << 5 | FINAL | 1)

    def receive(self) -> bytes:
        message = bytearray()
        while len(message) < MAX_MESSAGE_BYTES:
            frame = self._answer(lambda frame: frame.control & 15 == self._received << 1)
            self._received = (self._received + 1) % 8
            message += frame.information
            if not frame.is_segment:
                return bytes(message).removeprefix(_FROM_METER)
            if not frame.information:
                break
            if frame.control & FINAL:
                self._put(self._ready())
        raise InvalidError("the answer has no end")

    def close(self) -> None:
        self._put(HdlcFrame(self._server, self._client, hdlc.DISC))
        self._stream.read(1)

    def _ready(self) -> HdlcFrame:
        return HdlcFrame(self._server, self._client, self._received << 5 | FINAL | 1)

    def _put(self, frame: HdlcFrame) -> None:
        self._last = frame
        self._stream.write(frame.encoded(), self._seconds)

    def _answer(self, is_awaited: Callable[[HdlcFrame], bool]) -> HdlcFrame:
        """After a silence the meter is polled. If it has nothing to repeat, we repeat ours.

        That is harmless even if it had ours, since it tells a repeat by the frame's number.
        """
        sent = self._last
        for tries_left in reversed(range(_TRIES)):
            deadline = time.monotonic() + self._seconds / _TRIES
            may_repeat = not sent.control & 1
            try:
                while not is_awaited(frame := self._next(deadline)):
                    if frame.control == hdlc.DM:
                        raise ConnectionResetError("the meter dropped the HDLC connection")
                    if may_repeat and frame.control & 15 == 1:
                        self._put(sent)
                        may_repeat = False
            except TimeoutError:
                if tries_left:
                    self._put(sent if sent.control == hdlc.SNRM else self._ready())
            else:
                return frame
        raise TimeoutError("the meter did not answer")

    def _next(self, deadline: float) -> HdlcFrame:
        """The next frame for us. An echo of our own, or another meter's, is passed over."""
        while True:
            while not self._frames:
                self._frames += self._splitter.split(_read_by(self._stream, deadline))
            try:
                frame = hdlc.read_frame(self._frames.popleft())
            except InvalidError as error:
                self._damaged(str(error))
                continue
            if frame.destination == self._client and _same(frame.source, self._server):
                return frame


def _same(source: bytes, server: bytes) -> bool:
    """A meter that is called by its logical address alone may answer with its physical one too."""
    return source == server or len(server) == 1
