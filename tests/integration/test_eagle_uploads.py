from datetime import datetime, timedelta
from functools import partial
from itertools import count

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metergate.adapters import aws
from metergate.adapters.readings import readings_between
from metergate.domain.errors import RetryableError
from metergate.domain.readings import Series
from metergate.domain.times import iso
from metergate.protocols.eagle.commands import hex_time
from metergate.protocols.xml_writer import leaf
from metergate.services.settings import _cache as cached_settings
from metergate_tools.client import ApiError
from tests.support.eagle import (
    CASES,
    EXPECTED,
    MAC,
    METER,
    MINUTE,
    OTHER_METER,
    demand,
    item,
    price,
    profile,
    raw,
    rfa,
    summation,
    xml,
)
from tests.support.messages import NOON, values

DAY = timedelta(days=1)
BODY = xml(summation(48213996, 1207049), demand("0xfffff38e", NOON + timedelta(seconds=8)))
STORED = [
    ("delivered_kwh", "2026-03-01T12:00:00Z", "48213.996"),
    ("received_kwh", "2026-03-01T12:00:00Z", "1207.049"),
    ("demand_kw", "2026-03-01T12:00:08Z", "-3.186"),
]


@pytest.fixture
def gateway(admin, frozen):
    return admin.post("gateways", {"mac": "D8:D5:B9:00:10:01", "meter_no": "E1"})


@pytest.fixture
def post(admin, gateway):
    return partial(accepted, admin, gateway["upload_url"])


def accepted(admin, url, *bodies):
    for body in bodies:
        content = xml(body) if isinstance(body, str) else body
        reply = admin.send("POST", url, content=content)
        assert (reply.status_code, reply.text) == (200, "")


def send(admin, url, **options):
    return admin.send("POST", url, content=BODY, **options).status_code


def readings(admin, meter_no="E1", **query):
    return list(admin.each(f"meters/{meter_no}/readings", "readings", **query))


@pytest.mark.parametrize("delay", [timedelta(0), 30 * DAY], ids=["on time", "a month late"])
def test_each_case_gives_exactly_its_readings_though_sent_twice(admin, frozen, delay):
    if delay:
        admin.patch("settings", {"eagle.maxUploadAgeHours": 31 * 24})
    for number, (name, case) in enumerate(EXPECTED.items()):
        frozen.now = datetime.fromisoformat(case["received_at"]) + delay
        url = admin.post("gateways", {"mac": f"{number:012}", "meter_no": name})["upload_url"]
        for _ in range(2):
            accepted(admin, url, (CASES / name).read_bytes())
            frozen.advance(seconds=14)

        expected = [(each["quantity"], each["time"], each["value"]) for each in case["expect"]]
        assert sorted(values(admin, name)) == sorted(expected), name
    assert admin.get("rejects")["rejects"] == []


def test_the_token_may_be_a_password_a_query_or_behind_two_slashes(admin, gateway):
    token = gateway["token"]

    assert send(admin, "/eagle", auth=("anyone", token)) == 200
    assert send(admin, f"/eagle?token={token}") == 200
    assert send(admin, f"/eagle//{token}") == 200
    assert values(admin, "E1") == STORED
    assert admin.get("meters/E1")["lifecycle"] == "Install"


def test_a_missing_wrong_rotated_or_revoked_token_is_refused(admin, gateway):
    rotated = admin.post(f"gateways/{MAC}/token")
    assert send(admin, "/eagle") == 401
    assert send(admin, f"/eagle/ACME.{MAC}.{'0' * 32}") == 401
    assert send(admin, gateway["upload_url"]) == 401
    assert values(admin, "E1") == []

    assert send(admin, rotated["upload_url"]) == 200
    assert admin.delete(f"gateways/{MAC}/token")["revoked"] is True
    assert send(admin, rotated["upload_url"]) == 401


def test_no_secret_is_stored_logged_or_shown(stack, log, admin, gateway, post):
    body = (CASES / "device_info_secrets.xml").read_bytes()
    post(body, body.replace(b"</DeviceInfo>", b""), raw("MeterInfo", Auth="hunter2"))

    seen = f"{stack.dump()} {log.getvalue()} {admin.get('gateways')} {admin.get('rejects')}"
    assert "Z109-EAGLE" in seen
    assert "[redacted]" in seen
    for secret in (gateway["token"].rpartition(".")[2], "12" * 8, "34" * 8, "hunter2"):
        assert secret not in seen


