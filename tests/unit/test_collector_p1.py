from datetime import datetime
from fractions import Fraction
from zoneinfo import ZoneInfo

import pytest

from metergate.domain.esm import messages as m
from metergate_tools.collector import times
from metergate_tools.collector.p1.telegrams import time_of
from tests.support.collector import P1, T0, Box, p1_stamp, telegram


@pytest.fixture
def box(tmp_path):
    return Box(tmp_path).configure(P1)


def kwh(wh):
    return Fraction(wh + 5000, 1000)


def quarters(*numbers):
    return b"".join(telegram(T0 + 900 * n + 3, 100 * n * n) for n in numbers)


def test_a_boundary_with_no_sample_leaves_a_gap_on_both_sides(box):
    head_end = box.once(quarters(0, 1, 2) + telegram(T0 + 2700 + 40, 950) + quarters(4, 5))

    assert head_end.intervals() == [(T0 + 900, 100), (T0 + 1800, 300), (T0 + 4500, 900)]
    assert head_end.reads()[3] == (T0 + 2740, kwh(950))


def test_a_file_that_is_read_again_adds_only_what_is_new(box):
    box.once(quarters(0, 1))

    head_end = box.once(quarters(0, 1, 2))

    assert head_end.intervals() == [(T0 + 900, 100), (T0 + 1800, 300)]
    assert (len(head_end.reads()), len(head_end.of(m.Setup))) == (3, 1)


def test_no_damage_to_a_telegram_gives_a_wrong_value_or_costs_the_next_one(tmp_path):
    good, box = telegram(T0, 0), Box(tmp_path).configure(P1)
    box.start()
    harms = [
        lambda t, n: t[:n],
        lambda t, n: t[:n] + b"7" + t[n + 1 :],
        lambda t, n: t[:n] + b"/" + t[n:],
    ]
    for number, (harm, at) in enumerate((h, at) for h in harms for at in range(len(good))):
        time = T0 + 2 * number
        box.hear(harm(telegram(time, 1), at), time)
        latest = box.station.recorders[0].latest
        assert latest is None or latest.registers[0].count in (5001, 5002)

        box.hear(telegram(time + 1, 2), time + 1)
        assert box.station.recorders[0].latest.read_at == times.moment(time + 1), at
    assert box.health.damaged > 2 * len(good)


@pytest.mark.parametrize(
    "spelt",
    [
        lambda t: t.replace(b"\r\n", b"\n"),
        lambda t: b"\xef\xbb\xbf" + t.rstrip(),
        lambda t: t.decode().encode("utf-16"),
    ],
)
def test_a_capture_that_an_editor_saved_is_read_alike(box, spelt):
    assert box.once(spelt(quarters(0, 1))).intervals() == [(T0 + 900, 100)]


def test_without_a_crc_a_wrong_digit_is_refuted_by_the_next_telegram(box):
    box.start()
    for number, wh in enumerate([100, 200, 900, 400, 30, 600, 700]):
        box.hear(telegram(None, wh), T0 + 900 * number)

    assert [value for _, value in box.upload().reads()] == [kwh(wh) for wh in (100, 200, 400, 600)]


def test_of_stored_telegrams_with_no_clock_only_the_last_is_taken(box):
    [(time, value)] = box.once(b"".join(telegram(None, wh) for wh in (1, 2, 3))).reads()

    assert (time, value) == (int((box.folder / "heard").stat().st_mtime), kwh(3))


def test_another_meter_on_the_port_announces_itself_and_shares_no_interval(box):
    head_end = box.once(quarters(0, 1) + telegram(T0 + 1800, 99_000, serial="E2"))

    assert [each.meter_no for each in head_end.of(m.Setup)] == ["M1", "E2"]
    assert head_end.intervals() == [(T0 + 900, 100)]


def test_a_submeter_is_taken_once_at_its_own_time_and_never_from_a_placeholder(tmp_path):
    stamps = [
        "632525252525W",
        p1_stamp(T0 - 5),
        p1_stamp(T0 - 5),
        p1_stamp(T0 + 200 * 86_400),
        p1_stamp(T0 + 3600),
    ]
    heard = b"".join(
        telegram(T0 + 1000 * n, n, "0-1:24.1.0(003)", f"0-1:24.2.1({stamp})(0000{n}.500*m3)")
        for n, stamp in enumerate(stamps)
    )

    head_end = Box(tmp_path).configure(P1 | {"channel": 1}).once(heard)

    assert head_end.reads(quantity="gas_volume") == [(T0 - 5, 1.5), (T0 + 3600, 4.5)]


@pytest.mark.parametrize(
    ("stamp", "zone", "utc"),
    [
        ("251026023000S", "Europe/Amsterdam", "2025-10-26T00:30Z"),
        ("251026023000W", "Europe/Amsterdam", "2025-10-26T01:30Z"),
        ("250701120000W", "Europe/Helsinki", "2025-07-01T10:00Z"),
        ("250701120000", "Europe/Amsterdam", "2025-07-01T10:00Z"),
    ],
)
def test_a_stamps_letter_settles_its_offset(stamp, zone, utc):
    assert time_of(stamp, ZoneInfo(zone), 0) == datetime.fromisoformat(utc).timestamp()


def test_backfill_comes_from_the_spool_and_names_all_that_it_lacks(box):
    box.once(quarters(0, 1, 2, 40, 41, 42))
    asked = box.head_end.ask(
        m.BackfillRequest(1, times.moment(T0 + 900 * 38), times.moment(T0 + 900 * 50))
    )

    head_end = box.once()

    assert head_end.intervals(request=asked) == [(T0 + 900 * 41, 8100), (T0 + 900 * 42, 8300)]
    assert head_end.of(m.NotInHistory) == [
        m.NotInHistory(1, times.moment(T0 + 1800), times.moment(T0 + 900 * 40))
    ]


def test_a_read_gets_the_last_value_and_a_ping_waits_for_the_meter_to_speak(box):
    head_end = box.once(quarters(0))
    for request in (
        m.ReadRequest(m.ReadMode.ON_THE_GLASS),
        m.PowerPing(),
        m.MetadataRequest(1, None, True),
    ):
        head_end.ask(request)
    head_end.ask(m.PowerPing(), transponder=9)

    box.once()
    assert head_end.of(m.ReadAnswer)[0].read.read_at == times.moment(T0 + 3)
    assert [each["outcome"] for each in head_end.reports] == ["sent"] * 3 + ["no_route"]
    assert head_end.of(m.PowerAnswer) == []

    box.hear(telegram(times.now(), 5), times.now())
    assert box.upload().of(m.PowerAnswer) == [m.PowerAnswer(True)]


def test_a_spool_that_is_ahead_of_the_clock_is_reported(box, monkeypatch):
    box.once(quarters(9))
    monkeypatch.setattr(times, "now", lambda: T0)

    assert "was the clock wrong" in box.station.health().meters[0].problem
