"""A meter's usage by month, as the range grows tenfold: within API Gateway's limit, and linear."""

import time
from datetime import datetime, timedelta
from decimal import Decimal

from metergate.adapters.readings import READINGS, StoredReading
from metergate.adapters.store import put_all
from metergate.domain.readings import DELIVERED_KWH, RECEIVED_KWH, Reading, Series
from metergate_tools.bench._cloud import Cloud
from metergate_tools.bench._timing import verdict
from metergate_tools.bench._utility import TENANT, Utility

LIMIT_SECONDS = 29
MOST_GROWTH = 12
"""For ten times the range."""

_DAYS = 400
_LOST_ONE_IN = 50
_SUMMATIONS_EVERY = timedelta(minutes=5)
_RANGES = (("2026-04-01", "2026-04-30"), ("2026-04-01", "2027-01-31"), ("2026-04-01", "2027-03-31"))


def run() -> bool:
    cloud = Cloud()
    with cloud.installed():
        utility, start = Utility(cloud, 1, _DAYS), cloud.now
        for number in range(1, (_DAYS - 1) * 6):
            frames = utility.transmit()
            utility.upload(frames if number % _LOST_ONE_IN else ())
            cloud.executions.clear()  # nothing is backfilled, so the gaps are estimated
        utility.eagle()
        _store_summations(start, cloud.now)
        cloud.tables.stream.clear()
        meters = {
            "4 channels of 15 minutes": next(iter(utility.meters.values())).meter_no,
            "EAGLE read every 5 minutes": "E1",
        }
        return all([_measure(utility, *each) for each in meters.items()])  # noqa: C419


def _store_summations(start: datetime, end: datetime) -> None:
    """Four hours of every 200 are lost."""
    readings = (
        Reading(Series.REGISTER, quantity, start + _SUMMATIONS_EVERY * n, Decimal(wh) / 1000, "kWh")
        for n in range((end - start) // _SUMMATIONS_EVERY)
        if n // 48 % _LOST_ONE_IN != 1
        for quantity, wh in ((DELIVERED_KWH, 70 * n + n * n % 61), (RECEIVED_KWH, 9 * n))
    )
    put_all(READINGS, (StoredReading(TENANT, "E1", each, each.time) for each in readings))


def _measure(utility: Utility, name: str, meter_no: str) -> bool:
    month, ten, year = (_pages(utility, meter_no, *each) for each in _RANGES)
    growth = sum(ten) / sum(month)
    line = (
        f"{name:27} processor seconds: a month {sum(month):.2f}, ten {sum(ten):.1f} "
        f"({growth:.1f}x), a year {sum(year):.1f} in {len(year)} page(s) of at most {max(year):.1f}"
    )
    return verdict(line, growth <= MOST_GROWTH and max(year) < LIMIT_SECONDS)


def _pages(utility: Utility, meter_no: str, first: str, last: str) -> list[float]:
    query: dict[str, str | None] = {"from": first, "to": last, "every": "month", "cursor": None}
    seconds: list[float] = []
    while query["cursor"] or not seconds:
        began = time.process_time()
        query["cursor"] = utility.client.get(f"meters/{meter_no}/usage", **query)["next"]
        seconds.append(time.process_time() - began)
    return seconds
