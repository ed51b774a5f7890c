from datetime import timedelta

import pytest

from metergate.protocols.xml_writer import leaf
from metergate_tools.client import ApiError
from tests.support.messages import NOON, demand, result, summation, upload, values
from tests.support.reference import assert_valid, official_schema

HOUR = timedelta(hours=1)


@pytest.fixture
def report(admin):
    url = admin.post("gateways", {"mac": "0xd8d5b9001001", "meter_no": "E1"})["upload_url"]
    return lambda *fragments: admin.send("POST", url, content=upload(*fragments)).raise_for_status()


def latest(admin, meter_no="E1"):
    return admin.soap("GetLatestReadingByMeterNo", leaf("meterNo", meter_no))


def test_the_latest_reading_is_the_newest_not_the_last_to_arrive(admin, report):
    report(summation(NOON, 5999, 1001), demand(NOON + HOUR, 2417))
    report(summation(NOON - HOUR, 4000))

    read = result(latest(admin))

    assert [
        read.findtext(f"{{*}}{name}") for name in ("readingDate", "posKWh", "negKWh", "kW")
    ] == [
        "2026-03-01T12:00:00Z",
        "5",
        "1",
        None,
    ]
    assert {
        v.findtext("{*}name"): v.findtext("{*}value") for v in read.iter("{*}readingValue")
    } == {
        "Consumption": "5.999",
        "Reverse": "1.001",
        "InstantaneousDemand": "2.417",
    }


def test_the_latest_reading_satisfies_the_official_schema(admin, report):
    report(summation(NOON, 5999, 1001), demand(NOON + HOUR, 2417))

    assert_valid(latest(admin).content, official_schema())
    assert_valid(latest(admin, "E2").content, official_schema())


@pytest.mark.parametrize(("meter_no", "error"), [("E1", "No readings"), ("E2", "Device not found")])
def test_having_no_latest_reading_is_an_error_string(admin, report, meter_no, error):
    assert result(latest(admin, meter_no)).get("errorString").startswith(error)


def test_pages_of_any_size_hold_each_reading_once(admin, report):
    report(*(make(NOON + n * HOUR, 1000 + n) for n in range(4) for make in (summation, demand)))

    everything = values(admin, "E1")

    assert len(everything) == 12
    assert values(admin, "E1", limit=1) == values(admin, "E1", limit=5) == everything


@pytest.mark.parametrize(
    "start", ["2026-03-01T13:00:00Z", "2026-03-01T08:00:00-05:00", "2026-03-01 14:00:00 01:00"]
)
def test_a_range_includes_both_of_its_ends(admin, report, start):
    report(*(demand(NOON + n * HOUR, n) for n in range(4)))

    found = values(admin, "E1", **{"from": start, "to": "2026-03-01T14:00"})

    assert [value for _, _, value in found] == ["0.001", "0.002"]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ({"from": "01/02/2026"}, "from .* is not an ISO 8601 time"),
        ({"from": "2026-02-01", "to": "2026-01-01"}, "is later than to"),
        ({"cursor": "nonsense"}, "cursor"),
        ({"limit": 0}, "query.limit"),
    ],
)
def test_a_bad_query_names_its_cause(admin, report, query, cause):
    with pytest.raises(ApiError, match=cause):
        values(admin, "E1", **query)


@pytest.mark.parametrize("order", [(1, 2), (2, 1)])
def test_two_values_for_one_instant_are_flagged_whichever_came_first(admin, report, order):
    for watts in order:
        report(demand(NOON, watts))

    [reading] = admin.get("meters/E1/readings")["readings"]

    assert (reading["value"], reading["flags"]) == ("0.001", ["disputed"])
