"""A small DLMS meter on a loopback port, with the quirks that the independent simulator lacks."""

import socketserver
import struct
import threading
from datetime import UTC, datetime, timedelta

from metergate_tools.collector import times

CLOCK, STATUS, ENERGY = (8, "0.0.1.0.0.255"), (1, "0.0.96.10.1.255"), (3, "1.0.1.8.0.255")
PROFILE, LOG, RELAY = "1.0.99.1.0.255", "0.0.99.98.0.255", "0.0.96.3.10.255"
ACCEPTED = bytes.fromhex("6117a109060760857405080101a203020100a305a103020100")


def encoded(value):
    match value:
        case None:
            return b"\x00"
        case bool():
            return bytes([3, value])
        case int():
            return b"\x14" + value.to_bytes(8, signed=True)
        case bytes():
            return bytes([9, len(value)]) + value
    return b"\x01\x82" + len(value).to_bytes(2) + b"".join(map(encoded, value))


def stamp(time, deviation=-60):
    """A wall clock that is an hour ahead of UTC."""
    at = datetime.fromtimestamp(time, UTC) + timedelta(hours=1)
    return struct.pack(">H7BhB", *at.timetuple()[:3], 255, *at.timetuple()[3:6], 0, deviation, 255)


def columns(*objects):
    return [[kind, bytes(map(int, obis.split("."))), 2, 0] for kind, obis in objects]


class LoopbackMeter(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Connection)
        self.entry = {
            "driver": "dlms",
            "source": f"tcp://127.0.0.1:{self.server_address[1]}",
            "framing": "wrapper",
        }
        self.rows, self.events, self.ranges, self.actions = [], [], [], []
        self.drift, self.hangs, self.refuses_deviation, self.general_blocks = 0, False, False, False
        self.values = {
            ("0.0.96.1.0.255", 2): b"SERIAL1",
            (ENERGY[1], 2): 900_000,
            (ENERGY[1], 3): [0, 30],
            (PROFILE, 3): columns(STATUS, CLOCK, ENERGY),
            (PROFILE, 4): 900,
            (LOG, 3): columns(CLOCK, (1, "0.0.96.11.0.255")),
            (RELAY, 2): True,
            (RELAY, 3): 1,
            (RELAY, 4): 2,
        }
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def answer(self, request):
        if request[0] in (0x60, 0x62):
            return ACCEPTED if request[0] == 0x60 else b"\x63\x00"
        obis, member = ".".join(map(str, request[5:11])), request[11]
        if request[0] == 0xC3:
            self.actions.append(member)
            is_armed = member == 2 and self.values[RELAY, 4] == 1
            self.values |= {
                (RELAY, 2): member == 2 and not is_armed,
                (RELAY, 3): 2 if is_armed else member - 1,
            }
            return bytes([0xC7, 1, request[2], 0, 0])
        head, value = bytes([0xC4, 1, request[2]]), self.values.get((obis, member))
        if (obis, member) == (CLOCK[1], 2):
            value = stamp(times.now() + self.drift)
        elif obis in (PROFILE, LOG) and member == 2:
            ends = [struct.unpack(">H7BhB", request[at : at + 12]) for at in (36, 50)]
            if self.refuses_deviation and ends[0][8] != -0x8000:
                return head + b"\x01\x0c"
            first, last = (datetime(*e[:3], *e[4:7], tzinfo=UTC).timestamp() - 3600 for e in ends)
            self.ranges += [(first, last)] * (obis == PROFILE)
            value = [
                row
                for at, row in (self.rows if obis == PROFILE else self.events)
                if first <= at <= last
            ]
        return head + (b"\x01\x04" if value is None else b"\x00" + encoded(value))

    def record(self, time, *values, status=0):
        self.rows.append((time, [status, stamp(time), *values]))


class _Connection(socketserver.StreamRequestHandler):
    def handle(self):
        while len(header := self.rfile.read(8)) == 8:
            _, client, server, length = struct.unpack(">4H", header)
            request = self.rfile.read(length)
            if self.server.hangs:
                continue
            parts = [self.server.answer(request)]
            if self.server.general_blocks and len(parts[0]) > 100:
                chunks = [parts[0][at : at + 100] for at in range(0, len(parts[0]), 100)]
                parts = [
                    bytes([0xE0, 0x81 if n == len(chunks) else 0x41, 0, n, 0, 0, len(chunk)])
                    + chunk
                    for n, chunk in enumerate(chunks, 1)
                ]
            self.wfile.write(
                b"".join(struct.pack(">4H", 1, server, client, len(p)) + p for p in parts)
            )
