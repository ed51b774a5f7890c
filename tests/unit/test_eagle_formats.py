"""What real EAGLEs send, and what it means."""

from datetime import timedelta
from urllib.parse import quote

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metergate.domain.errors import TooLargeError
from metergate.domain.gateway_status import FastPoll, MeterInfo, MeterMessage, NetworkInfo
from metergate.domain.gateway_uploads import ProfileData, Sample, Unknown, Unusable
from metergate.domain.gateways import Model
from metergate.domain.numbers import plain
from metergate.protocols.eagle.upload import read_upload
from tests.support.eagle import (
    CASES,
    EXPECTED,
    METER,
    RADIO,
    demand,
    item,
    price,
    profile,
    raw,
    rfa,
    simple,
    summation,
    xml,
)
from tests.support.messages import NOON

GOOD = demand("0x000971")
SECRET = "5ec2e75ec2e75ec2"


def read(body):
    return read_upload(xml(body) if isinstance(body, str) else body, NOON)


def values(body):
    return [plain(sample.reading.value) for sample in read(body).of(Sample)]


NUMBERS = {
    "the largest 24-bit demand": (demand("0x7fffff"), ["8388.607"]),
    "all ones is minus one count": (demand("0xffffff") + demand("0xffffffff"), ["-0.001"] * 2),
    "a short demand is not negative": (demand("0xfff"), ["4.095"]),
    "8 digits are 32 bits": (demand("0x00900000"), ["9437.184"]),
    "a sign extended to 64 bits": (demand("0xfffffffffffff38e"), ["-3.186"]),
    "no demand, at either width": (demand("0x800000") + demand("0XFF800000"), []),
    "no prefix is decimal": (demand("2417") + demand("-5"), ["2.417", "-0.005"]),
    "zero demand is a reading": (demand("0x000000"), ["0"]),
    "a multiplier of 50": (demand("0x000010", Multiplier="0x32"), ["0.8"]),
    "a divisor with no finite decimal": (demand("0x1", Divisor="0x3"), ["0.333333333333"]),
    "a summation has no sign": (
        summation("0x80000001", "0xffffffff"),
        ["2147483.649", "4294967.295"],
    ),
    "a 48-bit summation": (summation("0x0000fffffffffffe"), ["281474976710.654"]),
    "48 ones spoil one counter": (summation("0x5", "0x0000ffffffffffff"), ["0.005"]),
    "64 ones": (summation("0xffffffffffffffff", "0x5"), ["0.005"]),
    "only the received counter": (summation(None, "0x5"), ["0.005"]),
    "a lone false zero": (summation("0x0"), []),
    "a generator that never imports": (summation("0x0", "0x5"), ["0", "0.005"]),
    "no meter yet": (demand(MeterMacId="0x0000000000000000") + summation(1, MeterMacId="0x0"), []),
    "no price": (price("0xffffffff", TrailingDigits="0x0f", Tier="0x00"), []),
    "a free tier": (price("0x0") + price("0x0", Tier=0, RateLabel="Free"), ["0", "0"]),
    "JSON summation": (
        rfa(item("CurrentSummation", summationDelivered=0.1, summationReceived=0, units="kWh")),
        ["0.1", "0"],
    ),
    "JSON false zeros": (
        rfa(item("CurrentSummation", summationDelivered=0, summationReceived=0)),
        [],
    ),
    "JSON export": (rfa(item("InstantaneousDemand", demand=-1.742, units="kW")), ["-1.742"]),
    "JSON no demand": (rfa(item("InstantaneousDemand", demand=-8388.608)), []),
    "JSON no summation": (rfa(item("CurrentSummation", summationDelivered=281474976710.655)), []),
    "JSON watts": (rfa(item("InstantaneousDemand", demand="1493", units="W")), ["1.493"]),
    "JSON with no price set": (rfa(item("Price", price=0, PriceTier=0, PriceRateLabel="")), []),
    "XML:Simple is scaled already": (
        simple(
            "InstantaneousDemand",
            InstantaneousDemand="1.250000",
            Multiplier="0x32",
            Divisor="1000.0",
        ),
        ["1.25"],
    ),
    "XML:Simple price": (simple("PriceCluster", Price="0.1250", PriceTier=1), ["0.125"]),
}


