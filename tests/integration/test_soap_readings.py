from datetime import timedelta

import pytest

from metergate.adapters.load_profile import READING_SETS
from metergate.adapters.store import put_all
from metergate.domain.events import EventCode
from metergate.domain.readings import ReadingSet, Status
from metergate.protocols.xml_writer import element, leaf
from metergate.web.soap import paging
from tests.support.messages import NOON, add_meters, fault, meter_xml, result
from tests.support.multispeak import (
    DAY,
    HOUR,
    ask,
    change_locations,
    ids,
    interval,
    location_xml,
    on_meters,
    pages,
    register,
    remove_meters,
    store_events,
    store_readings,
)

ALWAYS = {"startDate": "0001-01-01T00:00:00", "endDate": "9999-12-31T23:59:59.9999999"}
DOWN, UP = EventCode.PRIMARY_POWER_DOWN, EventCode.PRIMARY_POWER_UP


@pytest.fixture(autouse=True)
def _fleet(admin, frozen):
    add_meters(
        admin,
        meter_xml("E1", "1", location="L1", rate="R1"),
        meter_xml("E2", "2", location="L2"),
        meter_xml("E3", "3", location="L1"),
    )
    change_locations(admin, location_xml("L1", billingCycle="07"))


def fields(node, *names):
    return [node.findtext(f"{{*}}{name}") for name in names]


def named(read):
    values = read.iter("{*}readingValue")
    return {each.findtext("{*}name"): tuple(fields(each, "value", "units")) for each in values}


def extensions(node):
    return dict(fields(item, "extName", "extValue") for item in node.iter("{*}extensionsItem"))


def latest(client):
    return result(ask(client, "GetLatestReadingByMeterNo", meterNo="E1"))


def test_an_electric_reading_has_whole_kwh_the_peak_and_the_exact_values(admin):
    store_readings(
        "E1",
        register("delivered_kwh", "55962.999"),
        register("received_kwh", "5630.5"),
        register("net_kwh", "50332.499"),
        register("peak_demand_kw", "4.96", unit="kW", peak_at=NOON - DAY),
    )

    read = latest(admin)

    assert fields(read, "posKWh", "negKWh", "kW") == ["55962", "5630", "4.96"]
    assert fields(read, "kWDateTime", "TOUReadings") == ["2026-02-28T12:00:00Z", None]
    assert named(read) == {
        "Consumption": ("55962.999", "kWh"),
        "Reverse": ("5630.5", "kWh"),
        "netKWh": ("50332.499", "kWh"),
        "Demand": ("4.96", "kW"),
    }


@pytest.mark.parametrize(
    ("quantity", "name"), [("gas_volume", "UncorrGasVol"), ("water_volume", "Consumption")]
)
def test_a_volume_is_never_sent_as_kwh(admin, quantity, name):
    store_readings("E1", register(quantity, "159.25", unit="m3"))

    assert named(latest(admin)) == {name: ("159.25", "m3")}
    assert fields(latest(admin), "posKWh") == [None]


def store_tiers():
    store_readings(
        "E1",
        register("delivered_kwh", "7.75"),
        register("delivered_kwh", "0.25", tier=1),
        register("received_kwh", "1.5", tier=1),
        register("peak_demand_kw", "0.001", unit="kW", tier=1, peak_at=NOON - HOUR),
        register("delivered_kwh", "7.5", tier=3),
    )


def test_a_time_of_use_reading_has_its_totals_as_rate_period_zero(admin):
    store_tiers()

    read = latest(admin)

    periods = read.findall("{*}TOUReadings/*")
    assert [fields(each, "ratePeriod", "kWh", "kW") for each in periods] == [
        ["0", "7", None],
        ["1", "0", "0.001"],
        ["3", "7", None],
    ]
    assert extensions(periods[1]) == {
        "kWh F": "0.25",
        "kWh R": "1.5",
        "kW F": "0.001",
        "DemandTime F": "2026-03-01T11:00:00Z",
    }
    assert (fields(read, "posKWh"), named(read)) == ([None], {})


@pytest.mark.parametrize(
    ("changes", "tiers"),
    [
        ({"Multispeak.MRCB.ForceTOU": False}, 0),
        ({"Multispeak.MRCB.ForceTOU": False, "Gateway.TouRateCodes": ["R1"]}, 3),
        ({"toudata.includeTouData": False, "Gateway.TouRateCodes": ["R1"]}, 0),
    ],
)
def test_settings_and_the_rate_code_decide_whether_tiers_are_sent(admin, changes, tiers):
    store_tiers()
    admin.patch("settings", changes)

    read = latest(admin)

    assert len(read.findall("{*}TOUReadings/*")) == tiers
    assert named(read) == ({} if tiers else {"Consumption": ("7.75", "kWh")})


