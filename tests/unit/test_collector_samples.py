"""Real captures, against values that a separate decoder found."""

import json
from dataclasses import astuple
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import pytest

from metergate.domain.errors import InvalidError
from metergate.domain.esm import messages as m
from metergate_tools.collector.dlms import hdlc
from metergate_tools.collector.dlms.axdr import Cursor, decode
from metergate_tools.collector.dlms.client import read_acceptance
from metergate_tools.collector.dlms.options import TimeRules
from metergate_tools.collector.dlms.profiles import stamped_rows
from metergate_tools.collector.dlms.push import read_notification
from metergate_tools.collector.ert.packets import read_packet
from metergate_tools.collector.p1.telegrams import TelegramSplitter, read_telegram, time_of
from tests.support.collector import ERT, P1, Box
from tests.support.reference import reference


def samples(prefix):
    listed = json.loads(reference("devices/expected.json").read_text())
    found = [
        (reference(f"devices/{n}").read_bytes(), each)
        for n, each in listed.items()
        if n.startswith(prefix)
    ]
    assert found
    return [
        (bytes.fromhex(data.decode()) if prefix.startswith("dlms") else data, each)
        for data, each in found
    ]


def seconds(text):
    return text and int(datetime.fromisoformat(text).timestamp())


def test_each_telegram_gives_its_registers_times_and_submeters():
    zone = ZoneInfo("Europe/Amsterdam")
    for data, expected in (each for each in samples("p1/") if "header" in each[1]):
        splitter = TelegramSplitter()
        [whole] = splitter.split(data) + splitter.split(b"")
        telegram = read_telegram(whole)

        assert (telegram.header, telegram.has_crc) == (expected["header"], bool(expected["crc_ok"]))
        assert time_of(telegram.stamp, zone, 0) == seconds(expected["time"])
        registers = {f"1-0:{c}.8.{e}": each for (c, e), each in telegram.registers().items()}
        assert registers == {k: (Decimal(v), u) for k, (v, u) in expected["registers"].items()}
        for sub in expected["submeters"]:
            found = telegram.submeter(sub["channel"])
            assert (found.device_type, time_of(found.stamp, zone, 0)) == (
                sub["device_type"],
                seconds(sub["time"]),
            )
            assert found.amount == (sub["value"] and (Decimal(sub["value"]), sub["unit"]))


def test_the_p1_stream_gives_each_minute_and_its_last_whole_telegram(tmp_path):
    [(data, expected)] = samples("p1/nl-5-stream")

    head_end = Box(tmp_path).configure(P1 | {"interval": 60}).once(data)

    totals = [
        (seconds(each["time"]), sum(Fraction(each["registers"][f"1-0:1.8.{n}"][0]) for n in (1, 2)))
        for each in (expected["first"], *expected["on_the_minute"], expected["last"])
    ]
    assert head_end.reads() == totals
    assert head_end.intervals() == [
        (totals[n][0], (totals[n][1] - totals[n - 1][1]) * 1000) for n in range(2, 7)
    ]


def test_each_ert_line_gives_its_count_and_trusts_flags_only_with_their_crc():
    for data, expected in samples("ert/"):
        for line, wanted in zip(data.splitlines(), expected["lines"], strict=True):
            if "reject" in wanted:
                continue
            packet = read_packet(line, {wanted["id"]})

            assert (packet.kind, packet.count, packet.ert_type) == (
                wanted["protocol"],
                wanted["count"],
                wanted.get("ert_type"),
            )
            assert list(reversed(packet.intervals)) == wanted.get("counts_oldest_first", [])
            if packet.intervals:
                assert (packet.outages is not None) == wanted["packet_crc_recomputes"]