def test_an_upload_that_was_not_stored_is_not_acknowledged(admin, gateway, monkeypatch):
    call = aws.call

    def failing_writes(service, operation, /, **request):
        if "get" not in operation:
            raise RetryableError("dynamodb is busy")
        return call(service, operation, **request)

    monkeypatch.setattr(aws, "call", failing_writes)

    assert send(admin, gateway["upload_url"]) == 503


def test_an_ordinary_upload_is_one_read_and_one_write(frozen, post, aws_calls):
    cached_settings.clear()
    post(summation(5, 1))
    frozen.advance(seconds=8)
    post(demand(time=frozen.now))

    assert [operation for _, operation in aws_calls] == [
        *("batch_get_item", "transact_write_items"),  # with the settings, which were not cached
        *("get_item", "update_item"),
    ]


def test_a_gateway_shows_its_state_and_that_fits_one_write_unit(stack, admin, frozen, post):
    post(
        (CASES / "device_info_secrets.xml").read_bytes(),
        summation(5)
        + raw("NetworkInfo", Status="Connected", Channel=20, LinkStrength="0x64")
        + raw("MeterInfo", Type="0x0000", Nickname="Garage")
        + raw("FastPollStatus", Frequency="0x04", EndTime=hex_time(NOON + MINUTE))
        + raw("MessageCluster", Id="0x2", Text="New", TimeStamp=hex_time(NOON))
        + raw("MessageCluster", Id="0x1", Text="Old", TimeStamp=hex_time(NOON - DAY))
        + raw("TimeCluster") * 2,
    )

    shown = admin.get(f"gateways/{MAC}")
    assert (shown["model"], shown["meter_mac"]) == ("RFA-Z109", METER)
    assert shown["last_heard_at"] == shown["newest_summation_at"] == iso(NOON)
    assert (shown["device"]["firmware"], shown["network"]["channel"]) == ("9.9.9 (1)", 20)
    assert (shown["meter"]["nickname"], shown["message"]["text"]) == ("Garage", "New")
    assert (shown["fast_poll"]["active"], shown["unknown_fragments"]) == (True, {"TimeCluster": 2})
    [stored] = [each for each in stack.dump()["FleetTable"] if each["kind"]["S"] == "gateway"]
    assert len(stored["body"]["B"]) < 900

    frozen.advance(minutes=5)
    post(demand())
    shown = admin.get(f"gateways/{MAC}")
    assert (shown["fast_poll"]["active"], shown["last_heard_at"]) == (False, iso(frozen.now))


def test_a_bad_fragment_is_shown_to_the_operator_once(admin, post):
    post(*[demand("0xZZ") + summation(5)] * 2)

    [reject] = admin.get("rejects", meter_no="E1")["rejects"]
    assert reject["reason"] == "InstantaneousDemand: Demand [ 0xZZ ] is not a whole number"
    assert values(admin, "E1") == [("delivered_kwh", iso(NOON), "0.005")]


def test_only_demand_expires_and_from_its_arrival(stack, admin, post):
    admin.patch("settings", {"eagle.demandRetentionDays": 7})
    post(demand(time=NOON - 400 * DAY) + summation(5))

    expiries = {each.get("expires", {}).get("N") for each in stack.dump()["ReadingsTable"]}
    assert expiries == {None, f"{(NOON + 7 * DAY).timestamp():.0f}"}


def test_demand_posts_share_items_and_each_value_comes_back_once(stack, admin, frozen, post):
    post(demand(1))  # the first is stored alone, with the gateway's record
    for seconds, watts in ((304, 4), (8, 2), (0, 1), (299, 3), (8, 2), (8, 5), (-8, "0xfffff38e")):
        post(demand(watts, NOON + timedelta(seconds=seconds)))

    found = [(r["time"][11:19], r["value"], len(r["rivals"])) for r in readings(admin)]
    assert found == [
        ("11:59:52", "-3.186", 0),
        ("12:00:00", "0.001", 0),
        ("12:00:08", "0.002", 1),
        ("12:04:59", "0.003", 0),
        ("12:05:04", "0.004", 0),
    ]
    within = {"from": "2026-03-01T12:00:01Z", "to": "2026-03-01T12:04:59Z"}
    assert [each["value"] for each in readings(admin, **within)] == ["0.002", "0.003"]
    latest = admin.soap("GetLatestReadingByMeterNo", leaf("meterNo", "E1"))
    assert "<value>0.004</value>" in latest.text
    kinds = sorted(item["kind"]["S"] for item in stack.dump()["ReadingsTable"])
    assert kinds == ["demand", "demand", "demand", "reading"]


