"""Nothing taken is lost or sent as two things, whatever becomes of the process or the head-end."""

import json
import os
import random
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

from metergate.domain.esm import messages as m
from metergate_tools.collector import packing, times
from metergate_tools.collector.spool import Spool
from metergate_tools.collector.uplink import FieldClient
from metergate_tools.collector.workers import Shift
from metergate_tools.errors import CommandError, DeniedError, UnreachableError
from tests.support.collector import (
    ERT,
    P1,
    T0,
    Box,
    RecordingHeadEnd,
    idm,
    idm_end,
    idm_truth,
    telegram,
    write_config,
)
from tests.support.command import METERGATE
from tests.support.waiting import eventually

WEEK = 7 * 288


def test_a_week_without_the_head_end_arrives_whole_in_a_few_frames(tmp_path):
    box = Box(tmp_path).configure(ERT, history_days=1)
    box.head_end.status = 503
    for day in range(7):
        box.start()
        box.hear(b"".join(idm(n) for n in range(288 * day, 288 * (day + 1), 4)), idm_end(288 * day))
        box.station.workers[0].finish()
        box.station.tidy()
        with pytest.raises(UnreachableError, match="503"):
            box.upload()

    box.head_end.status = 202

    assert box.upload().intervals() == idm_truth(-46, WEEK - 4)
    assert len(box.head_end.of(m.Supervisory)) < 20


def test_a_backlog_goes_without_a_pause_between_uploads(tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "_MOST_ROWS", 10)
    box = Box(tmp_path).configure(ERT, upload_seconds=3600)
    box.head_end.poll_seconds = 3600
    box.start()
    box.hear(idm(100) + idm(100, 50), T0)
    shift = Shift()
    running = threading.Thread(target=box.station.run, args=[box.client, shift])
    running.start()
    try:
        eventually(lambda: box.head_end.intervals() == idm_truth(54, 100), seconds=60)
    finally:
        shift.stop.set()
        running.join()


@pytest.mark.parametrize(
    ("response", "error"),
    [
        (httpx.Response(200, text="<html>Log in"), UnreachableError),
        (httpx.Response(200, json={}), UnreachableError),
        (httpx.Response(401), DeniedError),
    ],
)
def test_only_the_head_ends_own_acknowledgement_deletes_a_frame(tmp_path, response, error):
    stranger = FieldClient("http://127.0.0.1:1", "token", httpx.MockTransport(lambda _: response))
    box = Box(tmp_path).configure(P1)
    box.start()
    box.hear(telegram(T0, 1), T0)

    with pytest.raises(error):
        box.station.exchange(stranger)

    assert len(box.upload().reads()) == 1


def test_a_head_end_without_commands_in_its_reply_is_polled_for_them(tmp_path):
    def older(request):
        calls.append((request.method, request.url.path))
        return httpx.Response(
            200, json={"accepted": 0} if "uplink" in request.url.path else {"commands": []}
        )

    calls = []
    FieldClient("http://127.0.0.1:1/v", "token", httpx.MockTransport(older)).upload(
        [], {"a": "sent"}, None
    )

    assert calls == [
        ("POST", "/v/field/v1/uplink"),
        ("POST", "/v/field/v1/downlink"),
        ("GET", "/v/field/v1/downlink"),
    ]


def test_a_full_spool_gives_up_its_history_first_and_counts_what_it_then_drops(tmp_path):
    box = Box(tmp_path).configure(ERT)
    spool = box.start().spool
    box.hear(b"".join(idm(n) for n in range(0, 8000, 40)), T0)
    box.upload()
    box.hear(b"".join(idm(n) for n in range(8000, 12_000, 40)), T0)

    with spool.transaction():
        assert spool.shrink(spool.size() * 3 // 4, 35) == 0
        unsent, limit = spool.backlog(), 100_000
        dropped = spool.shrink(limit, 35)

        assert spool.size() <= limit
        assert 0 < dropped == spool.dropped() == unsent - spool.backlog()
    assert box.upload().intervals()[-1] == idm_truth(11_920, 11_920)[0]


def test_two_collectors_cannot_share_a_spool(tmp_path):
    first = Spool(tmp_path)

    with pytest.raises(CommandError, match="Another collector"):
        Spool(tmp_path)
    first.close()


@pytest.fixture
def served():
    """A head-end on a loopback port, that loses a third of its acknowledgements."""
    head_end, chance = RecordingHeadEnd(), random.Random(1)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            reply = json.dumps(head_end.reply(json.loads(body))).encode()
            self.send_response(502 if head_end.is_flaky and chance.random() < 0.3 else 202)
            self.end_headers()
            self.wfile.write(reply)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.handle_error = lambda *_: None  # a collector that is killed in mid-call
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        head_end.url, head_end.is_flaky = f"http://127.0.0.1:{server.server_port}", True
        yield head_end
        server.shutdown()


@pytest.mark.parametrize("kills", [3, pytest.param(60, marks=pytest.mark.chaos)])
def test_killed_at_random_moments_it_loses_nothing_and_never_changes_its_story(
    tmp_path, served, kills
):
    """The receiver's log is emptied after each kill, so only the spool can remember."""
    config = write_config(tmp_path, ERT, url=served.url, upload_seconds=1)
    command = [METERGATE, "collect", "--config", config]
    environment, chance = os.environ | {"METERGATE_COLLECTOR_TOKEN": "token"}, random.Random(kills)
    number, taken = 0, set()
    for _ in range(kills):
        with (tmp_path / "heard").open("wb", buffering=0) as log:
            process = subprocess.Popen(command, env=environment, stderr=subprocess.PIPE)
            process.stderr.readline()
            deadline = time.monotonic() + chance.uniform(0.05, 1.3)
            while time.monotonic() < deadline:
                log.write(idm(number := number + 1))
                time.sleep(0.005)
            process.kill()
            process.communicate()
        spool = Spool(tmp_path / "spool")
        taken |= {(row.end, *row.counts) for _, row in spool.intervals(4711, 0, times.now())}
        spool.close()
    served.is_flaky = False
    (tmp_path / "heard").write_bytes(b"")

    subprocess.run([*command, "--once"], env=environment, check=True, timeout=60)

    assert set(idm_truth(-46, number)) >= set(served.intervals()) == taken
    assert len(taken) > 47
    distinct = RecordingHeadEnd()
    distinct.frames = list(dict.fromkeys(served.frames))
    assert sorted(distinct.intervals()) == sorted(taken)


def test_it_follows_a_command_restarts_it_and_stops_cleanly(tmp_path, served):
    served.is_flaky = False
    script = 'test -z "$METERGATE_COLLECTOR_TOKEN" && cat heard && mv next heard'
    (tmp_path / "heard").write_bytes(telegram(T0, 1))
    (tmp_path / "next").write_bytes(telegram(T0 + 900, 8))
    config = write_config(
        tmp_path, P1 | {"source": ["sh", "-c", script]}, url=served.url, upload_seconds=1
    )
    environment = os.environ | {"METERGATE_COLLECTOR_TOKEN": "token"}

    with subprocess.Popen(
        [METERGATE, "collect", "--config", config], env=environment, cwd=tmp_path
    ) as process:
        try:
            eventually(served.intervals)
        finally:
            process.terminate()

    assert (served.intervals(), process.returncode) == ([(T0 + 900, 7)], 0)
