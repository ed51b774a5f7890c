"""The edge collector's CPU and memory: a fleet of ERT meters heard live, and a week's spool."""

import json
import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from metergate.domain.esm.messages import Supervisory
from metergate.protocols.esm.frames import decode, from_base64
from metergate_tools.bench._timing import verdict

TARGET_MEGABYTES = 100
TARGET_CORES = 0.25

_LIVE_SECONDS = 30
_IDM_INTERVALS = 47
_SCRIPT = """
import atexit, pathlib
from metergate_tools.cli.main import main
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: status.exists() and print(status.read_text()))
main()
"""
_COMMAND = [sys.executable, "-c", _SCRIPT, "collect"]


class _Usage(NamedTuple):
    cpu_seconds: float
    megabytes: float


class _HeadEnd(HTTPServer):
    intervals = 0
    is_away = False


class _Uplink(BaseHTTPRequestHandler):
    server: _HeadEnd

    def do_POST(self) -> None:
        frames = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["frames"]
        if not self.server.is_away:
            messages = (decode(from_base64(each)).message for each in frames)
            self.server.intervals += sum(m.count for m in messages if isinstance(m, Supervisory))
        self.send_response(503 if self.server.is_away else 202)
        self.end_headers()
        self.wfile.write(json.dumps({"accepted": len(frames), "commands": []}).encode())

    def log_message(self, format: str, *args: object) -> None:
        pass


def run() -> bool:
    return (
        _live(1000, has_target=True)
        & _live(10_000, has_target=False)
        & _away(1000, days=7)
        & _away(10_000, days=1)
    )


def _live(meters: int, *, has_target: bool) -> bool:
    """Each meter is heard every ten seconds. It includes the start, and each one's first packet."""
    rate, began = meters // 10, int(time.time()) - 600
    with _site(meters) as (folder, head_end), (folder / "heard").open("wb", buffering=0) as log:
        process, start = _started(folder), time.monotonic()
        for tick in range(_LIVE_SECONDS * 20):
            lines = range(tick * rate // 20, (tick + 1) * rate // 20)
            log.write(b"".join(_idm(n % meters + 1, began + n / rate) for n in lines))
            time.sleep(max(start + (tick + 1) / 20 - time.monotonic(), 0))
        while head_end.intervals < meters * _IDM_INTERVALS and time.monotonic() < start + 120:
            time.sleep(0.1)
        process.terminate()
        usage = _ended(process)
    cores = usage.cpu_seconds / _LIVE_SECONDS
    is_within = usage.megabytes < TARGET_MEGABYTES and cores < TARGET_CORES
    line = f"{meters:6,} meters, {rate:5,} lines a second: "
    line += f"{cores:.2f} of a core, {usage.megabytes:.0f} MB"
    return verdict(
        line, head_end.intervals >= meters * _IDM_INTERVALS and (is_within or not has_target)
    )


def _away(meters: int, days: int) -> bool:
    """Five-minute intervals pile up in the spool, and are then uploaded."""
    began, packets = int(time.time()) - days * 86_400 - 600, days * 6
    with _site(meters) as (folder, head_end):
        with (folder / "heard").open("wb") as log:
            for packet in range(packets):
                log.writelines(
                    _idm(n + 1, began + packet * _IDM_INTERVALS * 300) for n in range(meters)
                )
        head_end.is_away = True
        filling = _ended(_started(folder, "--once"))
        size = (folder / "spool" / "spool.db").stat().st_size / 1e6
        (folder / "heard").write_bytes(b"")
        head_end.is_away = False
        emptying = _ended(_started(folder, "--once"))
    line = (
        f"{meters:6,} meters, {days} days away: {head_end.intervals:,} intervals "
        f"in {size:.0f} MB of disk. "
        f"Taken in {filling.cpu_seconds:.0f} s of CPU and {filling.megabytes:.0f} MB, "
        f"uploaded in {emptying.cpu_seconds:.0f} s and {emptying.megabytes:.0f} MB"
    )
    return verdict(line, head_end.intervals == meters * packets * _IDM_INTERVALS)


@contextmanager
def _site(meters: int) -> Iterator[tuple[Path, _HeadEnd]]:
    with TemporaryDirectory() as name, _HeadEnd(("127.0.0.1", 0), _Uplink) as head_end:
        threading.Thread(target=head_end.serve_forever, daemon=True).start()
        entries = (
            f'[[meter]]\nmeter_no = "E{n}"\ntransponder = {n}\ndriver = "ert"\nid = {n}\n'
            'source = "file://heard"\nunit = "kWh"\nscale = "0.01"\n'
            for n in range(1, meters + 1)
        )
        top = f'url = "http://127.0.0.1:{head_end.server_port}"\nspool = "spool"\n'
        Path(name, "collector.toml").write_text(top + "".join(entries))
        yield Path(name), head_end
        head_end.shutdown()


def _started(folder: Path, *options: str) -> "subprocess.Popen[bytes]":
    command = [*_COMMAND, "--config", str(folder / "collector.toml"), *options]
    environment = os.environ | {"METERGATE_COLLECTOR_TOKEN": "bench"}
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )


def _ended(process: "subprocess.Popen[bytes]") -> _Usage:
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    own = re.search(rb"VmHWM:\s*(\d+)", process.communicate()[0])  # Linux's rusage has our peak too
    peak = int(own[1]) / 2**10 if own else usage.ru_maxrss / 2**20
    return _Usage(usage.ru_utime + usage.ru_stime, peak)


def _idm(endpoint: int, heard_at: float) -> bytes:
    """As rtlamr prints it. Its CRC fails, which is the dearest case: every type is tried."""
    number, age = divmod(heard_at - endpoint, 300)
    message = {
        **dict.fromkeys(
            ("ApplicationVersion", "ModuleProgrammingState", "AsynchronousCounters"), 0
        ),
        **dict.fromkeys(("SerialNumberCRC", "PacketCRC"), 0),
        **dict.fromkeys(("TamperCounters", "PowerOutageFlags"), "AAAAAAAA"),
        "ERTType": 7,
        "ERTSerialNumber": endpoint,
        "ConsumptionIntervalCount": int(number) % 256,
        "LastConsumptionCount": int(number) * 10,
        "DifferentialConsumptionIntervals": [10] * _IDM_INTERVALS,
        "TransmitTimeOffset": int(age * 16),
    }
    stamp = datetime.fromtimestamp(heard_at, UTC).isoformat()
    return json.dumps({"Time": stamp, "Type": "IDM", "Message": message}).encode() + b"\n"