@pytest.mark.parametrize("name", ["ert/rtlamr", "ert/rtl_433"])
def test_a_receivers_log_gives_each_interval_once_and_no_rejected_line(tmp_path, name):
    [(data, expected)] = samples(name)
    good = [each for each in expected["lines"] if "reject" not in each]
    ids = list(dict.fromkeys(each["id"] for each in good))

    head_end = Box(tmp_path).configure(*(ERT | {"id": each, "scale": 1} for each in ids)).once(data)

    for transponder, endpoint in enumerate(ids, 4711):
        lines = [each for each in good if each["id"] == endpoint]
        assert head_end.reads(transponder)[-1][1] == max(each["count"] for each in lines)
        assert head_end.of(m.Events, transponder) == []
        for each in (each for each in lines if each["protocol"] == "IDM"):
            ends, counts = zip(*head_end.intervals(transponder), strict=True)
            assert list(counts) == each["counts_oldest_first"]
            assert (
                abs(ends[-1] - seconds(each.get("newest_interval_end")) if "heard" in each else 0)
                <= 1
            )


def test_each_hdlc_capture_gives_its_frames_and_its_content():
    def plain(value):
        return (
            [*map(plain, value)]
            if isinstance(value, list)
            else value.hex()
            if isinstance(value, bytes)
            else value
        )

    for data, expected in (each for each in samples("dlms/") if "frames" in each[1]):
        splitter = hdlc.FrameSplitter()
        frames = [hdlc.read_frame(each) for byte in data for each in splitter.split(bytes([byte]))]
        information = b"".join(each.information for each in frames)

        assert [(f.destination.hex(), f.source.hex(), f.control, f.is_segment) for f in frames] == [
            (f["destination"], f["source"], f["control"], f["segmented"])
            for f in expected["frames"]
        ]
        assert b"".join(each.encoded() for each in frames) == data
        if "body" in expected:
            pushed, time = read_notification(information), expected["header_time"]
            assert plain(pushed.body) == expected["body"]
            assert (pushed.stamp and astuple(pushed.stamp)[:2]) == (
                time and (datetime.fromisoformat(time["local"]), time["deviation_minutes"])
            )
        elif "accepted" in expected:
            assert expected["conformance"] in read_acceptance(information[3:])[0xBE].hex()
        else:
            assert hdlc.longest_information(information) == expected["max_info_receive"]


def test_a_pushing_meter_gives_its_totals_and_tariffs(tmp_path):
    [(data, _)] = samples("dlms/push-hdlc-iskra550")

    head_end = Box(tmp_path).configure(P1 | {"driver": "dlms", "push": True}).once(data)

    assert head_end.reads() == [(seconds("2023-04-01T19:32:35Z"), Fraction("261.927"))]
    assert head_end.reads(quantity="tier2_received_kwh")[0][1] == Fraction("13.185")


def test_null_stamps_follow_the_period_even_in_a_block_that_splits_a_row():
    [(data, expected)] = samples("dlms/profile-null")
    rows = stamped_rows(decode(data), 4, 0, 3600, TimeRules())
    assert [(r.time, r.values[1:]) for r in rows] == [
        (seconds(r["utc"]), [r["status"], *r["counts"]]) for r in expected["rows"]
    ]

    [(data, expected)] = samples("dlms/profile-first-block")
    block = Cursor(Cursor(data[9:]).sized()[4:])
    *_, last = stamped_rows(
        [block.value() for _ in range(expected["whole_rows"])], 4, 0, 3600, TimeRules()
    )
    assert (last.time, block.left) == (
        seconds(expected["last_whole"]["utc"]),
        expected["bytes_of_split_row"],
    )


def test_stamps_with_no_deviation_need_a_zone():
    [(data, expected)] = samples("dlms/profile-24h")
    with pytest.raises(InvalidError, match="set time_zone"):
        list(stamped_rows(decode(data), 3, 0, 3600, TimeRules()))

    rows = stamped_rows(decode(data), 3, 0, 3600, TimeRules(ZoneInfo("Europe/Oslo")))

    hour = timedelta(hours=1).seconds
    assert [(r.time + hour, r.values[2:]) for r in rows] == [
        (seconds(r["local"] + "Z"), r["counts"]) for r in expected["rows"]
    ]
