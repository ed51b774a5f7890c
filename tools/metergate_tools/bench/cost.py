"""A month's AWS bill for an ESM meter, for an EAGLE and for an idle stack, from counted usage.

The meters simulated are those of one collector that transmit in the same minute of every four
hours. They bear the whole cost of that minute: its uploads, its polls and its backfill round.
Two sizes of collector then tell a meter's own cost from its collector's.
"""

from collections import Counter
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from metergate.adapters.load_profile import open_gaps
from metergate_tools.application import load_template
from metergate_tools.bench import _events
from metergate_tools.bench._cloud import Cloud, functions
from metergate_tools.bench._prices import MONTH_DAYS, bill
from metergate_tools.bench._timing import verdict
from metergate_tools.bench._utility import TENANT, Utility
from metergate_tools.simulators.cis import SimulatedCis
from metergate_tools.simulators.fleet.network import Air

METER_TARGET, COLLECTOR_TARGET, EAGLE_TARGET, IDLE_TARGET = 0.0009, 1, 0.5, 3
LOSS = 0.02
POLLS_A_MINUTE = 12
"""Of a collector that ignores what it is told."""

_MINUTE = timedelta(minutes=1)
_TRANSMISSIONS_A_DAY = 6
_MINUTES_APART = 24 * 60 // _TRANSMISSIONS_A_DAY
_SURVEYED_DAYS = 8
"""Simulated first and not counted, so that each pass of gap discovery has its full week to read."""
_MONTH_MINUTES = MONTH_DAYS * 24 * 60
_RECEIVES_A_MINUTE = 3
"""By each of Lambda's pollers, on an empty queue. It keeps five under a cap, and else two."""


def run() -> bool:
    many = sum(_show("An ESM meter, 10,000 to a collector", *_meter(10_000)).values())
    few = sum(_show("An ESM meter, 1,000 to a collector", *_meter(1000)).values())
    collector = (few - many) / (1 / 1000 - 1 / 10_000)
    meter = many - collector / 10_000
    polls = sum(_show("A collector's polls, if every 5 s", *_polls()).values())
    lines = _show("An EAGLE, demand every 8 s", *_eagle(8))
    eagle = sum(lines.values()) - lines["API Gateway"]
    _show("An EAGLE, demand every 60 s", *_eagle(60))
    _show("A last gasp, told to the OMS", *_outage(1000), per="each")
    running = sum(_show("An idle stack's sweeps and polls", *_idle()).values())
    lean, full = running + _monitoring("lean"), running + _monitoring("full")
    met = [
        verdict(f"An ESM meter, apart from its collector: ${meter:.5f}", meter <= METER_TARGET),
        verdict(
            f"A collector: ${collector:.2f}, or ${collector + polls:.2f} if it polls every 5 s",
            collector <= COLLECTOR_TARGET,
        ),
        verdict(f"An EAGLE at 8 s, apart from API Gateway: ${eagle:.2f}", eagle <= EAGLE_TARGET),
        verdict(f"An idle stack: ${lean:.2f} lean, and ${full:.2f} full", lean <= IDLE_TARGET),
    ]
    return all(met)


def _show(
    name: str, usage: Mapping[str, Counter[str]], times: float, per: str = "a month"
) -> dict[str, float]:
    lines = bill(usage)
    print(f"{name}: ${lines.total() * times:.6f} {per}")
    for line, dollars in lines.items():
        print(f"  {line:30} {dollars * times:.6f}")
    for function, used in usage.items():
        print(
            f"  In {function:27} {bill({function: used}).total() * times:9.6f}: "
            f"{used['invocations'] * times:,.2f} invocations, "
            f"{used['dynamodb calls'] * times:,.2f} DynamoDB calls, "
            f"{used['half read units'] / 2 * times:,.1f} read and "
            f"{used['write units'] * times:,.1f} write units"
        )
    return {line: dollars * times for line, dollars in lines.items()}


