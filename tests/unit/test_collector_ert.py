import json
from datetime import datetime
from fractions import Fraction

import pytest

from metergate.domain.esm import messages as m
from metergate.domain.esm.metadata import Metadata
from metergate.domain.events import EventCode
from metergate.domain.meters import ServiceType
from metergate_tools.collector import times
from tests.support.collector import ERT, T0, Box, idm, idm_end, idm_truth, idm_use, rtlamr, scm


@pytest.fixture
def box(tmp_path):
    return Box(tmp_path).configure(ERT)


def events(head_end):
    return [event.code for each in head_end.of(m.Events) for event in each.events]


def test_each_interval_is_sent_once_across_repeats_restarts_and_the_numbers_wrap(box):
    box.once(b"".join(idm(n, age) for n in (250, 251) for age in (10, 40, 290)))

    head_end = box.once(b"".join(idm(n) for n in (251, 255, 256, 280)))

    assert head_end.intervals() == idm_truth(204, 280)
    assert len(head_end.of(Metadata)) == 1


@pytest.mark.parametrize("later", [160, 100 + 256, 101 + 512])
def test_a_silence_longer_than_a_packets_memory_is_a_gap(box, later):
    assert box.once(idm(100) + idm(later)).intervals() == idm_truth(54, 100) + idm_truth(
        later - 46, later
    )


@pytest.mark.parametrize("drift", [7, -7])
def test_a_drifting_meter_gets_new_metadata_and_no_interval_is_lost_or_doubled(box, drift):
    head_end = box.once(b"".join(idm(100 + n, late=drift * n) for n in range(12)))

    assert [count for _, count in head_end.intervals()] == [idm_use(n) for n in range(54, 112)]
    assert abs(head_end.intervals()[-1][0] - idm_end(111) - drift * 11) <= 30
    assert len(head_end.of(Metadata)) == 3


@pytest.mark.parametrize("position", [0, 2, 4])
@pytest.mark.parametrize(
    "harm",
    [
        {"LastConsumptionCount": 1_217_440_205},
        {"DifferentialConsumptionIntervals": [300] * 47},
        {"DifferentialConsumptionIntervals": [1] * 46},
        {"ConsumptionIntervalCount": 9},
        {"ERTType": 6},
        {"PacketTypeID": 52},
        {"TransmitTimeOffset": 4000},
    ],
)
def test_a_corrupt_idm_is_counted_and_changes_nothing(box, harm, position):
    lines = [idm(100 + n, **(harm if n == position else {})) for n in range(5)]

    head_end = box.once(b"".join(lines))

    assert head_end.intervals() == idm_truth(54 + (position == 0), 104 - (position == 4))
    assert position == 4 or box.health.damaged + box.station.workers[0].damaged == 1


@pytest.mark.parametrize("wrong", [7, 1250, 9_000_000])
def test_a_corrupt_count_is_refuted_and_a_rollover_is_believed(box, wrong):
    counts = [1000, 1100, wrong, 1200, 1240, 3, 9]

    head_end = box.once(b"".join(scm(T0 + 900 * n, count) for n, count in enumerate(counts)))

    assert [value * 100 for _, value in head_end.reads()] == [1000, 1100, 1200, 3, 9]


def test_outage_flags_count_only_when_the_crc_holds(box):
    head_end = box.once(idm(100, outages=1 << 45) + idm(101, PowerOutageFlags="f///////"))

    assert head_end.statuses() == {idm_end(99): (2, 0)}
    assert head_end.intervals() == idm_truth(54, 101)


def test_neighbours_other_devices_and_rubbish_are_passed_over(box):
    rubbish = [
        b"\xff\xfe{",
        b"[1]",
        b'{"model": "Acurite", "id": 1234}',
        b"x" * 100_000,
        b'{"Type": "SCM", "Message": 1}',
    ]

    head_end = box.once(
        scm(T0, 1, endpoint=99) + b"\n".join([*rubbish, scm(T0, 5, Consumption=-1), scm(T0, 5)])
    )

    assert head_end.reads() == [(T0, Fraction(5, 100))]
    assert {each.transponder for each in head_end.frames} == {4711}
    assert box.station.workers[0].damaged == 5


