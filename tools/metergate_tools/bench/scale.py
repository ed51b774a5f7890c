"""How fast one tenant's gap discovery and backfill can go, from the calls of the real handlers.

A function's time is modelled as it is for the bill. Shards run side by side, and the slowest sets
the pace.
"""

import json
import math
from collections import Counter
from datetime import timedelta
from typing import Any
from unittest.mock import patch

from metergate.adapters.backfill import RUNS, run_key
from metergate.domain.settings.backfill import BUDGET, ROUND_PAUSE, SURVEY_WORKERS
from metergate.services.backfill import survey
from metergate_tools.bench._cloud import Cloud
from metergate_tools.bench._handler import Event
from metergate_tools.bench._prices import seconds_billed
from metergate_tools.bench._timing import verdict
from metergate_tools.bench._utility import TENANT, Utility

FLEET, TARGET_HOURS, TARGET_REQUESTS = 10_000_000, 12, 100

_SHARD_METERS = 50
_TRANSMISSIONS_A_WEEK = 8 * 6
_ROUND_BUDGET = 1000
_TRANSITION_SECONDS = 0.05
"""Assumed, for each state that Step Functions enters."""


def run() -> bool:
    return all([_discovery(), _backfill()])


def _timed(cloud: Cloud, function: str, event: Event) -> tuple[Any, float]:
    cloud.usage[function] = Counter()
    reply = cloud.invoke(function, json.loads(json.dumps(event)))
    return reply, seconds_billed(function, cloud.usage[function]) + _TRANSITION_SECONDS


def _discovery() -> bool:
    """One small shard is surveyed. A worker then waits for the next sweep to be given another."""
    cloud = Cloud()
    with cloud.installed():
        utility = Utility(cloud, _SHARD_METERS + 1, days=9)
        for _ in range(_TRANSMISSIONS_A_WEEK):
            utility.upload(utility.transmit())
        with patch.multiple(survey, SLICE_METERS=1, MAX_SLICES=1, SHARD_METERS=_SHARD_METERS):
            cloud.invoke("SurveyFunction", {})
        [(_, function, state)] = cloud.executions
        _, seconds = _timed(cloud, function, state)
    each, calls = seconds / _SHARD_METERS, cloud.usage[function]["dynamodb calls"] / _SHARD_METERS
    minutes = math.ceil(each * survey.SHARD_METERS / 60)
    hours = FLEET / (SURVEY_WORKERS.default * survey.SHARD_METERS) * minutes / 60
    line = (
        f"Gap discovery: {calls:.1f} calls and {each * 1000:.0f} ms a meter, so {FLEET:,} meters "
        f"take {hours:.1f} hours with {SURVEY_WORKERS.default} workers"
    )
    return verdict(line, hours <= TARGET_HOURS)


def _backfill() -> bool:
    """Every meter loses two messages. The rounds that are timed also settle the last's answers."""
    cloud = Cloud()
    with cloud.installed():
        utility = Utility(cloud, 3 * _ROUND_BUDGET // 2, days=1)
        utility.client.patch("settings", {BUDGET.name: _ROUND_BUDGET})
        for _ in range(2):
            utility.transmit()
        utility.upload(utility.transmit())
        cloud.invoke("BackfillSweepFunction", {})
        [(_, function, state)], cloud.executions = cloud.executions, []
        requests, seconds, pause = 0, 0.0, ROUND_PAUSE.default / 1000
        for _ in range(2):
            while utility.answer_commands():
                pass
            cloud.now += timedelta(seconds=10)
            reply, first = _timed(cloud, function, state)
            served, taken = zip(*(_timed(cloud, function, s) for s in reply["shards"]), strict=True)
            _, last = _timed(cloud, function, state | {"served": served})
            seconds += first + max(taken) + last + pause + 4 * _TRANSITION_SECONDS
            run = RUNS.get(run_key(TENANT))
            requests += run.last_round.requests if run and run.last_round else 0
    line = (
        f"Backfill: {requests:,} requests in {seconds:.1f} s by {len(served)} shards, "
        f"{requests / seconds:.0f} a second"
    )
    return verdict(line, requests / seconds >= TARGET_REQUESTS)
