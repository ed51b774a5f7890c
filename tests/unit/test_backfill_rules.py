from dataclasses import replace
from datetime import UTC, timedelta

from hypothesis import given
from hypothesis import strategies as st

from metergate.domain import backfill
from metergate.domain.backfill import BackfillQueueEntry, in_order, newest_piece
from metergate.domain.gaps import Gap, Rank, sample_points
from metergate.domain.settings import Settings
from metergate.domain.times import Span
from metergate_tools.bench import backfill as benchmark
from tests.support.esm import HOURLY, START, at


@given(st.integers(0, 50_000), st.integers(1, 50_000), st.integers(1, 9), st.integers(0, 3599))
def test_pieces_cover_a_range_once_from_its_end_on_any_grid(start, length, per_message, offset):
    metadata = replace(HOURLY, intervals_per_message=per_message, offset=offset)
    span = Span(START + timedelta(seconds=start), START + timedelta(seconds=start + length))
    owed, asked = list(sample_points(span, metadata, UTC)), []

    while any(sample_points(span, metadata, UTC)):
        piece = newest_piece(span, metadata, UTC)
        points = list(sample_points(piece, metadata, UTC))
        assert 1 <= len(points) <= per_message
        asked, span = points + asked, Span(span.after, piece.after)

    assert asked == owed


def test_the_default_tries_start_quickly_and_last_about_two_days():
    rules, now, waits = Settings("ACME"), START, []
    gap = Gap("ACME", "M1", 1, 1, START, Span(at(-2), at(-1)), START)

    while not backfill.reason_to_stop(gap, rules, now):
        gap = backfill.asked(gap, rules, now)
        waits.append((gap.retry_at - now).total_seconds())
        now = gap.retry_at

    assert (len(waits), waits[:14]) == (30, [4] * 12 + [8, 16])
    assert timedelta(hours=40) < now - START < timedelta(hours=50)


def test_a_quarter_of_the_budget_goes_to_the_longest_kept_waiting():
    urgent = [BackfillQueueEntry("ACME", f"U{n}", Rank(90 - n, START), at(9)) for n in range(5)]
    starved = [BackfillQueueEntry("ACME", f"S{n}", Rank(n, START), at(n)) for n in range(2)]

    line = in_order(starved + urgent, budget=4, now=at(9))

    assert [turn.meter_no for turn in line] == ["U0", "U1", "U2", "S0", "U3", "U4", "S1"]


def test_a_lossy_fleet_heals_on_the_default_settings():
    assert benchmark.heal(10)
