"""The edge collector in this process, made-up meters' output, and a head-end that only records."""

import base64
import binascii
import json
from datetime import UTC, datetime, timedelta, timezone
from fractions import Fraction

import httpx

from metergate.domain.esm import messages as m
from metergate.domain.esm.metadata import Metadata
from metergate.protocols.esm.frames import decode, encode
from metergate.protocols.esm.payload import read_samples
from metergate_tools.collector import times
from metergate_tools.collector.config import read_config
from metergate_tools.collector.spool import Spool
from metergate_tools.collector.station import Station
from metergate_tools.collector.uplink import FieldClient
from metergate_tools.collector.workers import Reception, Shift

T0 = int(datetime(2026, 2, 27, tzinfo=UTC).timestamp())
P1 = {"driver": "p1", "source": "file://heard"}
ERT = {"driver": "ert", "source": "file://heard", "id": 1234, "unit": "kWh", "scale": "0.01"}


def write_config(folder, *meters, url="http://127.0.0.1:1", **top):
    """The meters are M1, M2 and so on, with transponders from 4711."""

    def lines(table):
        return [
            f"{key} = {json.dumps(value, separators=(', ', ' = '))}" for key, value in table.items()
        ]

    text = lines({"url": url, "spool": "spool", **top})
    for number, meter in enumerate(meters):
        named = {"meter_no": f"M{number + 1}", "transponder": 4711 + number}
        text += ["", "[[meter]]", *lines(named | meter)]
    (path := folder / "collector.toml").write_text("\n".join(text))
    return path


class RecordingHeadEnd:
    """The uplink route. It keeps every frame, and hands out the commands that a test queues."""

    def __init__(self):
        self.frames, self.commands, self.reports, self.health = [], [], [], None
        self.status, self.poll_seconds = 202, 1

    def __call__(self, request):
        return httpx.Response(self.status, json=self.reply(json.loads(request.content)))

    def reply(self, body):
        if self.status != 202:
            return {"error": "away"}
        self.frames += [decode(base64.b64decode(each)) for each in body["frames"]]
        self.reports += body["reports"]
        self.health = body.get("health", self.health)
        commands, self.commands = self.commands, []
        return {
            "accepted": len(body["frames"]),
            "commands": commands,
            "next_poll_seconds": self.poll_seconds,
        }

    def ask(self, request, transponder=4711):
        identity = len(self.reports) + len(self.commands) + 1
        frame = encode(m.Frame(transponder, times.moment(times.now()), request, identity))
        command = {"id": f"{identity:016x}", "frame": base64.b64encode(frame).decode()}
        self.commands.append(command | {"expires_at": "2099-01-01T00:00:00Z"})
        return identity

    def of(self, kind, transponder=4711, request=None):
        found = [
            f
            for f in self.frames
            if f.transponder == transponder and request in (None, f.request_id)
        ]
        return [f.message for f in found if isinstance(f.message, kind)]

    def reads(self, transponder=4711, quantity="delivered_kwh"):
        """(time, value) of each register read."""
        found = (r for read in self.of(m.RegisterRead, transponder) for r in read.readings())
        return [
            (int(r.time.timestamp()), Fraction(r.value)) for r in found if r.quantity == quantity
        ]

    def samples(self, transponder=4711, request=0):
        versions = {each.changed_at: each for each in self.of(Metadata, transponder)}
        for esm in self.of(m.Supervisory, transponder, request):
            metadata = versions[esm.changed_at]
            first = int(esm.end.timestamp()) - (esm.count - 1) * metadata.seconds
            yield first, metadata, read_samples(esm, metadata)

    def intervals(self, transponder=4711, request=0):
        """(end, count) of the first channel, as often as each was sent."""
        return [
            (first + index * metadata.seconds, count)
            for first, metadata, samples in self.samples(transponder, request)
            for index, count in enumerate(samples.intervals[1])
        ]

    def statuses(self):
        return {
            first + index * metadata.seconds: (status.common, status.channels.get(1, 0))
            for first, metadata, samples in self.samples()
            for index, status in samples.statuses.items()
        }


