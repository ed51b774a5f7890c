"""Running a fleet against a stack."""

import csv
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from itertools import chain, islice, zip_longest
from typing import TextIO
from zoneinfo import ZoneInfo

from metergate.domain.downlink import SendOutcome
from metergate.domain.esm.messages import Frame
from metergate.domain.numbers import plain
from metergate.domain.settings.meters import TIME_ZONE
from metergate.domain.times import iso, parse_time
from metergate_tools.client import ApiError, Client
from metergate_tools.errors import CommandError
from metergate_tools.simulators.fleet.meter import SimulatedMeter
from metergate_tools.simulators.fleet.network import Air, SimulatedCollector
from metergate_tools.simulators.fleet.plan import Plan

_PAUSE_SECONDS = 0.5
_LOOKING_SHARE, _LONGEST_UNSEEN = 0.1, 20
"""Counting a long backlog is work for the stack too. It gets this share of the time."""
_QUIET_LOOKS = 3
"""The backlog is counted from indexes, which lag. So it must stay empty for a moment."""


class Fleet:
    """Provision it, send its history, and then keep it answering."""

    def __init__(self, client: Client, plan: Plan, air: Air) -> None:
        self.client, self.plan, self.air = client, plan, air
        self.collector = SimulatedCollector.registered(client, plan.name.lower())
        self.meters: dict[int, SimulatedMeter] = {}
        """By transponder."""
        self.sent = 0
        self.requests = Counter[str]()
        """How many of each type the collector was given."""

    def provision(self, advance: Callable[[], object] = lambda: None) -> None:
        now = datetime.now(UTC)
        zone = ZoneInfo(self.client.get("settings")[TIME_ZONE.name])
        for number in range(self.plan.meters):
            start = self._install(number) or self.plan.start_for(now)
            meter = self.plan.meter(number, start, now, zone)
            self.meters[meter.transponder] = meter
            advance()

    def _install(self, number: int) -> datetime | None:
        """If an earlier run of this plan installed it, returns when that meter's past began."""
        meter_no, transponder = self.plan.meter_no(number), str(self.plan.transponder(number))
        try:
            self.client.post(
                "meters",
                {
                    "meter_no": meter_no,
                    "transponder_id": transponder,
                    "install": True,
                    "has_switch": True,
                },
            )
        except ApiError as error:
            if error.status != 409:
                raise
            for version in self.client.get(f"meters/{meter_no}/metadata")["versions"]:
                return parse_time("starts_at", version["starts_at"])
        return None

    def send_history(self, advance: Callable[[float], object] = lambda _: None) -> None:
        """`advance` is told the share that is done."""
        meters = list(self.meters.values())
        first = meters[0].recordings
        start, end = first[0].metadata.changed_at, first[-1].end_of(first[-1].length - 1)
        rounds = zip_longest(*(meter.history() for meter in meters), fillvalue=())
        together = 1 + (end - start).days // 30  # or a year would be thousands of small uploads
        while due := list(islice(rounds, together)):
            self.transmit(frame for each in due for frames in each for frame in frames)
            self.answer()
            advance((meters[0].reached - start) / (end - start))
        self.collector.upload(self.air.flush())

    def transmit(self, frames: Iterable[Frame]) -> None:
        frames = list(frames)
        self.sent += len(frames)
        self.collector.upload(self.air.carry(frames))

    def answer(self) -> int:
        """Pass the waiting commands to their meters, and their answers back. Returns how many."""
        commands, now = self.collector.commands(), datetime.now(UTC).replace(microsecond=0)
        outcomes, answers = {}, []
        for name, request in commands.items():
            self.requests[type(request.message).__name__] += 1
            meter = self.meters.get(request.transponder)
            outcomes[name] = SendOutcome.SENT if meter else SendOutcome.NO_ROUTE
            if meter and self.air.survives():
                answers += meter.answer(request, now)
        self.collector.report(outcomes)
        self.transmit(answers)
        return len(commands)

    def stay(self, seconds: float, load_side_voltage: float = 0) -> None:
        """Go on answering. That share of the meters, from the first, has load-side voltage."""
        for meter in islice(self.meters.values(), round(load_side_voltage * len(self.meters))):
            meter.relay.load_side_voltage = True
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            if not self.answer():
                self.collector.upload(self.air.flush())
                time.sleep(_PAUSE_SECONDS)

    def until_read(self, timeout: float) -> None:
        """Keep answering until all that was heard is processed, and no metadata ping waits."""

        def remaining() -> dict[str, int]:
            frames = self.client.get("esm/backlog")["tracked_frames"]
            pings = () if frames else self.client.each("esm/pings", "pings", state="waiting")
            ours = sum(ping["transponder"] in self.meters for ping in pings)
            return {"frames to process": frames, "metadata pings": ours}

        self._serve(remaining, timeout)

    def until_complete(self, timeout: float) -> None:
        """Keep answering until the tenant has no frame, held message or gap left."""

        def remaining() -> dict[str, int]:
            backlog = self.client.get("esm/backlog")
            if backlog["held"] and not backlog["tracked_frames"]:
                self.ask_again_for_metadata()
            return {
                "frames to process": backlog["tracked_frames"],
                "held messages": backlog["held"],
                "gaps": backlog["gaps"],
            }

        if self.air.loss >= 1:
            raise CommandError("Not complete: every frame is lost, so no meter can be heard")
        self._be_heard(self.meters.values())
        self._serve(remaining, timeout)

    def _be_heard(self, meters: Iterable[SimulatedMeter]) -> None:
        """The head-end cannot see that a meter's last messages were lost until it hears another.

        A real meter would go on to its next. These repeat their last, until it gets through.
        """
        if not self.air.loss:
            return
        unheard = [frame for meter in meters if meter.powered for frame in meter.last_words()]
        heard = []
        while unheard:
            self.sent += 1
            if self.air.survives():
                heard.append(unheard.pop())
        self.collector.upload(heard)

    def ask_again_for_metadata(self) -> None:
        """After a failure the head-end waits a day, so do what an operator would."""
        for ping in self.client.each("esm/pings", "pings", state="failed"):
            if meter := self.meters.get(ping["transponder"]):
                path = f"meters/{meter.meter_no}/metadata-ping"
                self.client.post(path, data_set=ping["data_set"] or 1)

    def _serve(self, remaining: Callable[[], dict[str, int]], timeout: float) -> None:
        deadline, quiet, look_at = time.monotonic() + timeout, 0, 0.0
        while True:
            answered = self.answer()
            self.collector.upload(self.air.flush())
            if (began := time.monotonic()) < look_at:
                time.sleep(0 if answered else _PAUSE_SECONDS)
                continue
            left = {what: count for what, count in remaining().items() if count}
            if left:
                look_at = began + min((time.monotonic() - began) / _LOOKING_SHARE, _LONGEST_UNSEEN)
            quiet = 0 if left or answered else quiet + 1
            if quiet == _QUIET_LOOKS:
                return
            if not quiet and time.monotonic() > deadline:
                listed = ", ".join(f"{what}: {count}" for what, count in left.items())
                raise CommandError(f"Not complete after {timeout:g} s ({listed or 'still busy'})")
            if not answered:
                time.sleep(_PAUSE_SECONDS)

    def truth(self) -> Iterator[tuple[str, str, str, str]]:
        """Every interval value that the meters recorded, spelt as the readings API spells it."""
        for meter in self.meters.values():
            rows = chain.from_iterable(recording.truth() for recording in meter.recordings)
            for quantity, stamp, value in sorted(rows, key=lambda row: (row[1], row[0])):
                yield meter.meter_no, quantity, iso(stamp), plain(value)

    def write_truth(self, file: TextIO) -> None:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(("meter_no", "quantity", "time", "value"))
        writer.writerows(self.truth())
