"""Logs that are out of order, clocks that jump, and registers that dip."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from metergate.domain.esm import messages as m
from metergate_tools.collector.coverage import TakenSpans
from tests.support.collector import ERT, P1, T0, Box, idm, idm_truth, scm, telegram


def quarters(*numbers, serial="E1"):
    return b"".join(telegram(T0 + 900 * n, 100 * n, serial=serial) for n in numbers)


def steps(head_end):
    return sorted((time - T0) // 900 for time, _ in head_end.reads())


def test_an_exchange_in_a_stored_log_is_announced_at_its_own_time(tmp_path):
    head_end = Box(tmp_path).configure(P1).once(quarters(0, 1) + quarters(2, 3, serial="E2"))

    setups = [f for f in head_end.frames if isinstance(f.message, m.Setup)]
    assert [(f.message.meter_no, f.time.timestamp()) for f in setups] == [
        ("M1", T0 - 1),
        ("E2", T0 + 901),
    ]


def test_an_older_log_of_another_meter_is_not_taken(tmp_path):
    head_end = Box(tmp_path).configure(P1).once(quarters(5, 6) + quarters(0, 1, serial="E0"))

    assert (steps(head_end), head_end.intervals()) == ([5, 6], [(T0 + 5400, 100)])


def test_a_telegram_stamped_ahead_does_not_cost_those_after_it(tmp_path):
    heard = quarters(0, 1) + telegram(T0 + 900 * 4 + 60, 150) + quarters(2, 3, 4, 5)

    head_end = Box(tmp_path).configure(P1).once(heard)

    assert head_end.intervals() == [(T0 + 900 * n, 100) for n in range(1, 6)]
    assert steps(head_end) == [*range(6)]


def test_p1_logs_out_of_order_are_taken_once(tmp_path):
    box = Box(tmp_path).configure(P1)
    box.once(quarters(6, 7, 8, 0, 1, 2, 3, 4, 5, 6))

    head_end = box.once()

    assert sorted(head_end.intervals()) == [(T0 + 900 * n, 100) for n in range(1, 9)]
    assert steps(head_end) == [*range(9)]


def test_counts_out_of_order_are_taken_once_and_a_corrupt_one_never(tmp_path):
    box = Box(tmp_path).configure(ERT)
    order = [6, 7, 8, 0, 1, 2, 3, 4, 5]
    box.once(b"".join(scm(T0 + 900 * n, 7 if n == 2 else 1000 + n) for n in order))
    assert steps(box.head_end) == [0, 1, 3, 4, 5, 6, 7, 8]

    assert steps(box.once()) == [0, 1, 3, 4, 5, 6, 7, 8]


def test_idms_out_of_order_fill_the_holes_once(tmp_path):
    box = Box(tmp_path).configure(ERT)
    box.once(b"".join(idm(n) for n in (300, 301, 302, 180, 220, 260)))

    assert sorted(box.once().intervals()) == idm_truth(134, 302)


@pytest.mark.parametrize(
    ("registers", "ends"),
    [
        ([9000, 9100, 0, 9300, 9400], [1, 4]),
        ([9000, 9100, 9_000_000, 9300, 9400], [1, 4]),
        ([9000, 9100, 0, 100, 200], [1, 3, 4]),
    ],
)
def test_a_register_that_dips_or_leaps_makes_no_use_up(tmp_path, registers, ends):
    heard = b"".join(telegram(T0 + 900 * n, wh) for n, wh in enumerate(registers))

    head_end = Box(tmp_path).configure(P1).once(heard)

    assert head_end.intervals() == [(T0 + 900 * n, 100) for n in ends]


def test_local_times_in_the_repeated_hour_follow_the_order_of_the_lines(tmp_path):
    zone, start = "Europe/Amsterdam", int(datetime.fromisoformat("2025-10-25T23:45Z").timestamp())
    truth = [(start + 900 * n, 10 + n) for n in range(11)]
    fields = {"model": "ERT-SCM", "id": 1234, "ert_type": 7}
    lines = [
        fields
        | {
            "time": f"{datetime.fromtimestamp(t, ZoneInfo(zone)):%F %T}",
            "consumption_data": 100 * n,
        }
        for t, n in truth
    ]
    box = Box(tmp_path).configure(ERT | {"time_zone": zone})

    assert box.once("\n".join(map(json.dumps, lines)).encode()).reads() == truth


def test_a_meter_with_one_line_is_still_heard_on_a_second_pass(tmp_path):
    box = Box(tmp_path).configure(ERT)
    box.once(scm(T0, 5))

    assert len(box.once().reads()) == 1
    assert box.health.last_heard


def test_what_is_remembered_is_bounded_and_keeps_the_wide_holes():
    taken = TakenSpans().with_step(0, 10)
    for time in range(1000, 3000, 20):
        taken = taken.with_step(time, 10)

    assert len(taken.spans) == 32
    assert 500 not in taken
    assert all(time in taken for time in range(1000, 3000, 20))
