"""The busiest paths, a page of meters and a backfill round, as the fleet grows a hundredfold."""

from collections import Counter
from dataclasses import replace
from datetime import timedelta

from metergate.adapters.backfill import TURNS
from metergate.adapters.meters import METERS
from metergate.adapters.store import put_all
from metergate.domain.backfill import BackfillQueueEntry
from metergate.domain.gaps import Rank
from metergate.domain.settings.meters import MAX_METERS
from metergate.services import meters
from metergate_tools.bench._cloud import START, Cloud
from metergate_tools.bench._loopback import serving
from metergate_tools.bench._paths import Path, busiest
from metergate_tools.bench._timing import medians, verdict
from metergate_tools.bench._utility import TENANT, Utility

TARGET = 1.2
FLEETS = (1000, 10_000, 100_000)
ROUNDS = 11

_REPORTING, _LOSSY = 150, 120
_PAGE = 500
"""Short enough that the smallest fleet too has meters beyond it."""


def run() -> bool:
    met = True
    fleets = [_paths(size) for size in FLEETS]
    with serving(Cloud()) as endpoint:

        def seconds(path: Path) -> float:
            endpoint.cloud = path.cloud
            path.seconds()  # each fleet's user has a salt of its own, and so a slow first call
            path.cloud.tables.counts = Counter()
            return path.seconds()

        for paths in zip(*fleets, strict=True):
            *smaller, largest = taken = medians(paths, seconds, ROUNDS)
            counts = [path.cloud.tables.counts for path in paths]
            line = (
                f"{paths[0].name:26} {' / '.join(f'{each * 1000:.1f}' for each in taken)} ms: "
                f"{' and '.join(f'{largest / each:.2f}x' for each in smaller)}; "
                f"{' / '.join(str(each['calls']) for each in counts)} calls, "
                f"{' / '.join(str(-(-each['bytes'] // 1024)) for each in counts)} KB read"
            )
            met &= verdict(line, largest <= TARGET * min(smaller))
    return met


def _paths(size: int) -> list[Path]:
    cloud = Cloud()
    with cloud.installed():
        utility = Utility(cloud, _REPORTING, days=2)
        utility.client.patch("settings", {MAX_METERS.name: _PAGE})
        paths = busiest(utility)
        utility.upload(utility.transmit()[-_LOSSY:])  # they lost the ESM that `busiest` took
        _crowd(utility, size - _REPORTING)
    cloud.tables.stream.clear()
    page = utility.soap("GetAMRSupportedMeters")
    return [
        *paths,
        Path(f"A page of {_PAGE} meters", cloud, "MultiSpeakFunction", page),
        Path("A backfill round", cloud, "BackfillSweepFunction", {}),
    ]


def _crowd(utility: Utility, count: int) -> None:
    """More meters, all in line for backfill: the two lists that those paths read."""
    model = meters.get(TENANT, next(iter(utility.meters.values())).meter_no)
    numbers, now = range(1, count + 1), utility.cloud.now
    put_all(METERS, (replace(model, meter_no=f"X{n:06}", transponder_id=str(n)) for n in numbers))
    ranks = {n: Rank(0, START - timedelta(seconds=n)) for n in numbers}
    put_all(TURNS, (BackfillQueueEntry(TENANT, f"X{n:06}", rank, now) for n, rank in ranks.items()))
