"""The edge collector's three parsers. Whatever they take must make sound frames."""

import logging
import re
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from metergate.domain.errors import InvalidError
from metergate.protocols.esm.frames import decode
from metergate_tools.collector import packing
from metergate_tools.collector.config import read_config
from metergate_tools.collector.dlms import hdlc
from metergate_tools.collector.dlms.client import Association, MeterRefusedError
from metergate_tools.collector.dlms.objects import CosemMeter
from metergate_tools.collector.dlms.profiles import content_of
from metergate_tools.collector.dlms.push import PushDecoder
from metergate_tools.collector.ert.driver import ErtDecoder
from metergate_tools.collector.p1.driver import P1Decoder
from metergate_tools.collector.recorder import Recorder
from metergate_tools.collector.spool import Spool
from metergate_tools.collector.workers import Reception
from tests.support import cosem_meter
from tests.support.collector import (
    ERT,
    P1,
    T0,
    idm,
    p1_stamp,
    rtlamr,
    scm,
    telegram,
    with_crc,
    write_config,
)

logging.getLogger("metergate_tools.collector").disabled = True

with TemporaryDirectory() as _folder:
    _PUSH = {"driver": "dlms", "source": "file://dlms", "push": True, "time_zone": "Europe/Oslo"}
    _entries = (P1, P1 | {"channel": 1}, ERT | {"source": "file://ert"}, _PUSH)
    *_P1_METERS, _ERT_METER, _DLMS_METER = read_config(
        write_config(Path(_folder), *_entries)
    ).meters


def _through(make_decoder, meters, *chunks):
    spool = Spool(None)
    decoder = make_decoder([(Recorder(spool, entry, 1), options) for entry, options in meters])
    for record in (record for chunk in (*chunks, b"") for record in decoder.split(chunk)):
        with suppress(InvalidError):
            decoder.take(record, Reception(T0, is_live=True))
    decoder.release(at_once=True)
    _check_frames(spool)


def _check_frames(spool):
    packing.pack(spool)
    for frame in spool.waiting(1000).values():
        decode(frame)
    spool.close()


def check_p1(data):
    """As it is, and with CRCs that hold: no mutation would get past them."""
    mended = re.sub(rb"(/[^!]*!)\w*", lambda found: with_crc(found[1].decode("latin-1")), data)
    for stream in (data, mended):
        _through(P1Decoder, _P1_METERS, stream)


def p1_examples():
    gas = ["0-1:24.1.0(003)", f"0-1:24.2.1({p1_stamp(T0)})(00001.500*m3)"]
    yield telegram(T0, 1, *gas, f"1-0:1.6.0({p1_stamp(T0)})(03.064*kW)") + telegram(T0 + 900, 9)
    yield (
        telegram(None, 1, gas[0], "0-1:24.3.0(211122210000)(00)(60)(1)(0-1:24.2.1)(m3)", "(1.5)")
        * 2
    )


def check_ert(data):
    _through(ErtDecoder, [_ERT_METER], data)


def ert_examples():
    yield idm(1, outages=4) + idm(2) + scm(T0 + 700, 60_000)
    yield idm(1, ERTType=8, LastGeneration=1, DifferentialConsumptionIntervals=[1] * 27).replace(
        b'"IDM"', b'"NetIDM"'
    )
    yield b"".join(rtlamr(T0 + n, "R900", ID=1234, Consumption=5, LeakNow=1) for n in (0, 1))
    yield (
        b'{"time": "2026-02-27 00:00:00", "model": "SCMplus", "id": 1234, '
        b'"EndpointType": "0xAB", "Consumption": 6}'
    )


class _ScriptedLink:
    def __init__(self, answers):
        self.answers = iter(answers)

    def send(self, message):
        self.invocation = message[2:3]

    def receive(self):
        answer = next(self.answers, b"\xc4\x01\x00\x01\x04")
        return answer[:2] + self.invocation + answer[3:] if answer[:1] == b"\xc4" else answer


def check_dlms(data):
    """As a stream of frames, as the content of a sound frame, and as a meter's answers in turn."""
    framed = hdlc.HdlcFrame(b"\x03", b"\x03", 0x13, data[:2000]).encoded()
    _through(lambda meters: PushDecoder(*meters[0]), [_DLMS_METER], data, framed)
    spool = Spool(None)
    recorder = Recorder(spool, _DLMS_METER[0], 1)
    with suppress(InvalidError, MeterRefusedError):
        meter = CosemMeter(Association(_ScriptedLink(data.split(b"|||"))), _DLMS_METER[1], str)
        if profile := meter.load_profile():
            content = content_of(profile, meter.entries(profile, T0, 2 * T0), None)
            recorder.record(content.layout, content.intervals)
            for read in filter(None, (each.read() for each in content.loose)):
                recorder.send(read)
        if read := meter.read():
            recorder.send(read)
        meter.events(T0, T0), meter.relay(), meter.serial()
    _check_frames(spool)


def dlms_examples():
    c = cosem_meter
    rows = [[0, c.stamp(T0), 5], [4, None, 9], [128, c.stamp(T0 + 1800), 20]]
    values = [c.columns(c.STATUS, c.CLOCK, c.ENERGY), 900, [0, 30], c.stamp(T0), rows, [0, 30], 77]
    yield b"|||".join([c.ACCEPTED, *(b"\xc4\x01\x00\x00" + c.encoded(each) for each in values)])
    body = c.encoded(
        [[bytes([1, 0, 1, 8, 0, 255]), 5, [0, 30]], [bytes([0, 0, 96, 1, 0, 255]), b"S1"]]
    )
    yield (pushed := b"\xe6\xe7\x00\x0f\x00\x00\x00\x01\x0c" + c.stamp(T0) + body)
    yield hdlc.HdlcFrame(b"\x03", b"\x02\x23", 0x13, pushed).encoded()


TARGETS = {
    "p1": (check_p1, p1_examples),
    "ert": (check_ert, ert_examples),
    "dlms": (check_dlms, dlms_examples),
}