@pytest.mark.parametrize(("body", "expected"), NUMBERS.values(), ids=NUMBERS)
def test_numbers_and_sentinels(body, expected):
    assert (values(body), read(body).of(Unusable)) == (expected, [])


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (price(Currency="0x007c", Tier="0x02", TierLabel="Block 2"), ("CAD/kWh", 2, "Block 2")),
        (price(Currency="0x0188", RateLabel="Set by User"), ("392/kWh", 1, "Set by User")),
        (price(RateLabel="Été & <![CDATA[<b>]]>"), ("USD/kWh", 1, "Été & <b>")),
        (rfa(item("Price", price=0.1, currency="0x0348", tier=3)), ("USD/kWh", 3, None)),
        (rfa(item("Price", price=0.1, PriceCurrency="AUD", units="min")), ("AUD/kWh", None, None)),
    ],
)
def test_a_price_has_its_currency_tier_and_label(body, expected):
    [reading] = [sample.reading for sample in read(body).of(Sample)]

    assert (reading.unit, reading.tier, reading.label) == expected


@pytest.mark.parametrize(
    ("fields", "seconds", "counts"),
    [
        ({"ProfileIntervalPeriod": 5}, 450, (7, None, 9)),
        ({"ProfileIntervalPeriod": 0, "Status": "0x04"}, 86_400, (7, None, 9)),
        ({"NumberOfPeriodsDelivered": "0x01"}, 900, (7,)),
        ({"Status": "0x05", "EndTime": "0x0"}, 0, ()),
    ],
)
def test_a_profile_holds_what_its_status_and_count_vouch_for(fields, seconds, counts):
    [found] = read(profile(7, 0xFFFFFF, 9, **fields)).of(ProfileData)

    assert (found.seconds, found.counts) == (seconds, counts)


@pytest.mark.parametrize(
    ("fragment", "report"),
    [
        (raw("FastPollStatus", Frequency="0x00", EndTime="0xffffffff"), FastPoll()),
        (raw("MeterInfo", Type="0x0000", Auth=SECRET), MeterInfo(METER, "electric")),
        (
            raw("NetworkInfo", MeterMacId=None, CoordMacId=METER, Channel=20, LinkStrength="0x64"),
            NetworkInfo(meter_mac=METER, channel=20, link_strength=100),
        ),
        (raw("ConnectionStatus", Status="Rejoining"), NetworkInfo("Rejoining", meter_mac=METER)),
        (raw("Message", Id="0x1", Text="a &lt; b"), MeterMessage("0x1", "a < b")),
        (
            raw("MessageCluster", Text="\xff\x01 R&D", PRI="High", Duration="0xffff"),
            MeterMessage(text="ÿ\ufffd R&D", priority="High"),
        ),
        (
            rfa(item("Message", id="0x2ae0", text="Hello", ConfirmationRequired="Y")),
            MeterMessage("0x2ae0", "Hello", NOON, confirmation_required=True),
        ),
        (raw("MessageCluster", Id="0x00000000", TimeStamp="0x00000000"), MeterMessage()),
        (raw("ReadAttributesResponse", Value1="0x10"), Unknown("ReadAttributesResponse")),
    ],
)
def test_a_status_fragment_is_read_under_each_of_its_names(fragment, report):
    assert read(fragment).parts == (report,)


@pytest.mark.parametrize(
    ("body", "model", "radio"),
    [
        (xml(GOOD), Model.Z109, RADIO),
        (xml(GOOD, version="2.0"), Model.EAGLE_200, RADIO),
        (rfa(item("InstantaneousDemand", demand=1)), Model.EAGLE_200, None),
        (GOOD.encode(), None, RADIO),
    ],
)
def test_the_envelope_tells_the_dialect(body, model, radio):
    assert (read(body).model, read(body).radio_mac) == (model, radio)


@pytest.mark.parametrize("body", [xml(GOOD), rfa(item("InstantaneousDemand", demand=2.417))])
@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.upper().encode(),
        lambda text: ("\r\n " + text.replace("\n", "\r\n") + "\0").encode(),
        lambda text: text.replace("</Demand>", " </DEMAND >").encode(),
        lambda text: text.replace("<Demand>", "<!-- <Demand> --><Demand>").encode(),
    ],
)
def test_spelling_makes_no_difference(body, respell):
    assert read(respell(body.decode())) == read(body)


BAD = {
    "is not a whole number": demand("0xZZ"),
    "Demand is missing": demand(None),
    "Divisor is missing": demand(Divisor=None),
    "given twice": demand().replace("<Demand>", "<Demand>0x1</Demand><Demand>"),
    "is not kW": summation(5, UnitOfMeasure="0x01"),
    "48-bit": summation("0x0001000000000000"),
    "in the future": demand(time=NOON + timedelta(days=2)),
    "never set": demand(TimeStamp="0x00000100"),
    "MAC address": demand(MeterMacId="none"),
    "cannot be placed": profile(5, EndTime="0x0"),
    "has no time": f"<HistoryData>{summation(5, TimeStamp='0xffffffff')}</HistoryData>",
    "Malformed XML": demand().replace("</Demand>", ""),
    "cut short": demand()[:-40],
    "a tag is damaged": demand().replace("<InstantaneousDemand>", ""),
    "not a whole fragment": "<TimeCluster><UTCTime>",
}