def test_a_leak_is_reported_once_and_only_when_two_packets_agree(tmp_path):
    lines = (
        rtlamr(T0 + n, "R900", ID=1234, Consumption=0x1990, LeakNow=leak, BackFlow=0)
        for n, leak in enumerate([0, 2, 0, 0, 1, 1, 1])
    )

    head_end = Box(tmp_path).configure(ERT | {"unit": "ft3", "bcd": True}).once(b"".join(lines))

    assert events(head_end) == [EventCode.LEAK_DETECTED]
    assert head_end.reads(quantity="water_volume")[0] == (T0, Fraction("19.9"))
    assert head_end.of(m.Setup)[0].service_type is ServiceType.WATER


def test_a_tamper_counter_means_something_only_when_it_changes(box):
    heard = b"".join(scm(T0 + n, 5, TamperPhy=count) for n, count in enumerate([2, 2, 2, 3, 3, 3]))

    assert events(box.once(heard)) == [EventCode.TAMPER_ATTEMPT_DETECTED]


def test_a_net_meter_gives_both_directions_and_its_false_idm_is_ignored(box):
    fields = {
        "ERTSerialNumber": 1234,
        "ERTType": 8,
        "ConsumptionIntervalCount": 1,
        "TransmitTimeOffset": 160,
    }
    net = rtlamr(
        T0 + 10,
        "NetIDM",
        **fields,
        LastConsumption=700,
        LastGeneration=200,
        DifferentialConsumptionIntervals=[900] * 27,
    )

    head_end = box.once(idm(0, ERTType=8) + net)

    assert (head_end.reads(), head_end.reads(quantity="received_kwh")) == ([(T0, 7)], [(T0, 2)])
    assert head_end.intervals() == [(T0 - 300 * back, 900) for back in reversed(range(27))]


@pytest.mark.parametrize(
    "time", ["2026-02-26 18:00:00", "2026-02-27T01:00:00+0100", T0, f"{T0}.25"]
)
def test_each_of_rtl_433s_time_formats_is_read(tmp_path, time):
    line = json.dumps(
        {"time": time, "model": "ERT-SCM", "id": 1234, "ert_type": 12, "consumption_data": 300}
    )

    head_end = (
        Box(tmp_path)
        .configure(ERT | {"unit": "CCF", "time_zone": "America/Chicago"})
        .once(line.encode())
    )

    assert head_end.reads(quantity="gas_volume") == [
        (datetime.fromisoformat("2026-02-27T00:00Z").timestamp(), 3)
    ]


def test_a_recording_with_no_clock_is_timed_by_its_last_packet(box):
    head_end = box.once(b"".join(idm(n).replace(b'"Time"', b'"Lost"') for n in (100, 105, 110)))

    written_at = int((box.folder / "heard").stat().st_mtime)
    assert head_end.intervals()[-1] == (written_at - 20, idm_use(110))


def test_a_meter_that_is_no_longer_heard_is_reported(box, monkeypatch):
    box.once(scm(T0, 1))
    later = times.now() + 7200
    monkeypatch.setattr(times, "now", lambda: later)

    assert box.station.health().meters[0].problem == "not heard for 2 hours"


def test_a_corrected_scale_makes_a_new_version_and_takes_no_interval_again(box):
    box.once(idm(100))

    head_end = box.configure(ERT | {"scale": "0.1"}).once(idm(102, late=1))

    assert [count for _, count in head_end.intervals()] == [idm_use(n) for n in range(54, 103)]
    assert [each.channels[0].measure.scalar for each in head_end.of(Metadata)] == [100, 10]
