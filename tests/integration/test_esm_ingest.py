from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from metergate.adapters.events import events_of
from metergate.adapters.load_profile import GAPS, gaps_of
from metergate.adapters.store import Transaction, atomically
from metergate.domain.esm import messages as m
from metergate.domain.esm.measures import Measure, Source
from metergate.domain.esm.metadata import Channel, Compression, EndReadings, Metadata
from metergate.domain.esm.samples import IntervalStatus, Snapshot, SnapshotFormat
from metergate.domain.events import EventCode
from metergate.domain.meters import ServiceType
from metergate.domain.readings import Series, Status
from metergate.domain.times import EARLIEST, LATEST, iso
from metergate.protocols.esm.frames import encode, to_base64
from metergate.protocols.xml_writer import leaf
from metergate.services import meters, readings
from metergate.services.esm import dispatch
from tests.support.esm import HOUR, HOURLY, SETUP, START, WH, Field, at, esm, frame
from tests.support.messages import result


@pytest.fixture
def field(stack, admin, frozen):
    field = Field(stack, admin)
    field.send(SETUP)
    return field


def gaps():
    """(hours after START at which it begins, and ends, whether it is initial) for each."""
    return [
        ((gap.span.after - START) / HOUR, (gap.span.until - START) / HOUR, gap.initial)
        for gap in gaps_of("ACME", "M1")
    ]


def shown(found):
    return [(each["quantity"], each["value"]) for each in found]


def test_intervals_are_scaled_exactly_and_stamped_at_their_end(field):
    metadata = replace(HOURLY, channels=(Channel(Measure(Source.NET, "kVARh", 2000, 3)),))

    field.send(metadata, esm(1, 2, metadata, plus=-2))

    assert [(r["quantity"], r["time"], r["value"], r["unit"]) for r in field.readings()] == [
        ("interval_net_kvarh", "2026-02-27T01:00:00Z", "-0.0015", "kVARh"),
        ("interval_net_kvarh", "2026-02-27T02:00:00Z", "0", "kVARh"),
    ]


@pytest.mark.parametrize("first", [5, 23, 25], ids=["in a day", "across midnight", "a new day"])
def test_a_steady_message_costs_four_dynamodb_calls_and_no_workflow(field, aws_calls, first):
    field.send(HOURLY, esm(1, first - 1))
    aws_calls.clear()

    field.send(esm(first, first + 3, end_readings={1: {1: 500}}))

    assert len([call for call in aws_calls if call[0] == "dynamodb"]) <= 4
    assert field.stack.executions("MetadataPingMachine") == []
    assert field.statuses() == [0] * (first + 3)


def test_a_message_within_a_day_changes_one_item_and_no_index(field):
    field.send(HOURLY, esm(1, 4))
    before = field.stack.dump()

    field.send(esm(5, 8))

    after = field.stack.dump()
    [changed] = [item for table in after for item in after[table] if item not in before[table]]
    assert (changed["kind"]["S"], "pk1" in changed) == ("block", False)


def test_a_repeat_writes_nothing(field):
    field.send(HOURLY, esm(1, 4), esm(5, 8))
    before = field.stack.dump()

    field.send(esm(1, 4), esm(5, 8))

    assert field.stack.dump() == before


def test_a_lost_message_leaves_missing_points_until_they_are_backfilled(field):
    field.send(HOURLY, esm(1, 2), esm(8, 9))
    assert (field.statuses(), gaps()) == ([0, 0, -1, -1, -1, -1, -1, 0, 0], [(2, 7, False)])
    assert field.readings()[2]["value"] is None

    field.send(esm(4, 5))
    assert field.statuses() == [0, 0, -1, 1, 1, -1, -1, 0, 0]
    assert gaps() == [(2, 3, False), (5, 7, False)]

    field.send(esm(1, 9))
    assert (field.statuses(), gaps()) == ([0, 0, 1, 1, 1, 1, 1, 0, 0], [])


