"""A tenant in a Cloud, with a collector and its meters, reached through the public routes."""

from collections.abc import Iterable
from datetime import UTC, timedelta
from itertools import islice
from unittest.mock import patch

import httpx

from metergate.domain.collectors import FrameBatch
from metergate.domain.downlink import SendOutcome
from metergate.domain.esm.messages import Frame
from metergate.domain.gateways import Model
from metergate.domain.settings.esm import IDLE_POLL
from metergate.protocols.esm.frames import decode, encode, from_base64, to_base64
from metergate.protocols.xml_writer import Xml
from metergate_tools.bench import _events
from metergate_tools.bench._cloud import URL, Cloud
from metergate_tools.bench._handler import Event
from metergate_tools.client import Client
from metergate_tools.connection import Connection
from metergate_tools.simulators.eagle import SimulatedEagle
from metergate_tools.simulators.fleet.network import Air, SimulatedCollector
from metergate_tools.simulators.fleet.plan import Plan

TENANT = "BENCH"

_LOGIN = Connection(URL, TENANT, "admin", "a password for benchmarks")
_COLLECTOR = "north"
_MAC = "0xd8d5b9001001"


class Utility:
    """Use it while its cloud is installed. It begins with each meter's first ESM stored."""

    def __init__(self, cloud: Cloud, meters: int, days: int) -> None:
        self.cloud, self.air = cloud, Air()
        first = {"tenant": TENANT, "user": _LOGIN.user, "password": _LOGIN.password}
        cloud.invoke("BootstrapFunction", first)
        self.client = Client(_LOGIN, httpx.MockTransport(cloud.serve))
        self.token = self.client.post("collectors", {"name": _COLLECTOR})["token"]
        self.collector = SimulatedCollector(self.client, self.token)
        plan, start, end = Plan(meters, days), cloud.now, cloud.now + timedelta(days=days)
        made = (plan.meter(number, start, end, UTC) for number in range(meters))
        self.meters = {meter.transponder: meter for meter in made}
        self._transmissions = zip(*(meter.history() for meter in self.meters.values()), strict=True)
        for _ in ("setup", "first ESM"):
            self.upload(self.transmit())
        while self.answer_commands():
            cloud.run_queued()

    def transmit(self) -> list[Frame]:
        """Every meter's next transmission. The clock moves to its time."""
        frames = [frame for each in next(self._transmissions) for frame in each]
        self.cloud.now = max(frame.time for frame in frames)
        return frames

    def upload(self, frames: Iterable[Frame]) -> None:
        self.collector.upload(self.air.carry(frames), track=False)
        self.cloud.run_queued()

    def answer_commands(self) -> int:
        """Poll the downlink once. The answers go in an upload of their own."""
        commands = self.collector.commands()
        self.collector.report(dict.fromkeys(commands, SendOutcome.SENT))
        self.upload(self._answers(commands.values()))
        return len(commands)

    def exchange(self, frames: Iterable[Frame]) -> None:
        """Upload as a collector that follows the reply, until it is told that it may rest."""
        reports: list[dict[str, str]] = []
        while True:
            heard = [to_base64(encode(frame)) for frame in self.air.carry(frames)]
            body = {"frames": heard, "reports": reports, "max_commands": 500}
            reply = self.collector.call("POST", "uplink", json=body)
            self.cloud.run_queued()
            if reply["next_poll_seconds"] >= IDLE_POLL.default:
                return
            reports = [{"id": each["id"], "outcome": "sent"} for each in reply["commands"]]
            requests = [decode(from_base64(each["frame"])) for each in reply["commands"]]
            frames = self._answers(requests)

    def _answers(self, requests: Iterable[Frame]) -> list[Frame]:
        heard, now = (each for each in requests if self.air.survives()), self.cloud.now
        return [f for each in heard for f in self.meters[each.transponder].answer(each, now)]

    def last_gasps(self, count: int) -> list[Frame]:
        dark = islice(self.meters.values(), count)
        return [meter.switch_power(False, self.cloud.now) for meter in dark]

    def eagle(self, model: Model = Model.Z109) -> SimulatedEagle:
        token = self.client.post("gateways", {"mac": _MAC, "meter_no": "E1"})["token"]
        return SimulatedEagle(self.client, f"/eagle/{token}", _MAC, self.cloud.now, model)

    def last_upload(self, eagle: SimulatedEagle, seconds: int) -> Event:
        """The event of the last upload that it makes in so many seconds."""
        with patch.object(self.cloud, "invoke", wraps=self.cloud.invoke) as invoke:
            eagle.run_until(eagle.now + timedelta(seconds=seconds))
        return dict(invoke.call_args.args[1])

    def soap(self, method: str, *parameters: Xml | None) -> Event:
        body = self.client.envelope(method, *parameters).encode()
        return _events.request("POST /multispeak/v3", body)

    def parcel(self, frames: Iterable[Frame]) -> FrameBatch:
        encoded = tuple(to_base64(encode(frame)) for frame in frames)
        return FrameBatch(TENANT, _COLLECTOR, self.cloud.now, encoded)