class Box:
    """A collector's folder. Each run starts afresh from the spool, as a new process would."""

    def __init__(self, folder, client=None):
        self.folder, self.head_end = folder, RecordingHeadEnd()
        self.client = client or FieldClient(
            "http://127.0.0.1:1", "token", httpx.MockTransport(self.head_end)
        )
        self.station = None

    def configure(self, *meters, **top):
        self.config = read_config(write_config(self.folder, *meters, **top))
        return self

    def start(self):
        if self.station:
            self.station.spool.close()
        self.station = Station(self.config, Spool(self.config.spool))
        return self.station

    def once(self, heard=None):
        if heard is not None:
            (self.folder / "heard").write_bytes(heard)
        self.start().run(self.client, Shift(listen_seconds=20))
        return self.head_end

    def hear(self, data, time):
        """As if the first source gave this, live."""
        self.station.workers[0].feed(data, Reception(time, is_live=True))

    def upload(self):
        while not self.station.exchange(self.client):
            pass
        return self.head_end

    @property
    def health(self):
        return self.station.recorders[0].health


def with_crc(text):
    crc = 0
    for byte in text.encode("latin-1"):
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return f"{text}{crc:04X}\r\n".encode("latin-1")


def p1_stamp(time):
    return f"{datetime.fromtimestamp(time, timezone(timedelta(hours=1))):%y%m%d%H%M%S}W"


def telegram(time, wh, *more, serial="E1"):
    """With 5 kWh in tariff 2. With no time it is DSMR 2.2, which has no CRC either."""
    lines = [
        f"0-0:96.1.1({serial.encode().hex()})",
        f"1-0:1.8.1({wh // 1000:06}.{wh % 1000:03}*kWh)",
    ]
    lines += ["1-0:1.8.2(000005.000*kWh)", *more]
    if time is None:
        return "\r\n".join(["/ABC5meter", "", *lines, "!", ""]).encode()
    head = ["/ABC5meter", "", "1-3:0.2.8(50)", f"0-0:1.0.0({p1_stamp(time)})"]
    return with_crc("\r\n".join([*head, *lines, "!"]))


def rtlamr(time, kind, **message):
    stamp = datetime.fromtimestamp(time, UTC).isoformat()
    return json.dumps({"Time": stamp, "Type": kind, "Message": message}).encode() + b"\n"


def scm(time, count, endpoint=1234, **fields):
    return rtlamr(
        time, "SCM", **{"ID": endpoint, "Type": 7, "TamperPhy": 0, "Consumption": count} | fields
    )


def idm_use(number):
    return 10 + number % 7


def idm_register(number):
    return 50_000 + 91 * (number // 7) + sum(idm_use(n) for n in range(1, number % 7 + 1))


def idm(number, age=20, *, late=0, endpoint=1234, outages=0, **garbled):
    """Heard `age` seconds after interval `number` ended, which is 60 + `late` past the clock's."""
    counts, register = [idm_use(number - back) for back in range(47)], idm_register(number)
    packet = (
        bytes([28, 92, 198, 4, 0x17]) + endpoint.to_bytes(4) + bytes([number % 256, 188]) + bytes(8)
    )
    packet += outages.to_bytes(6) + register.to_bytes(4)
    packet += (
        int("".join(f"{n:09b}" for n in counts) + "0", 2).to_bytes(53)
        + (age * 16).to_bytes(2)
        + bytes(2)
    )
    fields = {
        "PacketTypeID": 28, "PacketLength": 92, "ApplicationVersion": 4, "ERTType": 7,
        "ERTSerialNumber": endpoint, "ConsumptionIntervalCount": number % 256,
        "ModuleProgrammingState": 188, "TamperCounters": "AAAAAAAA", "AsynchronousCounters": 0,
        "PowerOutageFlags": base64.b64encode(outages.to_bytes(6)).decode(),
        "LastConsumptionCount": register, "DifferentialConsumptionIntervals": counts,
        "TransmitTimeOffset": age * 16, "SerialNumberCRC": 0,
        "PacketCRC": binascii.crc_hqx(packet, 0xFFFF) ^ 0xFFFF,
    }  # fmt: skip
    return rtlamr(idm_end(number) + late + age, "IDM", **fields | garbled)


def idm_end(number):
    return T0 + 60 + 300 * number


def idm_truth(first, last):
    return [(idm_end(number), idm_use(number)) for number in range(first, last + 1)]
