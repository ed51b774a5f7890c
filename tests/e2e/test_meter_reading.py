"""A billing system and an operator at work: the interoperability assertions, and a large fleet."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from statistics import median

import pytest

from metergate.domain.esm.messages import Frame
from metergate.protocols.xml_writer import element
from metergate_tools.simulators.cis import SimulatedCis
from metergate_tools.simulators.fleet.network import SimulatedCollector
from tests.support.command import metergate
from tests.support.esm import SETUP
from tests.support.messages import add_meters, fault, meter_xml, result, summation, upload
from tests.support.multispeak import (
    ask,
    change_locations,
    every_call,
    ids,
    location_xml,
    on_meters,
    pages,
    remove_meters,
)
from tests.support.reference import zeep_service
from tests.support.waiting import eventually

MAX_RESULTS = "Multispeak.MRCB.GetAMRSupportedMeters.MaxResults"


def now():
    return datetime.now(UTC).replace(microsecond=0)


def state(client, meter_no="E1"):
    meter = client.get(f"meters/{meter_no}")
    return meter["lifecycle"], meter["logical_state"]


@pytest.fixture
def report(client):
    """Installs E1 at L1 behind an EAGLE, and uploads its register."""
    assert add_meters(client, meter_xml("E1", "1", location="L1")) == []
    url = client.post("gateways", {"mac": "0xd8d5b9001001", "meter_no": "E1"})["upload_url"]
    return lambda *at: client.send("POST", url, content=upload(summation(*at))).raise_for_status()


def test_3_1_a_meter_from_the_manufacturers_file_is_installed(client, tmp_path):
    file = tmp_path / "stock.csv"
    file.write_text("Meter Number;Transponder;Service\n007;0042;gas\nBAD;43;steam\n")

    rehearsed = metergate(client, "meters", "import", file, "--dry-run", "--json")
    assert client.get("meters")["meters"] == []
    imported = metergate(client, "meters", "import", file, "--json")

    summary = json.loads(imported.stdout)
    preview = json.loads(rehearsed.stdout)
    assert preview.pop("mapping")["Meter Number"] == "meter_no"
    assert preview.pop("meters")[0]["meter_no"] == "007"
    assert preview == summary | {"dry_run": True}
    assert (imported.returncode, summary["created"], summary["errors"][0]["row"]) == (1, 1, 3)
    assert state(client, "007") == ("Inventory", None)
    assert [failed for failed, _ in add_meters(client, meter_xml("007"), meter_xml("8"))] == ["8"]
    assert state(client, "007") == ("Install", "Active")
    assert "0 created, 0 changed, 1 unchanged" in metergate(client, "meters", "import", file).stdout


def test_3_2_a_removed_meter_returns_to_the_inventory(client, report):
    failures = remove_meters(client, meter_xml("E1"), meter_xml("E1"), meter_xml("E2"))

    assert [why.split(".")[0] for _, why in failures] == [
        "Invalid lifecycle state",
        "Device not found",
    ]
    assert state(client) == ("Inventory", None)


def test_3_3_an_exchange_is_a_removal_and_an_addition(client, report):
    assert remove_meters(client, meter_xml("E1")) == []
    assert add_meters(client, meter_xml("E2", "2", location="L1")) == []

    assert client.get("locations/L1")["meter_nos"] == ids(ask(client, "GetAMRSupportedMeters"))
    assert state(client, "E2") == ("Install", "Active")


def test_3_4_a_changed_location_holds_for_all_of_its_meters(client, report):
    add_meters(client, meter_xml("W1", "2", location="L1"))
    good, bad = location_xml("L1", billingCycle="4"), location_xml("L1", servState="Ohio")

    assert [failed for failed, _ in change_locations(client, good, bad)] == ["L1"]
    billed = ask(client, "GetReadingsByBillingCycle", billingCycle="4", billingDate=now())
    assert [val.text.split(",")[0] for val in result(billed).iter("{*}val")] == ["E1", "W1"]


def test_3_5_usage_after_a_move_out_is_reported(client, report):
    report(now() - timedelta(hours=1), 5000)
    assert on_meters(client, "InitiateUsageMonitoring", "E1") == []
    report(now() + timedelta(seconds=2), 5250)

    [row] = json.loads(metergate(client, "meters", "usage-report", "--flagged", "--json").stdout)

    assert state(client) == ("Install", "Inactive")
    assert (row["meter_no"], row["last_reading"], row["used"]) == ("E1", "5.25", "0.25")


def test_3_6_a_move_in_ends_usage_monitoring(client, report):
    on_meters(client, "InitiateUsageMonitoring", "E1")

    assert on_meters(client, "CancelUsageMonitoring", "E1") == []
    assert state(client) == ("Install", "Active")
    assert client.get("usage-report")["meters"] == []


def test_3_7_a_meter_is_marked_disconnected(client, report):
    assert on_meters(client, "InitiateDisconnectedStatus", "E1") == []
    assert state(client) == ("Install", "Disconnected")


def test_3_8_a_reconnected_meter_is_active_again(client, report):
    on_meters(client, "InitiateDisconnectedStatus", "E1")

    assert on_meters(client, "CancelDisconnectedStatus", "E1") == []
    assert state(client) == ("Install", "Active")


def test_3_9_a_new_reading_is_notified_and_is_then_the_latest(client, report):
    def latest():
        return result(ask(client, "GetLatestReadingByMeterNo", meterNo="E1")).findtext("{*}posKWh")

    report(now() - timedelta(hours=1), 48_213_996)
    with SimulatedCis() as cis:
        client.patch("settings", cis.settings())
        assert on_meters(client, "InitiateMeterReadByMeterNumber", "E1") == []
        assert latest() == "48213"  # what a CIS falls back on if it stops waiting

        report(now(), 48_215_001)

        [read] = eventually(lambda: list(cis.taken()))
    assert read.text("posKWh") == latest() == "48215"


@pytest.mark.parametrize("size", [60, pytest.param(10_000, marks=pytest.mark.scale)])
def test_3_10_paging_gives_each_untouched_meter_once_while_others_come_and_go(client, size):
    client.patch("settings", {MAX_RESULTS: size // 10})
    fleet = [f"M{n:05}" for n in range(size)]
    for at in range(0, size, 1000):
        assert add_meters(client, *(meter_xml(no, no[1:]) for no in fleet[at : at + 1000])) == []
    seen, touched, seconds = [], set(), []

    for number, page in enumerate(pages(client, "GetAMRSupportedMeters")):
        seen += ids(page)
        seconds.append(page.elapsed.total_seconds())
        gone = {fleet[number], seen[-1], fleet[-1 - number]} - touched
        new = {f"A{number}", f"{seen[-1]}+", f"{fleet[-20]}-{number}"} if number < 8 else set()
        remove_meters(client, *map(meter_xml, gone))
        radios = enumerate(new, start=size + 3 * number)
        assert add_meters(client, *(meter_xml(no, str(radio)) for radio, no in radios)) == []
        touched |= gone | new

    print(f"{size} meters in {len(seconds)} pages; median {median(seconds):.2f} s a page")
    assert [no for no in seen if no not in touched] == [no for no in fleet if no not in touched]
    assert len(seen) == len(set(seen))
    assert len(seconds) >= 10


@pytest.mark.parametrize("size", [50, pytest.param(1000, marks=pytest.mark.scale)])
def test_a_full_notification_is_taken_and_a_larger_one_changes_nothing(client, size):
    fleet = [meter_xml(f"M{n}", str(n), location=f"L{n}", rate="R1") for n in range(1001)]

    refusal = client.soap("MeterAddNotification", element("addedMeters", *fleet))
    assert "the limit is 1,000" in fault(refusal)
    assert client.get("meters")["meters"] == []
    started = time.monotonic()
    failures = add_meters(client, *fleet[:size])

    print(f"MeterAddNotification of {size} meters: {time.monotonic() - started:.1f} s")
    assert failures == []
    assert len(list(client.each("meters", "meters", limit=1000))) == size


def test_of_simultaneous_claims_on_a_transponder_exactly_one_succeeds(client):
    with ThreadPoolExecutor(3) as pool:
        replies = list(pool.map(lambda n: add_meters(client, meter_xml(f"E{n}", "5")), range(6)))

    assert sorted(map(len, replies)) == [0, 1, 1, 1, 1, 1]
    assert len(client.get("meters")["meters"]) == 1


def test_every_method_works_from_the_served_wsdl_under_the_functions_own_role(client, report):
    report(now() - timedelta(minutes=1), 5000)
    client.patch("settings", {"cd.enabled": True})
    client.patch("meters/E1", {"has_switch": True})
    collector = SimulatedCollector.registered(client, "north")
    collector.upload([Frame(1, now(), replace(SETUP, meter_no="E1"))], track=False)
    eventually(lambda: client.get("meters/E1/metadata")["meter_type"])
    time.sleep(2)  # for which the local stack's functions may use the old settings
    address = f"{client.connection.base_url}/multispeak/v3"
    assert f'location="{address}"' in client.send("GET", f"{address}?wsdl").text
    cis = zeep_service(f"{address}?wsdl", address)
    credentials = {"UserID": client.connection.user, "Pwd": client.connection.password}

    for method, arguments in every_call(now()).items():
        reply = cis[method](**arguments, _soapheaders={"MultiSpeakMsgHeader": credentials})

        has_data = method.startswith(("Get", "Is")) and "History" not in method
        has_data &= arguments.get("readingType") != "Interval"  # E1 has only registers
        assert bool(reply.body[f"{method}Result"]) == has_data, method


def test_an_operator_adds_changes_and_lists_meters(client):
    metergate(client, "meters", "add", "A/1", "--transponder", "007", "--install")
    metergate(client, "meters", "change", "A/1", "--time-zone", "america/chicago")

    shown = json.loads(metergate(client, "meters", "show", "A/1", "--json").stdout)

    assert (shown["transponder_id"], shown["time_zone"]) == ("007", "America/Chicago")
    assert "A/1" in metergate(client, "meters", "list", "--prefix", "A").stdout