def _meter(per_collector: int) -> tuple[Mapping[str, Counter[str]], float]:
    cloud, count = Cloud(), round(per_collector / _MINUTES_APART)
    with cloud.installed():
        utility = Utility(cloud, count, days=_SURVEYED_DAYS + MONTH_DAYS + 1)
        for _ in range(_SURVEYED_DAYS * _TRANSMISSIONS_A_DAY):
            utility.upload(utility.transmit())
        cloud.tables.stream.clear()
        cloud.start_counting()
        utility.air = Air(LOSS)
        for number in range(MONTH_DAYS * _TRANSMISSIONS_A_DAY):
            utility.exchange(utility.transmit())
            _backfill(utility)
            cloud.run_stream()
            if number % (_TRANSMISSIONS_A_DAY // 2) == 0:  # twice a day, as in any large fleet
                cloud.invoke("SurveyFunction", {})
    return cloud.usage, 1 / count


def _backfill(utility: Utility) -> None:
    """This minute's sweep, and then whatever more it takes to leave nothing missing."""
    cloud = utility.cloud
    cloud.invoke("BackfillSweepFunction", {})
    while any(open_gaps(TENANT)):
        utility.exchange([])
        cloud.now += _MINUTE
        if any(open_gaps(TENANT)):
            cloud.invoke("BackfillSweepFunction", {})


def _polls() -> tuple[Mapping[str, Counter[str]], float]:
    cloud = Cloud()
    with cloud.installed():
        utility = Utility(cloud, 1, days=1)
        cloud.start_counting()
        for _ in range(POLLS_A_MINUTE):
            utility.collector.commands()
    return cloud.usage, _MONTH_MINUTES


def _eagle(demand_seconds: int) -> tuple[Mapping[str, Counter[str]], float]:
    """One day of it. Its stream records are batched as a fleet's would be."""
    cloud = Cloud()
    with cloud.installed():
        eagle = Utility(cloud, 1, days=1).eagle()
        eagle.schedule["demand"] = demand_seconds
        cloud.start_counting()
        for minute in range(24 * 60):
            cloud.now += _MINUTE
            eagle.run_until(cloud.now)
            if minute % 720 == 719:
                cloud.run_stream()
                cloud.invoke("SurveyFunction", {})
    return cloud.usage, MONTH_DAYS


def _outage(count: int) -> tuple[Mapping[str, Counter[str]], float]:
    cloud = Cloud()
    with cloud.installed(), SimulatedCis() as oms:
        utility = Utility(cloud, count, days=1)
        utility.client.patch("settings", oms.settings("Multispeak.OA"))
        cloud.start_counting()
        utility.upload(utility.last_gasps(count))
        cloud.invoke("RelayFunction", _events.stream(cloud.written("ticket")))
        cloud.invoke("DeliverFunction", _events.messages(cloud.queues["DELIVERY_QUEUE"]))
        if (told := len(list(oms.taken("ODEventNotification")))) != count:
            raise RuntimeError(f"The OMS heard of {told} outages, not {count}")
    return cloud.usage, 1 / count


def _idle() -> tuple[Mapping[str, Counter[str]], float]:
    """One tenant with no meters."""
    cloud = Cloud()
    with cloud.installed():
        cloud.invoke("BootstrapFunction", {"tenant": TENANT, "user": "admin", "password": "x" * 20})
        for _ in range(2):  # the first minute warms the functions
            cloud.start_counting()
            cloud.now += _MINUTE
            for function, properties in functions().items():
                sources = properties.get("Events", {}).values()
                if any(each["Type"] == "Schedule" for each in sources):
                    cloud.invoke(function, {})
                for queue in (each["Properties"] for each in sources if each["Type"] == "SQS"):
                    pollers = 5 if "ScalingConfig" in queue else 2
                    cloud.usage[function]["empty receives"] += pollers * _RECEIVES_A_MINUTE
    return cloud.usage, _MONTH_MINUTES


def _monitoring(level: str) -> float:
    """A log filter's metric is billed only for the hours in which it has a value."""
    left_out = {"lean": "MonitorsFully", "full": "MonitorsLeanly"}[level]
    resources = load_template()["Resources"].values()
    return sum(_price(each) for each in resources if each.get("Condition") != left_out)


def _price(resource: dict[str, Any]) -> float:
    if resource["Type"] == "AWS::CloudWatch::Alarm":
        metrics = resource["Properties"].get("Metrics", ())
        return 0.10 * max(sum("MetricStat" in each for each in metrics), 1)
    return 3 if resource["Type"] == "AWS::CloudWatch::Dashboard" else 0
