"""Whether every output of a difficult fleet has exactly the energy that its meters counted."""

from collections import Counter, defaultdict
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction

from lxml import etree

from metergate.protocols.xml_writer import leaf
from metergate_tools.simulators.difficult.truth import Hardship
from tests.support.cmep import cmep_points
from tests.support.exports import csv_rows, green_button_points

DAY, SECOND = timedelta(days=1), timedelta(seconds=1)
_IN_GREEN_BUTTON = {"kWh": 1000, "ft3": 1, "gal": 1}


def verify(client, fleet):
    """Returns how many days were compared, how many one by one, and how many had estimates."""
    counts = Counter()
    for meter in (meter for radio in fleet.radios.values() for meter in radio.meters):
        truth = list(meter.days())
        days = {"from": str(truth[0].day), "to": str(truth[-1].day)}
        path = f"meters/{meter.meter_no}"
        intervals = list(client.each(f"{path}/usage", "usage", **days))
        by_day = list(client.each(f"{path}/usage", "usage", every="day", **days))
        bounded = _bounded_days(client, meter, truth)
        _assert_conserved(meter, truth, by_day, bounded, counts)
        _assert_actual_is_true(meter, intervals)
        _assert_outputs_agree(client, meter, days, intervals, by_day)
        _assert_multispeak_has_the_registers(client, meter, [t for t in truth if t.day in bounded])
    return counts


def _closing(meter, day):
    closing = datetime.combine(day + DAY, time(), meter.zone).astimezone(UTC)
    return min(closing, datetime.fromtimestamp(meter.until, UTC))


def _bounded_days(client, meter, truth):
    """Those whose closing register has arrived. It must be the true one."""
    found = client.each(f"meters/{meter.meter_no}/readings", "readings", series="register")
    registers = {datetime.fromisoformat(r["time"]): r["value"] for r in found}
    bounded = set()
    for each in truth:
        if (value := registers.get(_closing(meter, each.day))) is not None:
            assert Decimal(value) == each.register, each
            bounded.add(each.day)
    return bounded


def _assert_conserved(meter, truth, by_day, bounded, counts):
    assert len(by_day) == len(truth), (meter.meter_no, meter.hardship, by_day)
    difference, open_days = Decimal(0), 0
    for real, found in zip(truth, by_day, strict=True):
        assert (found["quantity"], found["unit"]) == (real.quantity, real.unit)
        assert "sum_check" not in found["flags"], (real, found)
        off = Decimal(found["value"] or 0) - real.usage
        difference, open_days = difference + off, open_days + 1
        # A derived day may be off by what a register read a little beside midnight leaves open.
        assert not off or found["quality"] != "actual" or "derived" in found["flags"], (real, found)
        if real.day in bounded:
            assert (difference, found["quality"] == "missing") == (0, False), (real, found)
            counts.update(days=open_days, alone=open_days == 1)
            open_days = 0
        counts.update(estimated=found["quality"] == "estimated")
    counts.update(unbounded=open_days)


def _assert_actual_is_true(meter, intervals):
    """No two overlap, and one that does not say otherwise is exactly what the meter counted."""
    by_minute = Counter()
    for number, (count, lead) in enumerate(zip(meter.minutes, meter.leads, strict=True)):
        by_minute[meter.since + 60 * number + lead] += count
    reached = meter.since
    for each in intervals:
        start, end = (int(datetime.fromisoformat(each[at]).timestamp()) for at in ("start", "end"))
        assert reached == start < end, (meter.hardship, each)
        reached = end
        if each["quality"] == "actual" and not {"derived", "partial"} & set(each["flags"]):
            counted = sum(by_minute[minute] for minute in range(start, end, 60))
            real = meter.in_units(counted) * meter.multiplier
            assert Decimal(each["value"]) == real, (meter.hardship, each)
    if meter.hardship in (Hardship.SPIKES, Hardship.YEAR_2000, Hardship.FORGETFUL):
        assert any(each["quality"] == "estimated" for each in intervals), meter.hardship


def _assert_outputs_agree(client, meter, days, intervals, by_day):
    def download(format):
        url = f"/api/v1/tenants/{client.connection.tenant}/meters/{meter.meter_no}/export"
        login = (client.connection.user, client.connection.password)
        query = days | {"content": "usage", "format": format}
        return client.send("GET", url, params=query, auth=login).raise_for_status()

    def daily(points):
        sums = defaultdict(Fraction)
        for end, value in points:
            sums[(end - SECOND).astimezone(meter.zone).date()] += Fraction(value)
        return [total for _, total in sorted(sums.items())]

    known = [each for each in intervals if each["value"] is not None]
    totals = [Fraction(each["value"]) for each in by_day if each["value"] is not None]
    assert daily((datetime.fromisoformat(e["end"]), e["value"]) for e in known) == totals
    assert [
        (row["start"], row["time"], row["value"] or None, row["quality"])
        for row in csv_rows(download("csv").text)
    ] == [(each["start"], each["end"], each["value"], each["quality"]) for each in intervals]
    factor = _IN_GREEN_BUTTON[meter.unit]
    assert sorted(point[2:] for point in green_button_points(download("greenbutton").content)) == [
        (each["end"], Fraction(each["value"]) * factor) for each in known
    ]
    cmep = [point for point in cmep_points(download("cmep").text) if point.flag != "N32"]
    assert daily((point.time, point.value * point.multiplier) for point in cmep) == totals
    guessed = {point.time for point in cmep if point.flag == "E0"}
    assert bool(guessed) >= any(each["quality"] == "estimated" for each in intervals)


def _assert_multispeak_has_the_registers(client, meter, truth):
    for each in truth if meter.service == "Electric" else ():
        closing = _closing(meter, each.day)
        period = (leaf("startDate", closing - SECOND), leaf("endDate", closing + SECOND))
        whose = leaf("meterNo", meter.meter_no)
        reply = client.soap(
            "GetReadingsByMeterNo", whose, *period, CustomerID=client.connection.tenant
        )
        reads = etree.fromstring(reply.content).iterfind(".//{*}posKWh")
        assert [int(read.text) for read in reads] == [int(each.register)], (each, reply.text)
