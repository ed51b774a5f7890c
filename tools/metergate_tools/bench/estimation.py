"""How far estimates are from the truth, on real households, beside California's rule.

Gaps are cut into `load/sgsc_2013_halfhourly_wh.csv` under METERGATE_REFERENCE_DIR, or into the file
that METERGATE_LOAD_FILE names. Both methods see only the past, and the interval after the gap.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, timedelta
from decimal import Decimal
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from metergate.domain.times import EARLIEST, Span
from metergate.domain.vee.estimation import HISTORY_DAYS, LoadHistory, estimated
from metergate.domain.vee.values import Quality, UsageValue
from metergate_tools.bench._timing import verdict
from metergate_tools.simulators.fleet.load import Load, read_load

TARGETS = {1: 1.0, 6: 0.88, 24: 0.88}
"""For gaps of so many hours, the most that the scaled error may be, as a share of California's."""

_STEP = timedelta(minutes=30)
_DAY, _WEEK = 48, 336
_PASSES, _FIRST_ROW, _PASS_OFFSET, _SPACING = 3, 1344, 167, 499
_WHOLE_BEFORE, _WHOLE_AFTER = 672, 96


class Trial(NamedTuple):
    seen: Sequence[Decimal | None]
    """The household's Wh, with all of the pass's gaps blanked."""
    rows: range
    truth: list[Decimal]


Method = Callable[[Trial, Decimal | None], list[float]]


def run() -> bool:
    folder = os.environ.get("METERGATE_REFERENCE_DIR")
    default = folder and f"{folder}/load/sgsc_2013_halfhourly_wh.csv"
    if not (path := os.environ.get("METERGATE_LOAD_FILE") or default):
        return verdict("Estimation needs METERGATE_REFERENCE_DIR or METERGATE_LOAD_FILE", False)
    load, met = read_load(Path(path)), True
    if load.seconds != _STEP.seconds:
        return verdict(f"Estimation needs half-hourly load, and {path} is not", False)
    for hours, target in TARGETS.items():
        if not (cut := list(trials(load, hours * 2))):
            return verdict(f"{path} is too short to cut gaps into", False)
        methods = (_ours(load), california)
        ours, theirs = (errors(cut, method, scaled=True)[0] for method in methods)
        (points, energy), (their_points, their_energy) = (
            errors(cut, method, scaled=False) for method in methods
        )
        line = (
            f"{len(cut)} gaps of {hours:2} h, error in % (California's): scaled {ours:.2f} "
            f"({theirs:.2f}), {ours / theirs - 1:+.1%}; unscaled {points:.1f} "
            f"({their_points:.1f}), and of the gap's total {energy:.1f} ({their_energy:.1f})"
        )
        met &= verdict(line, ours <= target * theirs)
    return met


def trials(load: Load, length: int) -> Iterator[Trial]:
    for values in load.households:
        for number in range(_PASSES):
            every = range(_FIRST_ROW + _PASS_OFFSET * number, len(values) - _WHOLE_AFTER, _SPACING)
            starts = [s for s in every if None not in values[s - _WHOLE_BEFORE : s + _WHOLE_AFTER]]
            seen = list(values)
            for start in starts:
                seen[start : start + length] = [None] * length
            for start in starts:
                rows = range(start, start + length)
                yield Trial(seen, rows, [values[row] or Decimal(0) for row in rows])


def errors(cut: Sequence[Trial], method: Method, *, scaled: bool) -> tuple[float, float]:
    """The absolute errors of the intervals, and of the gaps' totals, in percent of the truth."""
    of_points = of_totals = whole = 0.0
    for trial in cut:
        total = sum(trial.truth, Decimal(0))
        guesses = method(trial, total if scaled else None)
        of_points += sum(abs(g - float(t)) for g, t in zip(guesses, trial.truth, strict=True))
        of_totals += abs(sum(guesses) - float(total))
        whole += float(total)
    return 100 * of_points / whole, 100 * of_totals / whole


def california(trial: Trial, total: Decimal | None) -> list[float]:
    """A line for up to two hours, and beyond that the mean of the last three same weekdays."""
    seen, rows, _ = trial
    if len(rows) <= 4:
        before, after = float(seen[rows[0] - 1] or 0), float(seen[rows[-1] + 1] or 0)
        guesses = [before + (after - before) * (n + 1) / (len(rows) + 1) for n in range(len(rows))]
    else:
        weeks = ([each for each in seen[row::-_WEEK] if each is not None] for row in rows)
        guesses = [fmean(map(float, values[:3])) for values in weeks]
    if total is None:
        return guesses
    shape = guesses if any(guesses) else [1.0] * len(rows)
    return [each * float(total) / sum(shape) for each in shape]


def _ours(load: Load) -> Method:
    first = load.first or EARLIEST
    times = [first + _STEP * row for row in range(len(load.households[0]) + 1)]

    def method(trial: Trial, total: Decimal | None) -> list[float]:
        rows = range(max(trial.rows[0] - _DAY * (HISTORY_DAYS + 1), 0), trial.rows[-1] + 2)
        known = (
            UsageValue(
                "delivered_kwh", times[row], times[row + 1], wh / 1000, "kWh", Quality.ACTUAL
            )
            for row in rows
            if (wh := trial.seen[row]) is not None
        )
        slots = [Span(times[row], times[row + 1]) for row in trial.rows]
        found = estimated(slots, LoadHistory(known, UTC), None if total is None else total / 1000)
        return [float(each.value * 1000) for each in found or ()]

    return method