def test_the_latest_reading_has_the_newest_value_of_each_register_with_its_own_date(admin):
    full_read = (
        register("delivered_kwh", "7"),
        register("received_kwh", "2"),
        register("delivered_kwh", "7", tier=1),
    )
    put_all(READING_SETS, [ReadingSet("ACME", "E1", full_read)])
    store_readings("E1", register("delivered_kwh", "9", NOON + HOUR))

    by_tier = latest(admin)
    admin.patch("settings", {"Multispeak.MRCB.ForceTOU": False})
    flat = latest(admin)

    assert fields(by_tier, "readingDate") == ["2026-03-01T13:00:00Z"]
    assert [each.text for each in by_tier.iter("{*}kWh")] == ["9", "7"]
    assert extensions(by_tier)["kWh F readingDate"] == "2026-03-01T12:00:00Z"
    assert fields(flat, "readingDate", "posKWh", "negKWh") == ["2026-03-01T13:00:00Z", "9", "2"]
    assert extensions(flat) == {"readingDate": "2026-03-01T12:00:00Z"}


def test_interval_use_is_no_register_and_a_missing_point_is_no_zero(admin):
    store_readings(
        "E1",
        interval("0", NOON - 2 * HOUR, status=Status.BACKFILLED),
        interval(None, NOON - HOUR, status=Status.MISSING),
        interval("2.5", NOON),
        register("delivered_kwh", "900"),
    )

    zero, missing, both = result(ask(admin, "GetReadingsByMeterNo", meterNo="E1", **ALWAYS))

    assert [read.findtext("{*}posKWh") for read in (zero, missing, both)] == [None, None, "900"]
    assert named(zero) == {"IntervalConsumption": ("0", "kWh")}
    assert named(missing) == {"IntervalConsumption": (None, "kWh")}
    assert extensions(missing) == {"intervalSeconds": "900", "status": "missing"}
    assert named(both) == {"Consumption": ("900", "kWh"), "IntervalConsumption": ("2.5", "kWh")}


def test_a_time_with_no_offset_is_in_the_meters_zone(admin):
    admin.patch("meters/E1", {"time_zone": "America/Chicago"})
    store_readings("E1", *(register("delivered_kwh", "1", NOON + n * HOUR) for n in (-6, 0)))
    period = {"startDate": "2026-03-01T06:00:00", "endDate": "2026-03-01T06:00:00.0000000"}

    assert ids(ask(admin, "GetReadingsByMeterNo", meterNo="E1", **period)) == [
        "E1~2026-03-01T12:00:00Z"
    ]


def store_three_each():
    for meter_no in ("E1", "E2", "E3"):
        store_readings(meter_no, *(register("delivered_kwh", n, NOON + n * HOUR) for n in range(3)))


def read_all(client, method, **options):
    reads = (read for page in pages(client, method, **options) for read in result(page))
    return ["=".join(fields(r, "meterNo", "posKWh")) for r in reads if not r.get("errorString")]


@pytest.mark.parametrize("build_j", [False, True])
def test_paged_readings_come_once_each_and_include_a_removed_meters(admin, build_j):
    store_three_each()
    remove_meters(admin, meter_xml("E2"))
    admin.patch("settings", {"Multispeak.MRCB.MaxResults": 2})
    options = {"build_j": build_j, "startDate": NOON, "endDate": NOON + 2 * HOUR}

    by_date = read_all(admin, "GetReadingsByDate", **options)
    by_cycle = read_all(admin, "GetReadingsByBillingCycle", billingCycle="7", **options)

    assert by_date == [f"E{meter}={value}" for meter in (1, 2, 3) for value in range(3)]
    assert by_cycle == [each for each in by_date if not each.startswith("E2")]
    assert read_all(admin, "GetLatestReadings", build_j=build_j) == ["E1=2", "E3=2"]


def test_a_build_j_client_gets_through_pages_that_run_out_of_time_empty(admin, monkeypatch):
    store_readings("E3", register("delivered_kwh", "5"))
    monkeypatch.setattr(paging, "TIME_ALLOWED", timedelta(seconds=-1))

    assert read_all(admin, "GetReadingsByDate", build_j=True, **ALWAYS) == ["E3=5"]


def test_a_method_without_paging_faults_with_advice_and_never_sends_a_part(admin, monkeypatch):
    store_three_each()
    store_events(*(("E1", NOON + n * HOUR, DOWN) for n in range(9)))
    monkeypatch.setattr(paging, "MAX_REPLY_BYTES", 500)

    for method, advice in [
        ("GetReadingsByMeterNo", "GetReadingsByDate"),
        ("GetHistoryLogByMeterNo", "GetHistoryLogsByDate"),
    ]:
        assert fault(ask(admin, method, meterNo="E1", **ALWAYS)).endswith(advice)


