from decimal import Decimal
from fractions import Fraction

import pytest

from metergate.domain.errors import InvalidError
from metergate.domain.esm import messages as m
from metergate.domain.esm.metadata import Metadata
from metergate.domain.events import EventCode
from metergate_tools.collector import times
from metergate_tools.collector.dlms.axdr import decode
from metergate_tools.collector.dlms.hdlc import HdlcFrame
from metergate_tools.collector.dlms.links import HdlcLink
from metergate_tools.collector.dlms.security import InvocationCounters, MeterKeys
from metergate_tools.collector.workers import Shift
from tests.support.collector import T0, Box
from tests.support.cosem_meter import (
    CLOCK,
    ENERGY,
    PROFILE,
    RELAY,
    STATUS,
    LoopbackMeter,
    columns,
    stamp,
)
from tests.support.waiting import eventually

NOW = T0 + 86_400
KEYS = MeterKeys(bytes(range(16)), bytes(range(0xD0, 0xE0)))
Action, State, Refusal = m.RelayAction, m.RelayState, m.RelayRefusal


@pytest.fixture
def meter(monkeypatch):
    monkeypatch.setattr(times, "now", lambda: NOW)
    with LoopbackMeter() as meter:
        yield meter


@pytest.fixture
def box(tmp_path, meter):
    return Box(tmp_path).configure(meter.entry, history_days=2)


def record(meter, *numbers):
    for n in numbers:
        meter.record(T0 + 900 * n, 10 * n * n)


def rises(*numbers):
    return [(T0 + 900 * n, 10 * (2 * n - 1)) for n in numbers]


def switch(box, action, sequence, life=60):
    box.head_end.ask(m.RelayRequest(action, sequence, times.moment(NOW + life)))
    report = box.once().of(m.RelayReport)[-1]
    return report.state, report.refusal


@pytest.mark.parametrize("quirk", ["refuses_deviation", "general_blocks"])
def test_each_poll_goes_on_from_the_last_row_and_a_hole_stays_a_gap(box, meter, quirk):
    setattr(meter, quirk, True)
    record(meter, 0, 1, 2)
    box.once()
    record(meter, 3, 6, 7)

    head_end = box.once()

    assert head_end.intervals() == rises(1, 2, 3, 7)
    assert sorted(head_end.reads()) == [(T0, 0), (T0 + 5400, Fraction("0.36")), (NOW, 900)]
    assert meter.ranges[-1][0] > T0 - 3600


def test_registers_that_cannot_be_read_do_not_stop_the_profile(box, meter):
    meter.values[ENERGY[1], 2] = b"rubbish"
    record(meter, 0, 1)

    assert box.once().intervals() == rises(1)
    assert "no number" in box.health.problem


def test_a_changed_scaler_is_a_new_version(box, meter):
    record(meter, 0, 1)
    box.once()
    meter.rows, meter.values[ENERGY[1], 3] = [], [1, 30]
    record(meter, 2, 3)

    head_end = box.once()

    assert [(v.channels[0].measure.scalar, v.changed_at) for v in head_end.of(Metadata)] == [
        (1000, times.moment(T0)),
        (100, times.moment(T0 + 1800)),
    ]
    assert head_end.intervals() == rises(1, 3)


def test_status_bits_become_flags_and_a_bad_register_taints_the_next_interval(box, meter):
    for n, status in enumerate([0, 0x80, 4, 0, 2, 8]):
        meter.record(T0 + 900 * n, n, status=status)

    assert list(box.once().statuses().values()) == [(2, 0), (0, 8), (0, 8), (0, 9), (1, 0)]


def test_rows_of_an_outage_or_a_clock_set_back_lose_no_energy(box, meter):
    for offset, count in [(0, 0), (400, 3), (900, 10), (900, 25), (1800, 40), (2700, 1), (3600, 6)]:
        meter.record(T0 + offset, count)

    assert box.once().intervals() == [(T0 + 900, 10), (T0 + 1800, 30), (T0 + 3600, 5)]


@pytest.mark.parametrize(
    ("obis", "unit", "kwh"), [("1.0.1.29.0.255", 30, "0.4"), ("1.0.1.5.0.255", 27, "0.1")]
)
def test_a_column_of_one_periods_energy_or_average_power_needs_no_row_before(
    box, meter, obis, unit, kwh
):
    meter.values |= {(PROFILE, 3): columns(STATUS, CLOCK, (3, obis)), (obis, 3): [0, unit]}
    meter.record(T0, 400)

    head_end = box.once()

    assert head_end.intervals() == [(T0, 400)]
    assert head_end.of(Metadata)[0].channels[0].measure.scale * 400 == Fraction(kwh)


def test_backfill_that_the_spool_has_dropped_is_read_from_the_meter_by_range(box, meter):
    record(meter, *range(20))
    box.once()
    with box.station.spool.transaction():
        box.station.spool.expire(0)
    del meter.rows[:4]
    asked = box.head_end.ask(
        m.BackfillRequest(1, times.moment(T0 + 1800), times.moment(T0 + 900 * 6))
    )

    head_end = box.once()

    assert head_end.intervals(request=asked) == rises(5, 6)
    assert head_end.of(m.NotInHistory) == [
        m.NotInHistory(1, times.moment(T0 + 1799), times.moment(T0 + 3600))
    ]


