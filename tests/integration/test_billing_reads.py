"""What a CIS is given to bill from."""

import pytest

from metergate.domain.esm.measures import Measure, Source
from metergate.domain.esm.messages import Register, RegisterRead
from metergate.protocols.xml_writer import element, leaf
from tests.support import eagle
from tests.support.esm import HOURLY, SETUP, TRANSPONDER, WH, Field, at, esm, frame
from tests.support.messages import NOON, add_meters, meter_xml, result
from tests.support.multispeak import ask, change_locations, location_xml

KWH = Measure(Source.DELIVERED, "kWh")
RECEIVED = Measure(Source.RECEIVED, "kWh")
KW = Measure(Source.PEAK_DEMAND, "kW")
KVAR = Measure(Source.PEAK_DEMAND, "kVAR")


@pytest.fixture
def field(stack, admin, frozen):
    add_meters(admin, meter_xml("M1", str(TRANSPONDER), location="L1"))
    change_locations(admin, location_xml("L1", billingCycle="7"))
    return Field(stack, admin)


def read(hour, *registers):
    return frame(RegisterRead(at(hour), registers), at(hour))


def row(client, day, *names, **looks):
    parameters = {"billingCycle": 7, "billingDate": day} | looks
    chosen = element("fieldName", *(leaf("string", name) for name in names))
    reply = client.soap(
        "GetReadingsByBillingCycle", *(leaf(*p) for p in parameters.items()), chosen
    )
    [val] = result(reply).iter("{*}val")
    return (val.text or "").split(",")


def latest(client):
    return result(ask(client, "GetLatestReadingByMeterNo", meterNo="M1"))


def texts(node, name):
    return [each.text for each in node.iter(f"{{*}}{name}")]


def test_a_meter_with_only_tiers_has_totals_and_tier_columns(field, admin):
    tiers = Register(KWH, 10, 1), Register(KWH, 20, 2), Register(KW, 3, 1, at(4))
    field.send(read(5, *tiers, Register(KVAR, 2)))

    assert row(admin, "2026-02-27", "posKWh", "kW", "kVAr", "quality") == ["30", "3", "2", "actual"]
    assert row(admin, "2026-02-27", "TOU")[:6] == ["10", "", "3", "2026-02-27T04:00:00Z", "20", ""]
    assert row(admin, "2026-02-27", "TOU2POSKWH") == ["20"]
    newest = latest(admin)
    assert (texts(newest, "ratePeriod"), texts(newest, "kWh")) == (
        ["0", "1", "2"],
        ["30", "10", "20"],
    )
    assert texts(newest, "kVAr") == ["2"]


def test_later_totals_neither_freeze_nor_empty_the_other_registers(field, admin):
    others = Register(RECEIVED, 200), Register(KWH, 499, 1), Register(KW, 7, None, at(0.5))
    field.send(SETUP, HOURLY, read(1, Register(KWH, 499), *others), read(2, Register(KWH, 500)))
    field.send(esm(1, 48, end_readings={47: {1: 590_000}}))

    newest = latest(admin)
    assert texts(newest, "readingDate") == ["2026-03-01T00:00:00Z"]
    assert (texts(newest, "kWh"), texts(newest, "kW")) == (["590", "499"], ["7"])
    for back in (1, 40):
        assert row(admin, "2026-02-28", "posKWh", "negKWh", kWhLookBack=back) == ["590", "200"]
    assert row(admin, "2026-03-09", "posKWh", "negKWh", kWhLookBack=9) == ["590", ""]


def test_a_peak_from_before_the_window_is_not_billed_again(field, admin):
    field.send(read(-23, Register(KWH, 100), Register(KW, 90, None, at(-600))))
    field.send(read(24, Register(KWH, 200), Register(KW, 12, None, at(9))))
    field.send(read(24, Register(KWH, 200), Register(KW, 0)))  # and again, after its demand reset

    assert row(admin, "2026-02-27", "kW", "quality", kWLookBack=1) == ["12", "actual"]


@pytest.mark.parametrize(
    ("zone", "day", "opening", "closing"),
    [("America/Chicago", "2026-02-27", 6, 30), ("America/Santiago", "2025-04-05", -7869, -7844)],
)
def test_a_day_ends_at_its_closing_local_midnight(field, admin, zone, day, opening, closing):
    admin.patch("meters/M1", {"time_zone": zone})
    field.send(read(opening, Register(KWH, 100)))
    assert row(admin, day, "posKWh", "quality") == ["", "missing"]

    field.send(read(closing, Register(KWH, 130)), read(closing + 0.01, Register(KWH, 131)))
    assert row(admin, day, "posKWh") == ["130"]


def test_neither_a_disputed_register_nor_one_that_dropped_is_billed(field, admin):
    field.send(read(1, Register(WH, 50_000)), read(1, Register(WH, 99_000_000)))
    assert row(admin, "2026-02-27", "posKWh", "quality") == ["", "disputed"]

    field.send(read(2, Register(KWH, 51)), read(25, Register(KWH, 0)))
    assert row(admin, "2026-02-28", "posKWh", "quality") == ["", "invalid"]
    assert row(admin, "2026-02-28", "posKWh", kWhLookBack=1) == ["51"]
    reads = result(ask(admin, "GetReadingsByMeterNo", meterNo="M1", startDate=at(0), endDate=NOON))
    assert texts(reads, "posKWh") == texts(reads, "value") == ["50", "51"]


def test_an_eagles_failed_read_is_neither_its_latest_nor_an_answer(stack, admin, frozen):
    url = admin.post("gateways", {"mac": eagle.MAC, "meter_no": "M1"})["upload_url"]

    def upload(*summations):
        admin.send("POST", url, content=eagle.xml(*summations, sent=frozen.now))

    stuck = (eagle.summation(0, 40_000 + n, NOON + (n - 60) * eagle.MINUTE) for n in range(1, 40))
    upload(eagle.summation(600_000, 40_000, NOON - 60 * eagle.MINUTE), *stuck)
    asked = admin.post("meters/M1/reads", {})
    upload(eagle.summation(0, 41_000))
    assert texts(latest(admin), "posKWh") == ["600"]
    assert admin.get(f"reads/{asked['id']}")["readings"] == []

    frozen.advance(seconds=10)
    upload(eagle.summation(600_500, 41_000, frozen.now))
    assert [r["value"] for r in admin.get(f"reads/{asked['id']}")["readings"]] == ["600.5", "41"]
