import re
import zlib
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from metergate.domain.errors import InvalidError
from metergate.domain.esm import messages as m
from metergate.domain.esm.measures import UNITS, Measure, Source
from metergate.domain.esm.metadata import Channel, Compression, EndReadings, Metadata
from metergate.domain.esm.samples import IntervalStatus, Samples, Snapshot, SnapshotFormat
from metergate.domain.events import EventCode
from metergate.domain.meters import ServiceType
from metergate.protocols.esm.frames import decode, encode, from_base64, to_base64
from metergate.protocols.esm.payload import read_samples, write_samples
from metergate_tools.application import ROOT

CHANGED = datetime(2026, 3, 1, tzinfo=UTC)
ONE = CHANGED + timedelta(hours=1)
WH = Measure(Source.DELIVERED, "kWh", 1000)
METADATA = Metadata(
    1,
    CHANGED,
    900,
    4,
    (
        Channel(WH, Compression.DELTA, has_end_reading=True),
        Channel(replace(WH, source=Source.RECEIVED), Compression.RUNS),
    ),
    end_readings=EndReadings.EACH_MESSAGE,
    snapshots=(Measure(Source.VOLTAGE, "V"),),
)
SAMPLES = Samples(
    {1: [250, 260, 0, 240], 2: [0, 0, 0, 5]},
    {2: IntervalStatus(2, {1: 4, 2: 4})},
    {3: {1: 1_000_750}},
    (Snapshot(SnapshotFormat.VOLTS_2, Decimal(240)),),
)
ESM = m.Supervisory(1, CHANGED, True, ONE, 4, write_samples(SAMPLES, METADATA))
PEAK = m.Register(Measure(Source.PEAK_DEMAND, "kW", 1000), 1040, peak_at=CHANGED)
READ = m.RegisterRead(ONE, (m.Register(WH, 1_000_750), m.Register(WH, 400, tier=2), PEAK))
GAS = Measure(Source.GAS_VOLUME, "ft3", divisor=10)
PLAIN = Metadata(
    2,
    CHANGED,
    3600,
    1,
    (Channel(GAS, Compression.NONE), Channel(WH)),
    snapshots=(Measure(Source.VOLTAGE, "V"),) * 4,
)
EACH_FORMAT = Samples(
    {1: [5], 2: [-3]}, snapshots=tuple(Snapshot(SnapshotFormat(n), Decimal(230)) for n in range(4))
)
VECTORS = {
    "setup": (m.Setup("M1", ServiceType.ELECTRIC, "A3", 3600), 0),
    "metadata": (METADATA, 0),
    "esm": (ESM, 0),
    "register-read": (READ, 0),
    "events": (m.Events((m.Event(ONE, EventCode.TAMPER_ATTEMPT_DETECTED, "cover"),)), 0),
    "last-gasp": (m.PowerChange(False), 0),
    "read-failed": (m.ReadAnswer(m.ReadMode.ON_THE_GLASS, None), 9),
    "power-answer": (m.PowerAnswer(True), 9),
    "setup-request": (m.SetupRequest(), 9),
    "metadata-request": (m.MetadataRequest(1, CHANGED, with_setup=True), 9),
    "backfill-request": (m.BackfillRequest(1, ONE, ONE, (2,)), 9),
    "read-request": (m.ReadRequest(m.ReadMode.SUPERVISORY), 9),
    "power-ping": (m.PowerPing(), 9),
    "setup-abilities": (m.Setup("H1", ServiceType.HEATING, "", 900, m.Abilities(9, 35)), 0),
    "read-refused": (m.ReadAnswer(m.ReadMode.ON_THE_GLASS, None, m.ReadError.REFUSED), 9),
    "not-in-history": (m.NotInHistory(1, CHANGED, ONE), 9),
    "relay-request": (m.RelayRequest(m.RelayAction.CONNECT, 7, ONE + timedelta(hours=1)), 9),
    "relay-report": (
        m.RelayReport(m.RelayState.DISCONNECTED, 7, m.RelayRefusal.LOAD_SIDE_VOLTAGE),
        9,
    ),
    "reset-request": (m.DemandResetRequest(ONE + timedelta(hours=1)), 9),
    "reset-answer": (m.DemandResetAnswer(m.RegisterRead(ONE, (PEAK,))), 9),
    "metadata-ends": (
        replace(
            METADATA, channels=(Channel(GAS, has_end_reading=True),), ends_only=True, snapshots=()
        ),
        0,
    ),
    "metadata-plain": (PLAIN, 0),
    "esm-plain": (m.Supervisory(2, CHANGED, False, ONE, 1, write_samples(EACH_FORMAT, PLAIN)), 0),
}
FRAMES = {name: m.Frame(4711, ONE, *content) for name, content in VECTORS.items()}