@pytest.mark.parametrize(
    ("method", "parameters", "cause"),
    [
        ("GetReadingsByMeterNo", {"meterNo": "E9", **ALWAYS}, "Device not found"),
        ("GetReadingsByDate", {"startDate": NOON}, "Missing required property endDate"),
        ("GetReadingsByDate", {"startDate": "soon", "endDate": NOON}, "not an ISO 8601 time"),
        ("GetReadingsByDate", {"startDate": NOON + DAY, "endDate": NOON}, "is later than"),
        ("GetReadingsByDate", {**ALWAYS, "lastReceived": "E1"}, "neither the LastSent"),
        ("GetReadingsByBillingCycle", {"billingCycle": "7"}, "billingDate, or startDate"),
        (
            "GetReadingsByBillingCycle",
            {"billingCycle": "7", "billingDate": NOON, "kWLookBack": -1},
            "from 0 to 366 days",
        ),
        ("GetHistoryLogsByDateAndEventCode", {"eventCode": "Fire", **ALWAYS}, "is not known"),
    ],
)
def test_a_bad_query_gets_a_fault_that_names_the_cause(admin, method, parameters, cause):
    assert cause in fault(ask(admin, method, **parameters))


def test_the_billing_block_has_the_last_register_and_highest_peak_in_their_windows(admin):
    peak = {"unit": "kW", "peak_at": NOON - DAY - HOUR}
    store_readings(
        "E1",
        register("delivered_kwh", "10.125", NOON - DAY),
        register("peak_demand_kw", "6.5", NOON - DAY, **peak),
        register("delivered_kwh", "11", NOON + DAY),
        register("peak_demand_kw", "0.5", NOON + DAY, **peak),
    )
    store_readings("E3", register("delivered_kwh", "99", NOON - 2 * DAY))
    looks = {"kWhLookBack": 1, "kWLookBack": 1, "kWLookForward": 1}

    reply = ask(admin, "GetReadingsByBillingCycle", billingCycle="7", billingDate=NOON, **looks)

    assert [val.text for val in result(reply).iter("{*}val")] == [
        "E1,2026-02-28T12:00:00Z,10.125,,6.5,2026-02-28T11:00:00Z,,",
        "E3,,,,,,,",
    ]


def test_the_billing_block_has_the_chosen_fields_and_a_separator_in_no_value(admin):
    add_meters(admin, meter_xml("A,1", "9", location="L1"))
    store_readings("A,1", register("delivered_kwh", "4"))
    chosen = element("fieldName", leaf("string", "poskwh"), leaf("string", "meterNo"))

    [block] = result(
        admin.soap(
            "GetReadingsByBillingCycle", leaf("billingCycle", 7), leaf("billingDate", NOON), chosen
        )
    )

    assert block.findtext(".//{*}val").split(block.findtext("{*}separator")) == ["4", "A,1"]


def test_history_logs_are_filtered_by_meter_code_and_date_and_paged(admin):
    store_events(
        ("E1", NOON - DAY, DOWN),
        ("E1", NOON, DOWN),
        ("E1", NOON, EventCode.TAMPER_ATTEMPT_DETECTED),
        ("E2", NOON, DOWN),
        ("E1", NOON + HOUR, UP),
    )
    admin.patch("settings", {"Multispeak.MRCB.MaxResults": 1})
    period = {"startDate": NOON, "endDate": NOON + HOUR}

    def logs(*replies):
        return [
            (log.findtext("{*}meterID"), [code.text for code in log.iter("{*}eventCode")])
            for reply in replies
            for log in result(reply)
        ]

    at_noon = [DOWN, EventCode.TAMPER_ATTEMPT_DETECTED]
    one = {"meterNo": "E1", **period}
    assert logs(ask(admin, "GetHistoryLogByMeterNo", **one)) == [("E1", [*at_noon, UP])]
    by_code = ask(admin, "GetHistoryLogsByMeterNoAndEventCode", eventCode=UP, **one)
    assert logs(by_code) == [("E1", [UP])]
    by_date = pages(admin, "GetHistoryLogsByDate", build_j=True, **period)
    assert logs(*by_date) == [("E1", at_noon), ("E2", [DOWN]), ("E1", [UP])]
    by_both = pages(admin, "GetHistoryLogsByDateAndEventCode", eventCode=DOWN, **period)
    assert logs(*by_both) == [("E1", [DOWN]), ("E2", [DOWN])]


def kwh(value, hours):
    return register("delivered_kwh", value, NOON + hours * HOUR)


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ([], [None, None, None, False]),
        ([kwh("10", -1)], ["10", None, None, False]),
        ([kwh("9", -2), kwh("10", -1), kwh("10", 1)], ["10", "0", None, False]),
        ([kwh("10", -1), kwh("11", 1), kwh("13.5", 2)], ["13.5", "3.5", "2.5", True]),
        ([kwh("10", 1), kwh("10.001", 2)], ["10.001", "0.001", "0.001", True]),
        ([kwh("99999", 0), kwh("2", 1)], ["2", "3", "3", True]),
        ([interval("7", NOON), interval("0.5", NOON + HOUR)], [None, "0.5", "0.5", True]),
    ],
)
def test_the_usage_report_flags_what_was_used_since_the_move_out(admin, readings, expected):
    admin.patch("meters/E1", {"dials": 5})
    on_meters(admin, "InitiateUsageMonitoring", "E1")
    store_readings("E1", *readings)

    [row] = admin.get("usage-report")["meters"]

    assert [row[k] for k in ("last_reading", "used", "used_after_move_out", "flagged")] == expected