@pytest.mark.parametrize(("reason", "bad"), BAD.items(), ids=BAD)
def test_a_bad_fragment_is_kept_with_its_reason_and_costs_no_other(reason, bad):
    body = GOOD + bad + GOOD
    [unusable] = read(body).of(Unusable)

    assert values(body) == ["2.417", "2.417"]
    assert reason in unusable.reason
    assert unusable.content in bad


@pytest.mark.parametrize(
    "bad",
    [
        7,
        {"data": {}},
        item("InstantaneousDemand", demand=1e30),
        item("Price", price=[1]),
        item("Price", price=float("nan")),
    ],
)
def test_a_bad_json_item_costs_no_other(bad):
    body = rfa(bad, item("InstantaneousDemand", demand=2))

    assert (values(body), len(read(body).of(Unusable))) == (["2"], 1)


def test_a_history_that_is_cut_short_gives_its_whole_entries():
    body = xml("<HistoryData>", summation(5), summation(6))[:-50]

    assert values(body) == ["0.005"]


@pytest.mark.parametrize(
    "body",
    [b"", b"hello", b"<html><p>Hi</p></html>", b"{", b"[]", b"<!DOCTYPE x []>" + xml(GOOD)],
)
def test_what_is_no_upload_is_kept_whole(body):
    [unusable] = read(body).parts

    assert unusable.content == body.decode().strip()


def test_a_flood_of_bad_fragments_is_kept_in_few_pieces():
    unusable = read(demand("?") * 50).of(Unusable)

    assert len(unusable) == 11
    assert sum(each.content.count("<Demand>") for each in unusable) == 50


@pytest.mark.parametrize(
    "body",
    [b"<a>" * 200_001, xml("<a/>" * 20_001), b"[" * 100_000],
    ids=["tags", "fragments", "depth"],
)
def test_an_upload_past_a_limit_is_refused(body):
    with pytest.raises(TooLargeError):
        read(body)


@pytest.mark.parametrize(
    "damaged",
    [
        f"<DeviceInfo><InstallCode>0x{SECRET}</InstallCode>",
        f"<DeviceInfo><LINKKEY>\n0x{SECRET}",
        f"<DeviceInfo><InstalCode>0x{SECRET}</InstallCode></DeviceInfo>",
        f"<MeterInfo><Auth><![CDATA[{SECRET}]]></Auth>",
        f"<XmlSimple><Name>InstallCode</Name><Value>{SECRET}</Value>",
        f'{{"installCode": "{SECRET}"',
        quote(f"<InstallCode>0x{SECRET}</InstallCode>"),
        f"&lt;InstallCode&gt;0x{SECRET}&lt;/InstallCode&gt;",
        f"POST /eagle/ACME.0xd8d5b9001001.{SECRET * 2}",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_no_secret_survives_in_what_is_kept(damaged, encoding):
    [unusable] = read(damaged.encode(encoding)).of(Unusable)

    assert "[redacted]" in unusable.content
    assert SECRET[:8] not in repr(unusable)


def test_ampersands_count_toward_the_limit_of_tags():
    with pytest.raises(TooLargeError, match="more tags"):
        read(xml(raw("Message", Text="&" * 200_000)))


SEEDS = [(CASES / name).read_bytes() for name in EXPECTED]
SPLICES = st.binary(max_size=6) | st.sampled_from(
    [b"<", b">", b"</", b"/>", b"&#0;", b'"', b"-", b"e99", b"f" * 9, b"9" * 12, b"null", b"<a:b>"]
)


@st.composite
def damaged_uploads(draw):
    body = draw(st.sampled_from(SEEDS))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(body)))
        body = body[:at] + draw(SPLICES) + body[at + draw(st.integers(0, 12)) :]
    return body


@settings(max_examples=1500)
@given(st.binary() | damaged_uploads())
def test_no_input_crashes_the_parser_or_leaks_a_secret(body):
    upload = read_upload(body, NOON + timedelta(days=365))

    assert all(sample.reading.value.is_finite() for sample in upload.of(Sample))
    assert "34" * 16 not in "".join(each.content for each in upload.of(Unusable))
    repr(upload).encode()  # all of its text can be stored
