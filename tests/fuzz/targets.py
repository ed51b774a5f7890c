"""What must hold of each parser for any bytes, and the examples that mutation starts from."""

import zlib
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

import msgspec
from lxml import etree

from metergate.domain.errors import InvalidError, TooLargeError
from metergate.domain.esm import messages as m
from metergate.domain.esm.metadata import Channel, Compression, Metadata
from metergate.domain.esm.samples import IntervalStatus, Snapshot, SnapshotFormat
from metergate.domain.events import EventCode
from metergate.domain.gateway_commands import IntervalChannel
from metergate.domain.gateway_uploads import ProfileData, Sample
from metergate.domain.times import parse_time
from metergate.protocols.eagle.upload import read_upload
from metergate.protocols.esm.frames import decode, encode
from metergate.protocols.esm.payload import read_samples
from metergate.protocols.multispeak.envelope import Soap, read_message, write_fault
from metergate.web.soap.operations import SERVICES
from tests.fuzz import multispeak
from tests.support import eagle, esm
from tests.support.every_request import soap_request
from tests.support.messages import NOON

WORDS = [
    *b"<![CDATA[ ]]> <!-- --> <?a ?> <!DOCTYPE &#0; &#xd800; &amp; xmlns:a='b' a:b xml:id".split(),
    *b"utf-7 utf-16 utf-32 idna punycode unicode_escape rot13 hex cp037 undefined".split(),
    *b"0xffffffff 0x80000000 1e99 1e999999999 -0 NaN null true [] {} \\ud800 \\u0000".split(),
    *b"0001-01-01T00:00:00+23:59 9999-12-31T23:59:59-23:59 <HistoryData> </HistoryData>".split(),
    *(text.encode() for text in "\ufeff\uffff\u0130\u0663\U0001f50c"),
    *multispeak.WORDS,
    b"\xff" * 9 + b"\x01",
]


def check_soap(data):
    """It is read, or refused in words that make a well-formed fault."""
    try:
        message = read_message(data)
        msgspec.json.encode([message.header("UserID"), message.header("Pwd")])
        msgspec.json.encode([message.body.name, message.body.namespace])
        multispeak.read_all(message.body)
        for parameter in message.body:
            msgspec.json.encode([(item.is_nil, item.namespace) for item in parameter])
            if parameter.name.endswith("Date"):
                parse_time(parameter.name, parameter.text() or "")
    except InvalidError as error:
        etree.fromstring(write_fault(Soap.V11, str(error), sender=True).encode())


def soap_examples():
    texts = [soap_request(each, operation) for each in SERVICES for operation in each.operations]
    latin = texts[0].replace("utf-8", "latin-1").replace("UTF-8", "latin-1").replace("admin", "é")
    encoded = [*(text.encode() for text in texts), texts[0].encode("utf-16")]
    return [*encoded, latin.encode("latin-1"), *multispeak.examples()]


def check_eagle(data):
    """Only a limit refuses an upload, and all that is read from it can be stored."""
    with suppress(TooLargeError):
        upload = read_upload(data, NOON)
        msgspec.json.encode(upload)
        assert all(sample.reading.value.is_finite() for sample in upload.of(Sample))
        for profile in upload.of(ProfileData):
            profile.intervals(IntervalChannel.DELIVERED)


def eagle_examples():
    return [file.read_bytes() for file in sorted(eagle.CASES.iterdir()) if file.stem != "expected"]


def check_esm(data):
    """Two frames, of which the first may explain the second. One that is read can be rewritten.

    The checksums are added here, because no mutation would get past them.
    """
    first, _, second = data.partition(b"|||")
    with suppress(InvalidError):
        frames = [decode(part + zlib.crc32(part).to_bytes(4)) for part in (first, second) if part]
        for frame in frames:
            _check_round_trip(frame)
        match [frame.message for frame in frames]:
            case [Metadata() as metadata, m.Supervisory() as message]:
                samples = read_samples(message, metadata)
                assert all(len(counts) == message.count for counts in samples.intervals.values())
                for snapshot, measure in zip(samples.snapshots, metadata.snapshots, strict=False):
                    assert snapshot.number is None or snapshot.value(measure).is_finite()
                msgspec.json.encode(metadata.registers())
            case [m.RegisterRead() as read, *_]:
                msgspec.json.encode(read.readings())


def _check_round_trip(frame):
    try:
        again = decode(encode(frame))
    except InvalidError as error:
        raise AssertionError(f"{frame} was read, and cannot be written") from error
    assert again == frame


def esm_examples():
    read = m.RegisterRead(NOON, (m.Register(esm.WH, 12345, 1, NOON),))
    events = m.Events((m.Event(NOON, EventCode.PRIMARY_POWER_DOWN, "last gasp"),))
    answer, request = m.ReadAnswer(m.ReadMode.SUPERVISORY, read), m.BackfillRequest(1, NOON, NOON)
    for message in (esm.SETUP, read, events, answer, request, m.PowerChange(True)):
        yield encode(esm.frame(message))[:-4]
    channels = tuple(Channel(esm.WH, each, has_end_reading=True) for each in Compression)
    metadata = replace(esm.HOURLY, channels=channels, snapshots=(esm.WH,))
    for form in SnapshotFormat:
        message = esm.esm(
            1,
            4,
            metadata,
            statuses={1: IntervalStatus(1, {2: 3})},
            end_readings={3: dict.fromkeys(metadata.reported, 99)},
            snapshots=(Snapshot(form, Decimal(120)),),
        )
        yield encode(esm.frame(metadata))[:-4] + b"|||" + encode(message)[:-4]


TARGETS = {
    "soap": (check_soap, soap_examples),
    "eagle": (check_eagle, eagle_examples),
    "esm": (check_esm, esm_examples),
}
