"""The DLMS client against a simulator that others wrote, for `make interop`.

pydlms-client is under the GPL. It has an environment of its own, and is only ever a process here.
"""

import os
import pty
import select
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from metergate.domain.esm import messages as m
from metergate.domain.esm.metadata import Metadata
from metergate_tools.application import ROOT
from metergate_tools.collector import times
from metergate_tools.collector.uplink import FieldClient
from metergate_tools.local.stack import free_port
from metergate_tools.simulators.fleet.network import SimulatedCollector
from tests.support.collector import Box
from tests.support.moto_stack import BASE_URL
from tests.support.waiting import eventually

KEY, AUTH_KEY = bytes(range(16)).hex(), bytes(range(16, 32)).hex()
SECURITY = {
    "none": (["--client", "1:0"], {}),
    "low": (["--client", "32:1:secret"], {"client": 32, "password": "secret"}),
    "high": (
        ["--client", "1:5", "--key", KEY, "--auth-key", AUTH_KEY],
        {"key": KEY, "auth_key": AUTH_KEY},
    ),
}
# Its stock meter: 96 quarter-hours of this day, counting from 1,000 Wh in steps of 7.
DAY, QUARTER = datetime(2024, 5, 1, tzinfo=UTC), timedelta(minutes=15)
TRUTH = [(int((DAY + QUARTER * n).timestamp()), 7) for n in range(1, 96)]


@contextmanager
def simulator(framing, security):
    if not (ROOT / ".venv-dlms/ready").exists():
        pytest.skip("`make interop` installs the simulator")
    port, (arguments, keys) = free_port(), SECURITY[security]
    command = [
        ROOT / ".venv-dlms/bin/python",
        "-m",
        "pydlms.simulator",
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
    ]

    def is_listening():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    with subprocess.Popen([*command, *arguments, *["--hdlc"] * (framing == "hdlc")]) as process:
        try:
            eventually(is_listening)
            yield {
                "driver": "dlms",
                "source": f"tcp://127.0.0.1:{port}",
                "framing": framing,
                **keys,
            }
        finally:
            process.terminate()


@pytest.mark.parametrize("security", SECURITY)
@pytest.mark.parametrize("framing", ["wrapper", "hdlc"])
def test_a_profile_a_backfill_a_read_and_a_disconnect(
    stack, admin, frozen, monkeypatch, tmp_path, framing, security
):
    frozen.now = DAY + timedelta(days=1)
    monkeypatch.setattr(times, "now", lambda: int(frozen.now.timestamp()))
    # The stock meter's register is 12,344 kWh past its profile, which would count as a jump.
    admin.patch("settings", {"cd.enabled": True, "readings.maxServiceKw": 1_000_000})
    admin.post(
        "meters", {"meter_no": "M1", "transponder_id": "4711", "install": True, "has_switch": True}
    )
    token = admin.post("collectors", {"name": "north"})["token"]

    with simulator(framing, security) as entry:
        box = Box(tmp_path).configure(entry)
        assert box.once().intervals() == TRUTH

        # The head-end hears all but two hours, which the spool then no longer has either.
        for first, last in ((1, 40), (49, 95)):
            box.head_end.ask(m.BackfillRequest(1, DAY + QUARTER * first, DAY + QUARTER * last))
        heard = [
            replace(f, request_id=0)
            for f in box.once().frames
            if f.request_id or isinstance(f.message, m.Setup | Metadata)
        ]
        SimulatedCollector(admin, token).upload(heard, track=False)
        stack.drain()
        with box.station.spool.transaction():
            box.station.spool.expire(0)
        admin.post("backfill/run")
        read = admin.post("meters/M1/reads")
        admin.post("meters/M1/switch", {"action": "disconnect", "reason": "test"})
        box.client = FieldClient(BASE_URL, token, stack)
        box.once()
        stack.drain()

    intervals = list(admin.each("meters/M1/readings", "readings", series="interval"))
    assert [
        (datetime.fromisoformat(r["time"]).timestamp(), Decimal(r["value"]) * 1000)
        for r in intervals
    ] == TRUTH
    assert [each["status"] for each in intervals] == [0] * 40 + [1] * 8 + [0] * 47
    assert admin.get(f"reads/{read['id']}")["readings"][0]["value"] == "12345.678"
    assert admin.get("meters/M1/switch")["state"] == "disconnected"


@pytest.mark.parametrize(
    ("security", "wrong"),
    [("low", {"password": "guess"}), ("high", {"auth_key": KEY}), ("none", {"client": 9})],
)
def test_a_refusal_is_shown_without_its_secrets(tmp_path, caplog, security, wrong):
    with simulator("wrapper", security) as entry:
        box = Box(tmp_path).configure(entry | wrong)
        assert box.once().frames == []

    assert "refused" in box.health.problem
    assert not [
        each for each in ("guess", KEY, AUTH_KEY) if each in caplog.text + box.health.problem
    ]


def test_a_serial_line_that_damages_our_frames_still_gives_the_profile(tmp_path):
    """The simulator never sends a frame again, so its own are left whole."""

    def relay(port):
        with socket.create_connection(("127.0.0.1", port)) as meter, suppress(OSError):
            ends, count = {line: meter.fileno(), meter.fileno(): line}, 0
            while True:
                for source in select.select(list(ends), [], [])[0]:
                    if not (data := os.read(source, 4096)):
                        return
                    count += source == line
                    os.write(
                        ends[source],
                        data[:-3] + b"xx" + data[-1:]
                        if source == line and count % 9 == 1
                        else data,
                    )

    line, device = pty.openpty()
    with simulator("hdlc", "high") as entry:
        threading.Thread(
            target=relay, args=[int(entry["source"].rpartition(":")[2])], daemon=True
        ).start()
        box = Box(tmp_path).configure(
            entry | {"source": f"serial://{os.ttyname(device)}", "framing": "auto", "timeout": 3}
        )

        assert box.once().intervals() == TRUTH
