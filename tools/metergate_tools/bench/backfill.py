"""Backfill of 1,000 lossy meters.

The real ingest, pings, downlink and rounds run in this process with their default settings. The
tables are in memory and the clock is simulated, so this counts requests, not time.
"""

import json
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from itertools import chain, zip_longest
from typing import Any
from unittest.mock import patch

from metergate.adapters import aws, clock
from metergate.adapters.load_profile import gaps_of, open_gaps
from metergate.adapters.log import logger
from metergate.adapters.radios import all_held
from metergate.adapters.store import Table
from metergate.domain.backfill import SECOND
from metergate.domain.collectors import Collector, FrameBatch
from metergate.domain.downlink import SendOutcome
from metergate.domain.esm.messages import BackfillRequest, Frame
from metergate.domain.gaps import sample_points
from metergate.domain.readings import Series
from metergate.domain.times import EARLIEST, LATEST
from metergate.protocols.esm.frames import decode, encode, to_base64
from metergate.services import downlink, meters, readings
from metergate.services.backfill import rounds
from metergate.services.esm import ingest, pings
from metergate_tools.bench._memory import MemoryTables
from metergate_tools.simulators.fleet.meter import SimulatedMeter
from metergate_tools.simulators.fleet.network import Air
from metergate_tools.simulators.fleet.plan import Plan

TENANT = "BENCH"
LOSS = 0.3

_START = datetime(2026, 3, 1, 12, tzinfo=UTC)
_PATIENCE = timedelta(hours=2)


class _HeadEnd:
    """Stands in for DynamoDB, Step Functions and the schedule, around one collector's meters."""

    def __init__(self, count: int) -> None:
        self.now, self.tables, self.air = _START, MemoryTables(), Air(LOSS)
        self.executions: list[tuple[datetime, dict[str, Any]]] = []
        self.collector = Collector(TENANT, "north", _START, None)
        self.requests = 0
        plan = Plan(count, days=2)
        made = (plan.meter(n, plan.start_for(_START), _START, UTC) for n in range(count))
        self.meters = {meter.transponder: meter for meter in made}

    def call(self, service: str, operation: str, /, **request: Any) -> dict[str, Any]:
        if service == "dynamodb":
            return self.tables.call(operation, **request)
        self.executions.append((self.now, json.loads(request["input"])))
        return {}

    def hear(self, frames: Iterable[Frame]) -> None:
        encoded = tuple(to_base64(encode(frame)) for frame in frames)
        ingest.take_parcel(FrameBatch(TENANT, self.collector.name, self.now, encoded))

    def tick(self) -> None:
        """One second: the executions that are due take a step, and the meters answer."""
        self.now += SECOND
        running, self.executions = self.executions, []
        for due_at, state in running:
            if due_at > self.now:
                self.executions.append((due_at, state))
            elif (reply := _step(state))["state"] in ("waiting", "running"):
                self.executions.append((self.now + SECOND * reply["wait"], state))
        commands = downlink.collect(self.collector, 500)
        downlink.report(self.collector, [(command.id, SendOutcome.SENT) for command in commands])
        for request in (decode(command.frame) for command in commands):
            self.requests += isinstance(request.message, BackfillRequest)
            if self.air.survives():
                self.hear(
                    self.air.carry(self.meters[request.transponder].answer(request, self.now))
                )

    def send_history(self) -> None:
        """Each meter's last message gets through, or nothing would show that it was lost."""
        for frames in zip_longest(*(m.history() for m in self.meters.values()), fillvalue=()):
            self.hear(self.air.carry(chain.from_iterable(frames)))
            self.tick()
        self.hear(frame for meter in self.meters.values() for frame in meter.last_words())
        while self.executions:
            self.tick()


def _step(state: dict[str, Any]) -> dict[str, Any]:
    if "transponder" in state:
        return pings.step(TENANT, state["transponder"], state["data_set"], state["id"])
    return rounds.step(TENANT, state["id"])


@contextmanager
def _head_end(count: int) -> Iterator[_HeadEnd]:
    head_end = _HeadEnd(count)
    names = [*(table.value for table in Table), "METADATA_PING_MACHINE", "BACKFILL_MACHINE"]
    with (
        patch.dict(os.environ, {name: name for name in names}, CACHE_SECONDS="3600"),
        patch.object(aws, "call", head_end.call),
        patch.object(clock, "now", lambda: head_end.now),
        patch.object(logger.registered_handler, "level", logging.ERROR),
    ):
        head_end.send_history()
        yield head_end


def _fewest_requests(meter: SimulatedMeter) -> int:
    metadata = meter.recordings[0].metadata
    lengths = (
        len(list(sample_points(g.span, metadata, UTC))) for g in gaps_of(TENANT, meter.meter_no)
    )
    return sum(-(-length // metadata.intervals_per_message) for length in lengths)


def _is_exact(meter: SimulatedMeter) -> bool:
    stored = readings.between(
        meters.get(TENANT, meter.meter_no), EARLIEST, LATEST, [Series.INTERVAL]
    )
    return {(r.quantity, r.time, r.value) for r in stored} == set(meter.recordings[0].truth())


def heal(count: int) -> bool:
    """Whether a fleet ends with exactly its truth, and no operation."""
    with _head_end(count) as head_end:
        fewest, began = sum(map(_fewest_requests, head_end.meters.values())), head_end.now
        while any(open_gaps(TENANT)) and head_end.now < began + _PATIENCE:
            if (head_end.now - began).seconds % 60 == 0:
                rounds.sweep(TENANT)
            head_end.tick()
        exact = sum(map(_is_exact, head_end.meters.values()))
        left = any(open_gaps(TENANT)) or any(all_held(TENANT))
    print(
        f"{count:,} meters, 2 days, {LOSS:.0%} loss each way: {head_end.requests:,} requests, "
        f"against {fewest:,} with no further loss and {fewest / (1 - LOSS) ** 2:,.0f} with it. "
        f"{exact:,} meters exact after {(head_end.now - began).seconds} simulated seconds"
    )
    return exact == count and not left


def run() -> bool:
    return heal(1000)
