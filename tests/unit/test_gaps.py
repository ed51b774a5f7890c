from dataclasses import replace
from datetime import UTC, timedelta
from zoneinfo import ZoneInfo

from hypothesis import given
from hypothesis import strategies as st

from metergate.domain.esm.blocks import day_of, window_of
from metergate.domain.esm.metadata import EndReadings
from metergate.domain.gaps import Gap, exposed, fitted, sample_points
from metergate.domain.times import Span
from tests.support.esm import HOURLY, START, at


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 6)), min_size=1, max_size=12))
def test_gaps_are_exactly_what_has_not_been_heard_in_any_order(messages):
    known, gaps, heard = None, [], set()
    for after, count in messages:
        span = Span(at(after), at(after + count))
        known, found = exposed(known, span, START)
        gaps = [*found, *(part for gap in gaps for part in gap.without(span))]
        heard |= set(range(after + 1, after + count + 1))

    missing = sorted(point for gap in gaps for point in sample_points(gap, HOURLY, UTC))
    assert missing == [at(hour) for hour in range(1, max(heard)) if hour not in heard]


def test_a_meter_of_midnight_end_readings_misses_nothing_between_midnights():
    daily = replace(HOURLY, ends_only=True, end_readings=EndReadings.MIDNIGHT)
    gap = Gap("ACME", "M1", 1, 1, START, Span(at(7), at(29)), START)

    assert list(fitted(gap, [daily], ZoneInfo("America/Chicago"))) == []
    assert list(fitted(gap, [daily], UTC)) == [replace(gap, midnight=True)]


@given(
    st.sampled_from([1, 60, 900, 3600, 86_400]),
    st.integers(1, 255),
    st.integers(0, 86_399),
    st.integers(0, 200_000),
)
def test_windows_tile_each_day_with_no_overlap(seconds, channels, offset, elapsed):
    shape = {"seconds": seconds, "offset": offset % seconds, "channels": HOURLY.channels * channels}
    metadata = replace(HOURLY, **shape)
    point = metadata.end_by(START + timedelta(seconds=elapsed))

    window = window_of(metadata, point)

    assert window.first <= point <= window.last
    assert day_of(window.first) == day_of(window.last)
    assert window_of(metadata, window.first) == window_of(metadata, window.last) == window
    assert window_of(metadata, window.last + metadata.step).first == window.last + metadata.step
