"""What SOAP toolkits make of one message, and of one value."""

import base64
import gzip
import zlib

import pytest

from metergate.domain.errors import InvalidError, TooLargeError
from metergate.domain.times import iso, parse_time
from metergate.protocols.multispeak import lexical
from metergate.protocols.multispeak.calls import SoapRequest, read_answer
from metergate.protocols.multispeak.envelope import Soap, array, read_message, write_envelope
from metergate.protocols.xml_writer import Xml


def envelope(body):
    return write_envelope(Soap.V11, None, Xml(body)).encode()


def mtom(content, *headers, before=b""):
    head = b"\r\n".join([b'Content-Type: application/xop+xml; type="text/xml"', *headers])
    return (
        before
        + b"--uuid:1\r\nContent-ID: <root>\r\n"
        + head
        + b"\r\n\r\n"
        + content
        + b"\r\n--uuid:1--\r\n"
    )


CLEAN = envelope("<M><name>Zähler</name></M>")
WRAPPED = {
    "gzip": gzip.compress(CLEAN),
    "deflate": zlib.compress(CLEAN),
    "MTOM": mtom(CLEAN),
    "MTOM after a blank line": mtom(CLEAN, before=b"\r\n"),
    "MTOM with bare line feeds": mtom(CLEAN).replace(b"\r\n", b"\n"),
    "MTOM after an attachment": mtom(
        CLEAN, before=b"--uuid:1\r\nContent-Type: image/png\r\n\r\n\xff\r\n"
    ),
    "MTOM in base64": mtom(base64.encodebytes(CLEAN), b"Content-Transfer-Encoding: BASE64"),
    "MTOM in gzip": gzip.compress(mtom(CLEAN)),
    "padded with NUL": CLEAN + b"\0\0",
}


@pytest.mark.parametrize("data", WRAPPED.values(), ids=WRAPPED)
def test_a_wrapped_envelope_reads_as_a_plain_one(data):
    assert read_message(data).body.text("name") == "Zähler"


def test_an_acknowledgement_in_mtom_counts():
    answer = read_answer(SoapRequest("M"), mtom(envelope("<MResponse/>")), None, "")

    assert (answer.receipt.fault, answer.receipt.errors) == (None, ())


@pytest.mark.parametrize(
    ("data", "error", "words"),
    [
        (gzip.compress(b" " * 4_000_001), TooLargeError, "unpacks to more than the limit"),
        (gzip.compress(CLEAN)[:-9], InvalidError, "gzip body is cut short"),
        (b"\x1f\x8b" + b"x" * 30, InvalidError, "gzip body is damaged"),
        (b"--b\r\nContent-Type: image/png\r\n\r\nx\r\n--b--", InvalidError, "MTOM"),
    ],
    ids=["too large", "cut short", "damaged", "no envelope"],
)
def test_a_wrapping_that_cannot_be_opened_is_named(data, error, words):
    with pytest.raises(error, match=words):
        read_message(data)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("1 Example Rd\r\n\tRear unit", "1 Example Rd Rear unit"),
        ("gate&#x1F;code&#0;", "gate code"),
        ("gate\x1fcode&#xD800;", "gate code"),
        ("&#xD83D;&#xDD0C; &#x41;&#100;", "\U0001f50c Ad"),
        ("<![CDATA[&#x1F;]]> &amp;#1;  two", "&#x1F; &#1;  two"),
    ],
)
def test_free_text_becomes_one_line(written, meant):
    assert lexical.one_line(read_message(envelope(f"<M>{written}</M>")).body.text()) == meant


@pytest.mark.parametrize("text", ["40", "+040", "40.", "40.00", "4E1", "4.0e+01", "400e-1", ".4E2"])
def test_a_number_has_one_value_however_it_is_spelt(text):
    assert lexical.number(text) == "40"


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("2026-02-28T24:00:00Z", "2026-03-01T00:00:00Z"),
        ("2026-02-28T24:00:00.000-05:00", "2026-03-01T05:00:00Z"),
        ("2026-03-01+05:00", "2026-02-28T19:00:00Z"),
        ("2026-03-01Z", "2026-03-01T00:00:00Z"),
        ("2026-03-01T00:00:00.000000000001Z", "2026-03-01T00:00:00Z"),
        ("-0044-03-15T12:00:00Z", "1970-01-01T00:00:00Z"),
        ("292278994-08-17T07:12:55Z", "9000-01-01T00:00:00Z"),
    ],
)
def test_a_time_has_one_value_however_it_is_spelt(text, meant):
    assert iso(parse_time("time", lexical.moment(text))) == meant


@pytest.mark.parametrize(
    "written",
    [
        "<nos><string>A</string><string>B</string></nos>",
        "<nos>A</nos><nos> B </nos>",
        "<nos><string>A</string></nos><nos><string>B</string><v:x xmlns:v='urn:v'/></nos>",
    ],
)
def test_an_array_of_texts_may_be_bare_or_repeated(written):
    items = array(read_message(envelope(f"<M>{written}</M>")).body, "nos", "string")

    assert [each.text() for each in items] == ["A", "B"]


@pytest.mark.parametrize(
    "written",
    [
        "<nos><string>A</string><no>B</no></nos>",
        "<nos>A<string>B</string></nos>",
        "<nos><string>A</string>B</nos>",
    ],
)
def test_an_array_of_which_a_part_would_be_lost_is_refused(written):
    with pytest.raises(InvalidError, match=r"Send <nos><string>\.\.\.</string></nos>"):
        array(read_message(envelope(f"<M>{written}</M>")).body, "nos", "string")