@pytest.mark.parametrize("status", [Status.GIVEN_UP, Status.DISCOVERED_MISSING])
def test_points_show_the_status_of_their_gap_and_can_still_be_filled(field, status):
    field.send(HOURLY, esm(1, 1), esm(4, 4))
    [gap] = gaps_of("ACME", "M1")
    atomically(lambda transaction: transaction.put(GAPS, replace(gap, status=status)))

    field.send(esm(2, 2))

    assert field.statuses() == [0, 1, status, 0]
    assert field.client.get("esm/backlog")["complete"] is (status is Status.GIVEN_UP)


@pytest.mark.parametrize(("days", "after"), [(30, 0), (1, 36)])
def test_a_first_message_makes_one_operation_and_no_missing_points(field, days, after):
    field.client.patch("settings", {"esm.maxBackfillDays": days})

    field.send(HOURLY, esm(57, 60))
    assert (field.statuses(), gaps()) == ([0] * 4, [(after, 56, True)])

    field.send(esm(55, 56), replace(esm(53, 54), request_id=7))
    assert (field.statuses()[:4], gaps()) == ([1, 1, 0, 0], [(after, 52, True)])


def test_a_gap_across_a_reconfiguration_is_one_operation_for_each_side(field):
    finer = replace(HOURLY, changed_at=at(4), seconds=1800)

    field.send(HOURLY, finer, esm(1, 2), esm(3, 3, finer))

    assert gaps() == [(2, 4, False), (4, 5, False)]
    assert [r["seconds"] for r in field.readings() if r["status"] == -1] == [3600] * 2 + [1800] * 2


def test_skipped_and_power_fail_intervals_are_data_and_no_gap(field):
    field.send(HOURLY, esm(1, 2, plus=-1, statuses={0: IntervalStatus(2, {1: 4})}))

    first = field.readings()[0]

    assert (first["value"], first["status"], first["flags"]) == ("0", 0, ["power_fail", "skipped"])
    assert gaps() == []


@pytest.mark.parametrize("order", [(0, 5), (5, 0)])
def test_two_values_for_one_interval_are_flagged_whichever_came_first(field, order):
    field.send(HOURLY, *(esm(1, 1, plus=plus) for plus in order))

    assert [(r["value"], r["flags"]) for r in field.readings()] == [("0.001", ["disputed"])]


def test_two_data_sets_of_one_quantity_stay_apart(field):
    second = replace(HOURLY, data_set=2, seconds=1800)

    field.send(HOURLY, second, esm(1, 1), esm(1, 2, second, plus=10))

    assert shown(field.readings()) == [
        ("interval_delivered_kwh_set2", "0.011"),
        ("interval_delivered_kwh", "0.001"),
        ("interval_delivered_kwh_set2", "0.012"),
    ]


def test_a_masked_channel_is_never_missing_and_is_stored_when_asked_for(field):
    hidden = Channel(Measure(Source.RECEIVED, "kWh"), reported=False)
    metadata = replace(HOURLY, channels=(*HOURLY.channels, hidden))

    field.send(metadata, esm(1, 1, metadata), esm(3, 3, metadata))
    field.send(esm(2, 2, metadata, channels=(2,)))

    assert shown(field.readings()) == [
        ("interval_delivered_kwh", "0.001"),
        ("interval_delivered_kwh", None),
        ("interval_received_kwh", "2"),
        ("interval_delivered_kwh", "0.003"),
    ]


@pytest.mark.parametrize(
    ("midnight", "hours"),
    [(datetime(2025, 3, 9, 6, tzinfo=UTC), 23), (datetime(2025, 11, 2, 5, tzinfo=UTC), 25)],
)
def test_a_day_of_23_or_25_hours_has_all_of_its_points_and_its_midnight(field, midnight, hours):
    field.client.patch("meters/M1", {"time_zone": "America/Chicago"})
    hourly = replace(HOURLY, changed_at=midnight - HOUR)
    daily = replace(hourly, data_set=2, ends_only=True, end_readings=EndReadings.MIDNIGHT)
    opening = esm(1, 1, daily, end_readings={0: {1: 7000}})

    field.send(hourly, daily, esm(1, 9, hourly), esm(10, 30, hourly), opening, esm(30, 30, daily))

    next_midnight = midnight + hours * HOUR
    day = field.readings(**{"from": iso(midnight + HOUR), "to": iso(next_midnight)})
    assert [Decimal(each["value"]) * 1000 for each in day] == list(range(2, hours + 2))
    assert [(r["time"], r["value"], r["status"]) for r in field.readings("register")] == [
        (iso(midnight), "7", 0),
        (iso(next_midnight), None, -1),
    ]