def test_demand_that_no_pack_can_take_is_stored_alone(stack, admin, frozen, post, monkeypatch):
    monkeypatch.setattr("metergate.adapters.demand._FULL_AT", 2)
    post(summation(5))
    post(*(demand(watts, NOON + timedelta(seconds=watts)) for watts in (1, 2, 3)))
    post(demand(4, NOON + DAY / 2))

    found = [(each["value"], each["flags"]) for each in readings(admin, series="demand")]
    assert found == [("0.001", []), ("0.002", []), ("0.003", []), ("0.004", ["ahead"])]
    assert [len(i["members"]["SS"]) for i in stack.dump()["ReadingsTable"] if "members" in i] == [2]


def test_a_day_of_history_is_stored_whole(admin, post):
    entries = [summation(9000 - n, 0, NOON - 4 * n * MINUTE) for n in range(360)]
    post(f"<HistoryData>{''.join(entries)}</HistoryData>")

    assert len(values(admin, "E1")) == 720
    assert admin.get(f"gateways/{MAC}")["newest_summation_at"] == iso(NOON)


@pytest.mark.parametrize(
    ("sent", "expected"),
    [(NOON - MINUTE, NOON - MINUTE), (NOON - 64 * DAY, NOON), (NOON + 86 * MINUTE, NOON)],
)
def test_a_price_with_no_time_takes_a_believable_one(admin, frozen, post, sent, expected):
    for _ in range(2):
        post(xml(price(TimeStamp="0xffffffff"), sent=sent))
        frozen.advance(seconds=14)

    assert [(r["time"], r["flags"]) for r in readings(admin)] == [
        (iso(expected), ["estimated_time"])
    ]


def test_a_clock_that_the_meter_proves_slow_is_corrected_in_prices(admin, frozen, post):
    slow = NOON - 20 * DAY
    post(rfa(item("InstantaneousDemand", demand=1), sent=slow))
    frozen.advance(minutes=1)
    post(rfa(item("Price", slow, price=0.1), sent=slow + MINUTE))

    assert values(admin, "E1") == [("demand_kw", iso(NOON), "1"), ("price", iso(NOON), "0.1")]
    assert admin.get(f"gateways/{MAC}")["clock_lag"] == 20 * 86_400


def test_a_register_that_runs_backwards_is_kept_and_flagged_in_any_view(admin, post):
    post(*(summation(wh, 1, NOON + n * MINUTE) for n, wh in [(2, 5), (0, 800), (3, 6), (1, 900)]))
    dip = NOON + 2 * MINUTE

    for query in ({}, {"limit": 1}, {"from": iso(dip)}):
        flagged = [(r["value"], r["flags"]) for r in readings(admin, **query) if r["flags"]]
        assert flagged == [("0.005", ["backwards", "reset"])]
    newest_first = readings_between("ACME", "E1", Series.REGISTER, dip, dip, descending=True)
    assert [reading.flags for reading in newest_first] == [(), ("backwards",)]


def test_a_profile_waits_raw_until_a_summation_gives_its_scale(admin, post):
    post(profile(2210))
    [waiting] = admin.get(f"gateways/{MAC}")["unscaled_intervals"]
    assert (waiting["value"], waiting["unit"], values(admin, "E1")) == ("2210", "counts", [])

    post(summation(5, Multiplier=2, Divisor=10_000))

    assert ("interval_delivered_kwh", iso(NOON), "0.442") in values(admin, "E1")
    assert admin.get(f"gateways/{MAC}")["unscaled_intervals"] == []


