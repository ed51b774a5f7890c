"""The demo's first part: one reading's journey from a gateway to a billing system."""

import shlex
from collections.abc import Callable
from datetime import UTC, datetime

from metergate.domain.gateway_commands import EPOCH
from metergate.domain.times import iso
from metergate.protocols.multispeak.envelope import read_message
from metergate.protocols.xml_writer import document, element, leaf
from metergate_tools.client import ApiError, Client
from metergate_tools.errors import CommandError

METER_NO = "DEMO-1"
MAC = "0xd8d5b900de01"


def run(client: Client, say: Callable[[str], None]) -> None:
    meter = element(
        "meter", leaf("meterNo", METER_NO), element("nameplate", leaf("transponderID", "900001"))
    )
    client.soap("MeterAddNotification", element("addedMeters", meter)).raise_for_status()
    say(f"1. A CIS installs meter {METER_NO} with MeterAddNotification.")

    now = datetime.now(UTC).replace(microsecond=0)
    seconds = int((now - EPOCH).total_seconds())
    watt_hours = seconds // 17  # a register that rises from one run to the next
    client.send(
        "POST", upload_url(client, MAC, METER_NO), content=summations(MAC, {now: watt_hours})
    ).raise_for_status()
    say(f"2. Its EAGLE uploads a summation of 0x{watt_hours:x} / 1000 kWh at {iso(now)}.")

    question = ("GetLatestReadingByMeterNo", leaf("meterNo", METER_NO))
    result = read_message(client.soap(*question).content).body.find(f"{question[0]}Result")
    value = result and result.text("readingValues", "readingValue", "value")
    if not result or not value:
        raise CommandError("The demo's reading did not come back")
    say(f"3. {question[0]} answers {value} kWh at {result.text('readingDate')}.")

    envelope = client.envelope(*question).split("\n")[1]
    say("\nAsk again yourself:\n")
    say(
        f"curl -s {client.connection.base_url}/multispeak/v3 -H 'Content-Type: text/xml' "
        f"--data-binary {shlex.quote(envelope)}"
    )


def upload_url(client: Client, mac: str, meter_no: str) -> str:
    try:
        gateway = client.post("gateways", {"mac": mac, "meter_no": meter_no})
    except ApiError as error:
        if error.status != 409:
            raise
        gateway = client.post(f"gateways/{mac}/token")  # an earlier run registered it
    return str(gateway["upload_url"])


def summations(mac: str, watt_hours: dict[datetime, int]) -> str:
    """An EAGLE's upload."""
    fragments = (
        element(
            "CurrentSummationDelivered",
            leaf("TimeStamp", f"0x{int((time - EPOCH).total_seconds()):08x}"),
            leaf("SummationDelivered", f"0x{value:016x}"),
            leaf("Multiplier", "0x00000001"),
            leaf("Divisor", "0x000003e8"),
        )
        for time, value in watt_hours.items()
    )
    return document(element("rainforest", *fragments, macId=mac))