def test_a_day_of_255_channels_at_one_minute_is_split_and_whole(field):
    channels = tuple(Channel(Measure(n, "kWh"), Compression.DELTA) for n in range(1, 256))
    metadata = Metadata(1, START, 60, 240, channels)
    parts = [esm(n + 1, n + 240, metadata, plus=2**62) for n in range(0, 1440, 240)]

    field.send(metadata, *parts[::2], *parts[1::2])

    blocks = field.stack.dump()["ReadingsTable"]
    assert (len(blocks), gaps()) == (45, [])
    found = readings.between(meters.get("ACME", "M1"), at(7.5), at(8.5), [Series.INTERVAL])
    assert [r.value - 2**62 for r in found] == [n for n in range(450, 511) for _ in range(255)]
    assert len(readings.latest(meters.get("ACME", "M1"), Series.INTERVAL)) == 255


MESSAGES = {"next": (5, 8), "later": (9, 12), "tomorrow": (25, 28), "repeat": (3, 6)}


@pytest.mark.parametrize(
    ("slow", "quick"),
    [
        ("next", "later"),
        ("later", "next"),
        ("next", "tomorrow"),
        ("tomorrow", "next"),
        ("next", "repeat"),
    ],
)
def test_two_workers_on_one_meter_day_lose_nothing(field, monkeypatch, slow, quick):
    field.send(HOURLY, esm(1, 4))
    commit = Transaction.commit

    def overtaken(transaction):
        monkeypatch.setattr(Transaction, "commit", commit)
        field.send(esm(*MESSAGES[quick]))
        return commit(transaction)

    monkeypatch.setattr(Transaction, "commit", overtaken)
    field.send(esm(*MESSAGES[slow]))

    sent = {n for a, b in ((1, 4), MESSAGES[slow], MESSAGES[quick]) for n in range(a, b + 1)}
    hours = range(1, max(sent) + 1)
    assert [r["value"] and Decimal(r["value"]) * 1000 for r in field.readings()] == [
        hour if hour in sent else None for hour in hours
    ]
    assert {n for a, b, _ in gaps() for n in hours if a < n <= b} == set(hours) - sent


def test_snapshots_are_kept_apart_in_each_of_their_formats(field):
    volts = [Measure(source, "V", 10) for source in (Source.VOLTAGE_A, Source.VOLTAGE_B)]
    others = [Measure(Source.CLICK_COUNT, "count"), Measure(Source.FREQUENCY, "Hz"), WH]
    metadata = replace(HOURLY, snapshots=(*others, *volts))
    numbers = map(Decimal, ("200", "59.97", -(2**47), "241", "238"))

    field.send(
        metadata, esm(1, 1, metadata, snapshots=tuple(map(Snapshot, SnapshotFormat, numbers)))
    )

    assert dict(shown(field.readings("snapshot"))) == {
        "snapshot_click_count": "200",
        "snapshot_frequency": "59.97",
        "snapshot_delivered_kwh": "-140737488355.328",
        "snapshot_voltage_a": "241",
        "snapshot_voltage_b": "238",
    }
    assert len(field.readings()) == 1


def test_a_newer_end_reading_keeps_the_tiers_and_peak_of_the_last_full_read(field):
    peak = m.Register(Measure(Source.PEAK_DEMAND, "kW", 10), 42, peak_at=at(1))
    registers = (m.Register(WH, 5000), m.Register(WH, 1200, tier=2), peak)

    field.send(HOURLY, m.RegisterRead(at(2), registers), esm(1, 4, end_readings={3: {1: 5600}}))

    latest = readings.latest(meters.get("ACME", "M1"), Series.REGISTER)
    assert [(r.quantity, r.time, str(r.value), r.peak_at) for r in latest] == [
        ("delivered_kwh", at(4), "5.6", None),
        ("peak_demand_kw", at(2), "4.2", at(1)),
        ("tier2_delivered_kwh", at(2), "1.2", None),
    ]


