from dataclasses import replace
from datetime import UTC, timedelta

from hypothesis import given
from hypothesis import strategies as st

from metergate.domain.backfill import next_piece
from metergate.domain.downlink import DownlinkCommand, Priority
from metergate.domain.gaps import Gap
from metergate.domain.round_trips import RoundTrip
from metergate.domain.settings import Settings
from metergate.domain.times import Span
from tests.support.esm import HOURLY, START, at

SECOND = timedelta(seconds=1)
QUEUED = DownlinkCommand("T", "1", 1, "north", "", b"", Priority.BACKFILL, START, at(6))


def test_the_wait_follows_a_network_that_slows_down_and_recovers():
    known = RoundTrip("T", "north")
    assert known.wait == 55 * SECOND
    for took, times, shortest, longest in ((1, 1, 1, 2), (45, 3, 45, 70), (1, 6, 1, 4)):
        for _ in range(times):
            known = known.timed(took * SECOND)
        assert shortest * SECOND <= known.wait <= longest * SECOND


def test_a_repeated_request_is_timed_only_if_it_is_answered_twice():
    once = QUEUED.collected(at(1), START)
    twice = once.collected(at(1), START + 4 * SECOND)
    answered = replace(twice, answered_at=START + 45 * SECOND)

    assert once.round_trip(START + 45 * SECOND) == 45 * SECOND
    assert twice.round_trip(START + 45 * SECOND) is None
    assert answered.round_trip(START + 45 * SECOND) is None
    assert answered.round_trip(START + 49 * SECOND) == 45 * SECOND


@given(st.integers(0, 50), st.integers(1, 90))
def test_every_part_of_a_gap_of_a_few_days_is_asked_for_before_it_is_given_up(after, hours):
    gap = Gap("T", "M1", 1, 1, START, Span(at(after), at(after + hours)), START)

    pieces = [next_piece(replace(gap, attempts=n), HOURLY, UTC, Settings("T")) for n in range(30)]

    assert all(piece.within(gap.span) == piece and not piece.empty for piece in pieces)
    for hour in range(after + 1, after + hours + 1):
        assert any(piece.holds(at(hour)) for piece in pieces)
