"""The rules that turn claims and announcements into assignments. Times are hours."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from metergate.domain.device_history import MAX_ANNOUNCEMENTS, Announcement, Claim, DeviceHistory
from metergate.domain.devices import Assignment, is_meter, own_name, radio_ref, transfers
from metergate.domain.errors import ConflictError
from metergate.domain.meters import ServiceType
from metergate.domain.readings import Reading, Series
from metergate.domain.times import ALWAYS, EARLIEST, LATEST, Span

RADIO = radio_ref("007")
TICK = timedelta(microseconds=1)
FIRST = DeviceHistory.first("ACME", RADIO, "A")
NEW = DeviceHistory.first("ACME", RADIO, None)


def at(hours):
    return datetime(2026, 3, 1, tzinfo=UTC) + timedelta(hours=hours)


def says(history, *announcements):
    for hour, meter_no in announcements:
        history = history.told(Announcement(at(hour), meter_no), ServiceType.ELECTRIC)
    return history


def undated(history, meter_no, hour, folder=None):
    return history.claimed(Claim(meter_no, folder or history.folder, at(hour), False, at(hour)))


def dated(history, meter_no, hour, made=99, **more):
    return history.claimed(Claim(meter_no, history.folder, at(hour), True, at(made), **more))


def parted(history, meter_no, hour, is_dated=True):
    return history.parted_from(meter_no, Claim(None, history.folder, at(hour), is_dated, at(99)))


def timeline(history):
    """Such as "A 2 - 5 B": A until hour 2, then nobody, and B from hour 5."""
    words = []
    for each in history.stretches():
        words += [f"{(each.since - at(0)) / timedelta(hours=1):g}"] if each.since else []
        words.append(each.meter_no if is_meter(each.meter_no) else "-")
    return " ".join(words)


HEARD = says(FIRST, (0, "A"))
MOVED = says(HEARD, (5, "B"))


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        (NEW, "-"),
        (undated(NEW, "A", 3), "A"),
        (dated(NEW, "A", 3), "- 3 A"),
        (dated(FIRST, "A", 3), "- 3 A"),
        (undated(FIRST, "B", 3), "A 3 B"),
        (undated(undated(FIRST, "B", 3), "B", 4), "A 3 B"),
        (dated(undated(FIRST, "B", 3), "C", 2), "A 2 C"),
        (dated(dated(FIRST, "B", 3), "C", 3), "A 3 C"),
        (dated(dated(FIRST, "B", 3), "B", 1), "A 1 B"),
        (dated(dated(FIRST, "B", 3), "B", 4), "A 4 B"),
        # Announcements
        (says(FIRST, (1, "SERIAL")), "A"),
        (says(FIRST, (1, "SERIAL"), (2, "a")), "A"),
        (MOVED, "A 5 -"),
        (says(MOVED, (7, "A")), "A 5 - 7 A"),
        (undated(MOVED, "B", 9), "A 5 B"),
        (undated(MOVED, "00b", 9), "A 5 00b"),
        (undated(MOVED, "C", 9), "A 5 C"),
        (undated(MOVED, "A", 9), "A"),
        (dated(MOVED, "B", 7), "A 5 B"),
        (dated(MOVED, "B", 4), "A 4 B"),
        (dated(MOVED, "C", 7), "A 5 - 7 C"),
        (dated(MOVED, "C", 4), "A 4 C"),
        (dated(MOVED, "C", 4, made=5), "A 4 C"),
        (dated(MOVED, "C", 4, made=4), "A 4 C 5 -"),
        (dated(says(MOVED, (8, "D")), "C", 4), "A 4 C 8 -"),
        (dated(says(MOVED, (8, "D")), "B", 6), "A 5 B 8 -"),
        (dated(says(MOVED, (8, "D")), "B", 9), "A 5 - 9 B"),
        (dated(MOVED, "A", 2), "- 2 A 5 -"),
        (undated(says(MOVED, (8, "C")), "C", 9), "A 5 - 8 C"),
        (undated(undated(says(MOVED, (8, "C")), "B", 9), "C", 10), "A 5 B 8 C"),
        (undated(says(MOVED, (8, "C")), "C", 6), "A 5 - 6 C"),
        (undated(says(NEW, (0, "X"), (5, "Y")), "Y", 9), "- 5 Y"),
        (undated(says(MOVED, (7, "A")), "A", 9), "A"),
        (undated(says(MOVED, (7, "A"), (8, "B")), "A", 9), "A 5 - 7 A"),
        (dated(says(MOVED, (7, "A")), "A", 5), "A"),
        (dated(says(MOVED, (7, "A")), "A", 6), "A 5 - 6 A"),
        (dated(undated(MOVED, "A", 9), "A", -1), "A"),
        (dated(MOVED, "A", 2, answers_until=at(5)), "- 2 A"),
        # A slip in the inventory, where the radio was right all along
        (undated(says(FIRST, (1, "B")), "B", 9), "A 1 B"),
        (dated(says(FIRST, (1, "B")), "B", 4), "A 4 B"),
        (undated(dated(says(FIRST, (1, "B")), "C", 4), "B", 9), "A 4 B"),
        # Paperwork ahead of the crew
        (says(undated(HEARD, "B", 2), (5, "B")), "A 2 B"),
        (says(undated(HEARD, "B", 2), (2, "A"), (5, "B")), "A 5 B"),
        (says(dated(HEARD, "B", 2), (3, "A"), (5, "B")), "A 2 B"),
        (says(dated(HEARD, "B", 2, whole_day=True), (25, "B")), "A 25 B"),
        (says(dated(HEARD, "B", 2, whole_day=True), (26, "B")), "A 2 B"),
        # Parting
        (parted(FIRST, "A", 3), "A 3 -"),
        (parted(FIRST, "B", 3), "A"),
        (undated(parted(FIRST, "A", 3), "B", 9), "A 3 B"),
        (dated(parted(FIRST, "A", 3), "B", 1), "A 1 B"),
        (dated(parted(FIRST, "A", 3), "B", 4), "A 3 - 4 B"),
        (parted(dated(FIRST, "B", 5), "A", 3), "A 3 - 5 B"),
        (parted(dated(FIRST, "B", 5), "A", 5), "A 5 B"),
        (parted(dated(FIRST, "B", 5), "B", 5), "A 5 -"),
        (parted(undated(FIRST, "B", 5), "B", 3), "A 5 -"),
        (parted(undated(MOVED, "B", 9), "B", 7), "A 5 B 7 -"),
        (dated(undated(MOVED, "B", 9), "C", 7), "A 5 B 7 C"),
        (undated(FIRST, "B", 3).without("A"), "B"),
        (undated(FIRST.without("A"), "B", 3), "B"),
    ],
)
def test_the_timeline(history, expected):
    assert timeline(history) == expected


@pytest.mark.parametrize(
    "change", [lambda history: dated(history, "C", 2), lambda history: parted(history, "B", 2)]
)
def test_a_dated_assignment_is_not_undone_by_an_earlier_date(change):
    with pytest.raises(ConflictError, match=r"transponder 7 has been meter \[ B \]'s since .*T03"):
        change(dated(FIRST, "B", 3))


@given(st.permutations([(0, "A"), (2, "A"), (5, "B"), (6, "B"), (8, "C"), "paperwork", (5, "B")]))
def test_the_order_of_arrival_changes_nothing(order):
    history = FIRST
    for each in order:
        is_paperwork = each == "paperwork"
        history = (
            undated(undated(history, "B", 9), "C", 10) if is_paperwork else says(history, each)
        )

    assert timeline(history) == "A 5 B 8 C"


def test_what_a_history_says_of_itself():
    history = says(MOVED, (6, "B"), (7, "B"), (1, "A"))

    assert (history.meter_no, history.announced, history.held_since) == ("A", "B", at(5))
    assert (history.announces("0b"), history.announces("A"), NEW.announces("A")) == (
        True,
        False,
        False,
    )
    assert (history.exchanges, len(history.announcements)) == ([at(5)], 4)
    assert history.changes == [Announcement(at(0), "A"), Announcement(at(5), "B")]
    assert [history.meter_at(time) for time in (at(5) - TICK, at(5))] == ["A", None]
    assert list(history.split(Span(at(4), at(6)))) == [
        ("A", Span(at(4), at(5))),
        (own_name(RADIO), Span(at(5), at(6))),
    ]
    assert (NEW.meter_no, NEW.announced, NEW.held_since, FIRST.held_since) == (
        None,
        None,
        EARLIEST,
        None,
    )


def test_only_the_newest_announcement_gives_the_service_type():
    water = FIRST.told(Announcement(at(5), "A"), ServiceType.WATER)

    assert says(water, (4, "A")).service_type is ServiceType.WATER
    assert says(water, (6, "A")).service_type is ServiceType.ELECTRIC


def test_a_radio_that_keeps_changing_its_number_is_stopped_while_it_is_held():
    def flapping(last):
        names = [last if n % 2 else "Z" for n in range(MAX_ANNOUNCEMENTS)]
        return replace(
            FIRST, announcements=tuple(Announcement(at(n), no) for n, no in enumerate(names))
        )

    assert says(flapping("A"), (999, "B")).held_since == at(999)
    with pytest.raises(ConflictError, match="too often"):
        says(flapping("B"), (999, "A"))


def test_a_folder_of_one_physical_meter_is_that_meters_whatever_the_dates():
    history = undated(undated(FIRST, "B", 3, folder="second"), "C", 5, folder="A")

    assert [(each.folder, each.until, each.window) for each in history.stretches()] == [
        ("A", at(3), Span(EARLIEST, at(5))),
        ("second", at(5), ALWAYS),
        ("A", None, Span(at(5), LATEST)),
    ]
    assert list(history.split(Span(at(0), at(1)), "second")) == [("B", Span(at(0), at(1)))]


def test_the_meter_that_has_it_by_the_paperwork_is_listed_though_it_takes_nothing():
    history = replace(MOVED, claims=(*MOVED.claims, Claim("C", "A", at(5)), Claim("D", "A", at(5))))

    assert [each.until for each in history.assignments_to("A")] == [at(5)]
    assert history.assignments_to("C") == []


def test_an_interval_that_ends_at_an_exchange_is_the_old_meters_and_a_read_the_new_ones():
    old, new = dated(FIRST, "B", 3).stretches()

    assert (old.intervals(*ALWAYS), old.instants(*ALWAYS)) == (
        (EARLIEST, at(3)),
        (EARLIEST, at(3) - TICK),
    )
    assert (new.intervals(*ALWAYS), new.instants(*ALWAYS)) == (
        (at(3) + TICK, LATEST),
        (at(3), LATEST),
    )
    assert old.intervals(at(1), at(2)) == old.instants(at(1), at(2)) == (at(1), at(2))


def test_only_an_interval_that_began_before_the_assignment_is_flagged():
    old, new = dated(FIRST, "B", 3).stretches()
    found = [
        Reading(
            Series.INTERVAL, "q", at(hour), Decimal(1), "kWh", flags=("partial",), seconds=seconds
        )
        for hour, seconds in [(3.5, 3600), (4, 3600), (3, None)]
    ]

    assert [each.flags[1:] for each in new.flagged(found)] == [("spans_exchange",), (), ()]
    assert list(old.flagged(found)) == found


def test_transfers_are_the_parts_of_folders_that_are_lost_and_gained():
    whole = Assignment(RADIO, "A", "A")
    after = [replace(whole, window=Span(EARLIEST, at(3))), replace(whole, folder="other")]

    found = [
        (each.lost, each.source.folder, each.source.window) for each in transfers([whole], after)
    ]

    assert found == [(True, "A", Span(at(3), LATEST)), (False, "other", ALWAYS)]
    assert transfers(after, after) == []


@pytest.mark.parametrize(
    ("announcement", "expected"),
    [((3, "B"), "A 3 B 5 -"), ((3, "C"), "A 3 -"), ((5, "B"), "A 5 -")],
)
def test_an_undated_claim_that_a_removal_overtook_stands_if_the_radio_bears_it_out(
    announcement, expected
):
    overtaken = parted(undated(says(FIRST, (0, "A")), "B", 9), "B", 5)

    assert timeline(says(overtaken, announcement)) == expected


@pytest.mark.parametrize(("heard", "expected"), [((6, 30), "A 4 B"), ((21, 30), "A 4 B 5 -")])
def test_paperwork_answers_only_an_announcement_that_had_arrived(heard, expected):
    history = dated(says(FIRST, (0, "A")), "B", 4, made=20)
    for hour, arrival in zip((5, 6), heard, strict=True):
        history = history.told(Announcement(at(hour), "C", at(arrival)), ServiceType.ELECTRIC)

    assert timeline(history) == expected
