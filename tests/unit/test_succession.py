"""Telling an exchange from two unrelated changes, and a new date from one that is repeated."""

from dataclasses import replace
from datetime import timedelta

import pytest

from metergate.domain.exchanges import succeeds, successor
from metergate.domain.installations import Installation, is_old_date
from metergate.domain.meters import Lifecycle, Meter
from metergate.domain.times import Span
from tests.unit.test_device_history import HEARD, MOVED, at, says, undated

EARLIER = Installation("L0", since=at(-9), until=at(-5))
OLD = Meter(
    "ACME",
    "OLD",
    lifecycle=Lifecycle.INVENTORY,
    installations=(EARLIER, Installation("L1", since=at(-5), until=at(0))),
)


def new(location="L1", after=timedelta()):
    stays = (EARLIER, Installation(location, since=at(0) + after))
    meter = Meter("ACME", "NEW", lifecycle=Lifecycle.INSTALL, service_location=location)
    return replace(meter, installed_at=at(0) + after, installations=stays)


@pytest.mark.parametrize(
    ("meter", "old", "expected"),
    [
        (new(), OLD, True),
        (new("L2"), OLD, False),
        (new(after=timedelta(days=1)), OLD, False),
        (new(), replace(OLD, lifecycle=Lifecycle.INSTALL), False),
        (new(), replace(OLD, installations=()), False),
    ],
)
def test_a_meter_succeeds_one_that_left_its_place_just_then(meter, old, expected):
    assert succeeds(meter, old) is expected


def test_protection_passes_to_the_successor():
    assert successor(replace(OLD, protected=True), Meter("ACME", "NEW"), at(0)).protected


def test_a_date_is_old_if_an_installation_began_then_and_no_removal_was_dated_since():
    first, last = OLD.installations

    assert [is_old_date((first, last), date) for date in (at(-9), at(-1), None)] == [1, 0, 0]
    assert not is_old_date((first, replace(last, until_is_dated=True)), at(-9))
    assert not is_old_date((), at(-9))


def test_only_a_hold_that_an_announcement_began_and_the_span_reaches_is_listed():
    assert [each.since for each in MOVED.holds_within(Span(at(0), at(6)))] == [at(5)]
    assert MOVED.holds_within(Span(at(0), at(4))) == []
    assert undated(MOVED, "B", 6).holds_within(Span(at(0), at(9))) == []


def test_it_is_the_last_announcement_that_a_device_makes_now():
    history = says(HEARD, (5, "B"), (7, "C"))

    assert (history.announced, history.announces("C"), history.announces("B")) == ("C", True, False)