def test_events_are_taken_once_and_a_wrong_clock_is_reported_once(tmp_path, meter):
    box = Box(tmp_path).configure(meter.entry | {"events": {"1": "primary power down"}})
    meter.drift, meter.events = -500, [(T0, [stamp(T0), 1])]
    box.once()
    meter.events.append((T0, [stamp(T0), 40]))

    found = [(e.code, e.argument) for each in box.once().of(m.Events) for e in each.events]

    assert found == [
        (EventCode.PRIMARY_POWER_DOWN, "1"),
        (EventCode.CLOCK_ERROR_DETECTED, "-500 s"),
        (EventCode.MANUFACTURER_EVENT, "40"),
    ]
    assert box.head_end.health["meters"][0]["clock_drift_seconds"] == -500


def test_an_exchanged_meter_announces_itself_and_its_older_rows_are_not_taken(box, meter):
    record(meter, 0, 1)
    box.once()
    meter.values["0.0.96.1.0.255", 2] = b"SERIAL2"
    record(meter, 2, 3)

    head_end = box.once()

    assert [each.meter_no for each in head_end.of(m.Setup)] == ["M1", "SERIAL2"]
    assert head_end.intervals() == rises(1)


def test_the_relay_obeys_only_the_newest_command_once_and_in_time(box, meter):
    assert switch(box, Action.DISCONNECT, 5, life=0) == (State.CONNECTED, Refusal.EXPIRED)
    assert switch(box, Action.DISCONNECT, 7) == (State.DISCONNECTED, None)
    assert switch(box, Action.CONNECT, 6) == (State.DISCONNECTED, Refusal.SUPERSEDED)
    assert switch(box, Action.ARM, 8) == (State.DISCONNECTED, Refusal.UNSUPPORTED)
    meter.values[RELAY, 4] = 1
    assert switch(box, Action.ARM, 9) == (State.ARMED, None)
    assert switch(box, Action.QUERY, 0) == (State.ARMED, None)
    assert meter.actions == [1, 2]

    meter.values[RELAY, 2] = True  # the customer's button
    assert box.once().of(m.RelayReport, request=0)[-1] == m.RelayReport(State.CONNECTED)


def test_a_relay_that_the_configuration_forbids_is_never_moved(tmp_path, meter):
    box = Box(tmp_path).configure(meter.entry | {"relay": False})

    assert (switch(box, Action.DISCONNECT, 1), meter.actions) == (
        (State.CONNECTED, Refusal.DENIED),
        [],
    )


def test_a_meter_that_hangs_does_not_delay_another(tmp_path, meter):
    with LoopbackMeter() as hung:
        hung.hangs = True
        box = Box(tmp_path).configure(hung.entry | {"timeout": 2}, meter.entry)
        slow, quick = box.start().workers
        with box.station.working(Shift(listen_seconds=1)):
            eventually(lambda: not quick.is_busy)
            assert (box.upload().reads(4712), slow.is_busy) == ([(NOW, 900)], True)
            eventually(lambda: not slow.is_busy)

    assert "did not answer" in box.health.problem


def test_a_damaged_segment_is_counted_and_asked_for_again():
    def from_meter(control, information=b"", more=False):
        return HdlcFrame(b"\x21", b"\x03", control, information, more).encoded()

    class Line:
        def write(self, data, seconds):
            controls.append(data[5])
            self.pending = data + replies.pop(0)  # RS-485 echoes

        def read(self, seconds):
            data, self.pending = self.pending, b""
            return data

    last, controls, damage = from_meter(0x32, b"~two"), [], []
    replies = [
        from_meter(0x73),
        from_meter(0x30, b"\xe6\xe7\x00one", True),
        last.replace(b"w", b"W"),
        last,
    ]
    link = HdlcLink(Line(), b"\x21", b"\x03", 1, damage.append)

    link.send(b"request")

    assert (link.receive(), controls, len(damage)) == (b"one~two", [0x93, 0x10, 0x31, 0x31], 1)


def test_ciphering_matches_the_standards_example_and_notices_any_change():
    title, request = bytes.fromhex("4D4D4D0000BC614E"), bytes.fromhex("C0010000080000010000FF0200")
    sealed = bytes.fromhex("30 01234567 411312FF935A47566827C467BC 7D825C3BE4A77C3FCC056B6B")

    assert (KEYS.seal(title, 0x01234567, request), KEYS.open(title, sealed)) == (
        sealed,
        (0x01234567, request),
    )
    for at in range(len(sealed)):
        with pytest.raises(InvalidError):
            KEYS.open(title, sealed[:at] + bytes([sealed[at] ^ 16]) + sealed[at + 1 :])


def test_no_invocation_counter_is_given_twice_even_to_two_processes(tmp_path):
    series = [InvocationCounters(tmp_path).series(KEYS, above) for above in (0, 0, 20)]

    given = [next(each) for _ in range(40) for each in series]

    assert len(set(given)) == len(given)
    assert next(InvocationCounters(tmp_path).series(KEYS, 0)) > max(given)


@pytest.mark.parametrize(
    ("data", "value"),
    [
        ("17 3dcccccd", Decimal("0.1")),
        ("17 7fc00000", None),
        ("04 0a ffc0", 1023),
        ("0d 42", 42),
        ("0c 02 c3a9", "é"),
        ("13 020211 12 06 010002 030004", [[1, 2], [3, 4]]),
        ("10 fffe 0000", -2),
    ],
)
def test_the_rarer_types_are_read(data, value):
    assert decode(bytes.fromhex(data)) == value


@pytest.mark.parametrize(
    "data", ["01 84 ffffffff", "0101" * 50, "13 01ffff 01ffff 00 01 00", "13 0200 01 00", "07"]
)
def test_a_value_that_would_never_end_is_refused(data):
    with pytest.raises(InvalidError):
        decode(bytes.fromhex(data))