def test_another_meters_readings_are_held_until_the_gateway_is_moved(admin, post):
    later = NOON + MINUTE
    post(summation(9000), summation(7, time=later, MeterMacId=OTHER_METER))

    assert values(admin, "E1") == [("delivered_kwh", iso(NOON), "9")]
    assert list(admin.get(f"gateways/{MAC}")["other_meters"]) == [OTHER_METER]
    assert admin.get("rejects")["rejects"][0]["content"] == OTHER_METER
    assert admin.get(f"gateways/{MAC}/held/{OTHER_METER}")["readings"][0]["value"] == "0.007"

    moved = admin.post(f"gateways/{MAC}/move", {"meter_no": "E2"})
    post(summation(8999, time=NOON - MINUTE), demand(time=later, MeterMacId=OTHER_METER))

    assert (moved["released"], moved["more"], moved["gateway"]["other_meters"]) == (1, False, {})
    assert [value for *_, value in values(admin, "E1")] == ["8.999", "9"]
    assert [value for *_, value in values(admin, "E2")] == ["0.007", "2.417"]
    assert [admin.get(f"meters/{no}")["gateway"] for no in ("E1", "E2")] == [None, MAC]
    assert admin.get(f"gateways/{MAC}/held/{OTHER_METER}")["readings"] == []


def test_a_long_release_goes_on_when_the_move_is_repeated(admin, post, monkeypatch):
    monkeypatch.setattr("metergate.services.gateways.RELEASE_LIMIT", 2)
    monkeypatch.setattr("metergate.services.gateways._RELEASE_BATCH", 2)
    post(demand(), *(demand(time=NOON + n * MINUTE, MeterMacId=OTHER_METER) for n in range(3)))

    outcomes = [admin.post(f"gateways/{MAC}/move", {"meter_no": "E2"}) for _ in range(2)]

    assert [(each["released"], each["more"]) for each in outcomes] == [(2, True), (1, False)]
    assert len(values(admin, "E2")) == 3


def test_a_move_keeps_intervals_that_never_got_a_scale(admin, post):
    post(profile(2210))
    admin.post(f"gateways/{MAC}/move", {"meter_no": "E2"})

    [reject] = admin.get("rejects", meter_no="E1")["rejects"]
    assert reject["content"] == f"interval_delivered_kwh {iso(NOON)} 2210 counts"


def test_a_move_does_not_guess_between_meters(admin, post):
    post(demand() + demand(MeterMacId=OTHER_METER) + demand(MeterMacId="0x3"))

    with pytest.raises(ApiError, match="Say which meter_mac"):
        admin.post(f"gateways/{MAC}/move", {"meter_no": "E2"})


def test_a_gateway_moved_ahead_of_the_swap_learns_only_the_new_meter(admin, post):
    post(demand("1"))
    admin.post(f"gateways/{MAC}/move", {"meter_no": "E2"})
    post(demand("2", NOON + MINUTE), demand("3", MeterMacId=OTHER_METER))

    assert [len(values(admin, meter_no)) for meter_no in ("E1", "E2")] == [2, 1]


TIMES = st.integers(0, 3).map(lambda n: NOON - n * 15 * MINUTE)
SMALL = st.integers(0, 3)
FRAGMENTS = st.one_of(
    st.builds(demand, SMALL, TIMES),
    st.builds(summation, SMALL, SMALL, TIMES, MeterMacId=st.sampled_from([METER, OTHER_METER])),
    st.builds(price, SMALL, Tier=SMALL, RateLabel=st.sampled_from(["", "Peak"])),
    st.builds(profile, SMALL, SMALL, EndTime=TIMES.map(hex_time)),
)
UPLOADS = st.lists(st.lists(FRAGMENTS, min_size=1, max_size=3).map("".join), min_size=2, max_size=4)


def test_any_order_of_the_same_uploads_stores_the_same_readings(admin, frozen):
    numbers = count()

    def stored(uploads):
        name = f"{next(numbers):012}"
        gateway = admin.post("gateways", {"mac": name, "meter_no": name, "meter_mac": METER})
        accepted(admin, gateway["upload_url"], *uploads)
        return readings(admin, name)

    @settings(max_examples=15)
    @given(UPLOADS, st.data())
    def check(uploads, data):
        assert stored(data.draw(st.permutations([*uploads, uploads[0]]))) == stored(uploads)

    check()