@pytest.fixture(scope="module")
def page():
    return (ROOT / "docs" / "esm-format.md").read_text()


@pytest.mark.parametrize("name", FRAMES)
def test_a_documented_vector_is_what_is_read_and_written(page, name):
    documented = bytes.fromhex(re.search(rf"^{name} +([0-9a-f ]+)$", page, re.MULTILINE)[1])

    assert (encode(FRAMES[name]), decode(documented)) == (documented, FRAMES[name])


def test_the_documented_codes_are_the_ones_on_the_wire(page):
    sources = [(source.value, source.name.lower()) for source in Source]
    codes = [*sources, *enumerate(UNITS), *enumerate(EventCode)]

    assert [name for code, name in codes if f"{code} `{name}`" not in " ".join(page.split())] == []


@given(
    st.lists(st.sampled_from(Compression), min_size=1, max_size=5),
    st.lists(st.integers(-(2**31), 2**31 - 1) | st.just(0), min_size=1, max_size=20),
    st.integers(0, 15),
)
def test_any_counts_and_status_survive_any_compression(compressions, counts, nibble):
    metadata = Metadata(1, CHANGED, 1, 4, tuple(Channel(WH, each) for each in compressions))
    status = IntervalStatus(nibble, {len(compressions): nibble or 1})
    samples = Samples(dict.fromkeys(metadata.reported, counts), {0: status})
    esm = replace(ESM, count=len(counts), payload=write_samples(samples, metadata))

    assert read_samples(esm, metadata) == samples


def test_no_flipped_bit_or_cut_goes_unnoticed():
    data = encode(FRAMES["esm"])
    flips = [(int.from_bytes(data) ^ 1 << bit).to_bytes(len(data)) for bit in range(len(data) * 8)]

    for damaged in [*flips, *(data[:length] for length in range(len(data)))]:
        with pytest.raises(InvalidError, match=r"checksum|version"):
            decode(damaged)


@given(st.sampled_from(sorted(FRAMES)), st.integers(1, 60), st.binary(max_size=12), st.booleans())
def test_nonsense_with_a_good_checksum_is_refused_or_read_faithfully(name, at, noise, cut):
    data = encode(FRAMES[name])[:-4]
    data = data[:at] + noise + (b"" if cut else data[at + len(noise) :])
    try:
        frame = decode(data + zlib.crc32(data).to_bytes(4))
        if isinstance(frame.message, m.Supervisory):
            read_samples(frame.message, METADATA)
    except InvalidError:
        return
    assert decode(encode(frame)) == frame


@pytest.mark.parametrize(
    ("metadata", "cause"),
    [
        (replace(METADATA, seconds=7), "does not divide a day"),
        (replace(METADATA, channels=()), "number of channels is 0"),
        (replace(METADATA, channels=(Channel(replace(WH, scalar=0)),)), "scalar is 0"),
        (replace(METADATA, ends_only=True, end_readings=EndReadings.NONE), "no end reading"),
    ],
)
def test_impossible_metadata_names_its_fault(metadata, cause):
    with pytest.raises(InvalidError, match=cause):
        decode(encode(m.Frame(1, ONE, metadata)))


def test_a_float_that_is_no_number_costs_only_its_own_snapshot():
    samples = replace(SAMPLES, snapshots=(Snapshot(SnapshotFormat.FLOAT32, None),))

    assert read_samples(replace(ESM, payload=write_samples(samples, METADATA)), METADATA) == samples


@pytest.mark.parametrize("spelling", ["+/8=", "-_8", " +/\r\n8= "])
def test_base64_is_read_in_any_usual_spelling(spelling):
    assert to_base64(from_base64(spelling)) == "+/8="