def test_a_cis_gets_end_readings_and_intervals_over_multispeak(field):
    field.send(HOURLY, esm(1, 1), esm(3, 4, end_readings={1: {1: 5600}}))
    which = leaf("meterNo", "M1")

    latest = result(field.client.soap("GetLatestReadingByMeterNo", which))
    period = (leaf("startDate", START), leaf("endDate", at(4)))
    history = result(field.client.soap("GetReadingsByMeterNo", which, *period))

    assert (latest.findtext("{*}readingDate"), latest.findtext("{*}posKWh")) == (iso(at(4)), "5")
    assert {"0.001", "0.003", "0.004", "5.6"} <= {each.text for each in history.iter()}


def test_a_water_meter_that_nobody_inventoried_is_created_unknown(stack, admin, frozen):
    field, gallons = Field(stack, admin), Measure(Source.WATER_VOLUME, "gal", 10)

    field.send(m.RegisterRead(at(1), (m.Register(gallons, 1234),)))
    assert [each["lacks"] for each in field.held()] == ["setup"]
    field.send(replace(SETUP, service_type=ServiceType.WATER))

    meter = admin.get("meters/M1")
    assert (meter["lifecycle"], meter["service_type"], field.held()) == ("Unknown", "Water", [])
    [reading] = field.readings("register")
    assert (reading["quantity"], reading["value"], reading["unit"]) == (
        "water_volume",
        "123.4",
        "gal",
    )


def test_only_a_supervisory_answer_is_stored(field):
    def answer(mode, hours):
        return m.ReadAnswer(mode, m.RegisterRead(at(hours), (m.Register(WH, hours),)))

    field.send(answer(m.ReadMode.ON_THE_GLASS, 1), answer(m.ReadMode.SUPERVISORY, 2))
    field.send(m.ReadAnswer(m.ReadMode.SUPERVISORY, None))

    assert shown(field.readings("register")) == [("delivered_kwh", "0.002")]


def test_events_and_last_gasps_enter_the_history_once(field):
    tamper = m.Events((m.Event(at(1), EventCode.TAMPER_ATTEMPT_DETECTED, "cover"),))

    field.send(*[tamper, frame(m.PowerChange(False), at(2))] * 2)

    assert [(e.time, e.code, e.argument) for e in events_of("ACME", "M1", EARLIEST, LATEST)] == [
        (at(1), EventCode.TAMPER_ATTEMPT_DETECTED, "cover"),
        (at(2), EventCode.PRIMARY_POWER_DOWN, None),
    ]


def test_bad_frames_are_set_aside_with_their_reasons_and_the_batch_goes_on(field):
    field.send(HOURLY)
    good = encode(esm(1, 4))
    off_grid = replace(esm(5, 5).message, end=at(5) + timedelta(seconds=1))
    bad = {
        "checksum is wrong": to_base64(good[:-1] + b"\0"),
        "version 2": to_base64(b"\2" + good[1:]),
        "not base64": "\N{SNOWMAN}" * 300_000,
        "longer than the limit": "A" * 2_000_000,
        "in the future": to_base64(encode(esm(99, 99))),
        "No interval of 3600 s ends at": to_base64(encode(frame(off_grid))),
        "only the head-end sends": to_base64(encode(frame(m.PowerPing()))),
        "needs a new change time": to_base64(encode(frame(replace(HOURLY, seconds=60)))),
    }

    field.collector.call("POST", "uplink", json={"frames": [*bad.values(), to_base64(good)]})
    field.stack.drain()

    assert [cause for cause in bad if not any(cause in each for each in field.reasons())] == []
    assert field.statuses() == [0] * 4


def test_a_frame_that_fails_fails_only_its_own_parcel(field, monkeypatch):
    def broken(*_):
        raise RuntimeError("a bug")

    field.send(HOURLY)
    monkeypatch.setitem(dispatch.HANDLERS, m.RegisterRead, broken)
    field.collector.upload([frame(m.RegisterRead(at(1), (m.Register(WH, 1),))), esm(1, 4)])
    field.collector.upload([esm(5, 8)])
    field.stack.drain()

    backlog = field.client.get("esm/backlog")
    assert (backlog["complete"], backlog["tracked_frames"], backlog["queued_parcels"]) == (
        False,
        2,
        1,
    )
    assert field.statuses() == [0] * 8
