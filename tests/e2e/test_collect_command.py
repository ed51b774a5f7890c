"""Real captures, through `metergate collect` and the whole stack, to a CIS."""

import os
import subprocess

from lxml import etree

from metergate.protocols.xml_writer import leaf
from tests.support.collector import ERT, P1, write_config
from tests.support.command import METERGATE
from tests.support.reference import reference
from tests.support.waiting import eventually


def test_a_p1_stream_and_an_rtlamr_log_come_out_as_the_latest_readings(client, tmp_path):
    stream, log = (
        f"file://{reference(f'devices/{name}')}"
        for name in ("p1/nl-5-stream-1hz.txt", "ert/rtlamr.jsonl")
    )
    meters = {
        "6657.513": P1 | {"source": stream},
        "19782.26": ERT | {"source": log, "id": 90076400},
        "94806.59": ERT | {"source": log, "id": 90056339},
        "26912.04": ERT | {"source": log, "id": 59897587},
        "45558.31": ERT | {"source": log, "id": 1111111111, "unit": "gal"},
        "240.86": P1 | {"source": f"file://{reference('devices/p1/nl-heat-short-crc.txt')}"},
    }
    for number in range(len(meters)):
        client.post(
            "meters",
            {"meter_no": f"M{number + 1}", "transponder_id": str(4711 + number), "install": True},
        )
    config = write_config(tmp_path, *meters.values(), url=client.connection.base_url)
    token = {"METERGATE_COLLECTOR_TOKEN": client.post("collectors", {"name": "edge"})["token"]}

    def latest(meter_no):
        reply = etree.fromstring(
            client.soap("GetLatestReadingByMeterNo", leaf("meterNo", meter_no)).content
        )
        return [each.text for each in reply.iter("{*}value", "{*}extValue")]

    subprocess.run(
        [METERGATE, "collect", "--config", config, "--once"],
        env=os.environ | token,
        check=True,
        timeout=120,
    )

    for number, value in enumerate(meters, 1):
        eventually(lambda number=number, value=value: value in latest(f"M{number}"))
    eventually(
        lambda: len(list(client.each("meters/M3/readings", "readings", series="interval"))) == 47
    )
    assert client.get("rejects")["rejects"] == []
    assert client.get("collectors/edge")["meter_count"] == len(meters)
