from datetime import UTC
from decimal import Decimal

import pytest

from metergate.domain.errors import InvalidError
from metergate.domain.esm import messages as m
from metergate.protocols.esm.frames import decode, encode
from metergate.protocols.esm.payload import read_samples
from metergate_tools.simulators.fleet.load import read_load
from metergate_tools.simulators.fleet.plan import Plan
from tests.support.esm import START, at

CSV = "time,a,b\n2013-01-01T00:00,99,\n2013-01-01T00:30,57,1.5\n"


def meter_of(plan, number=0):
    meter = plan.meter(number, START, at(24), UTC)
    list(meter.history())
    return meter


def answers(meter, request):
    frames = meter.answer(m.Frame(meter.transponder, at(24), request, 9), at(24))
    assert all(frame.request_id == 9 for frame in frames)
    return [decode(encode(frame)).message for frame in frames]


def test_a_metadata_request_clears_the_mcb_and_reaches_past_configurations():
    meter = meter_of(Plan(1, 1, reconfigure=1))
    assert meter.last_words()[-1].message.mcb

    [current] = answers(meter, m.MetadataRequest(1))
    setup, old, new = answers(meter, m.MetadataRequest(1, START, with_setup=True))

    assert (setup.meter_no, old.changed_at, new) == (meter.meter_no, START, current)
    assert not meter.last_words()[-1].message.mcb


def test_a_backfill_answer_holds_the_range_and_a_masked_channel_only_when_named():
    meter = meter_of(Plan(1, 1, masked=True))
    [recording] = meter.recordings

    [usual] = answers(meter, m.BackfillRequest(1, at(1), at(2)))
    [named] = answers(meter, m.BackfillRequest(1, at(1), at(2), (4,)))

    assert (usual.end, usual.count) == (at(2), 5)
    assert set(read_samples(usual, recording.metadata).intervals) == {1, 2, 3}
    assert read_samples(named, recording.metadata).intervals == {4: list(recording.counts[4][3:8])}


def test_only_a_supervisory_read_has_tiers_and_they_add_up():
    meter = meter_of(Plan(1, 1))

    glass, billing = (answers(meter, m.ReadRequest(mode))[0].read for mode in m.ReadMode)

    assert not any(register.tier for register in glass.registers)
    assert sum(r.count for r in billing.registers if r.tier) == billing.registers[0].count


def test_a_failing_meter_says_so_and_a_dark_one_is_silent():
    meter, mode = meter_of(Plan(1, 1)), m.ReadMode.ON_THE_GLASS
    assert answers(meter, m.PowerPing()) == [m.PowerAnswer(True)]

    meter.failing = True
    assert answers(meter, m.ReadRequest(mode)) == [m.ReadAnswer(mode, None)]

    assert meter.switch_power(False, at(24)).message == m.PowerChange(False)
    assert answers(meter, m.PowerPing()) == []


@pytest.mark.parametrize(
    "data",
    [
        CSV.encode(),
        CSV.encode("utf-8-sig"),
        CSV.replace("1.5", "1.50E+00").encode(),
        CSV.replace("\n", "\r\n").encode("utf-16"),
        ("Load\n\n" + CSV.replace(",", "; ").replace(".", ",").replace("T0", " 0")).encode(),
    ],
    ids=["plain", "BOM", "exponent", "UTF-16", "title and semicolons"],
)
def test_a_load_file_is_recorded_exactly_with_empty_cells_skipped(tmp_path, data):
    (tmp_path / "load.csv").write_bytes(data)

    [recording] = meter_of(Plan(2, 1, load=read_load(tmp_path / "load.csv")), 1).recordings

    assert list(recording.truth())[:2] == [
        ("interval_delivered_kwh", at(0.5), 0),
        ("interval_delivered_kwh", at(1), Decimal("0.0015")),
    ]
    assert (0 in recording.statuses, 1 in recording.statuses) == (True, False)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n1,2\n", "needs a header"),
        (CSV.replace("57", "many"), "line 3: .* is not a number"),
        (CSV.replace("00:30", "00:00"), "line 3 repeats the time"),
        (CSV.replace("00:30", "00:07"), "divides a day"),
        (CSV.replace(",", ";").replace("1.5", "1.200"), "thousands or decimals"),
    ],
)
def test_a_bad_load_file_names_its_fault(tmp_path, text, cause):
    (tmp_path / "load.csv").write_text(text)

    with pytest.raises(InvalidError, match=cause):
        read_load(tmp_path / "load.csv")
