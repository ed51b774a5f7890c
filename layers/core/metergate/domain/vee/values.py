"""Usage: how much of one quantity was used in one stretch of time, and how well that is known."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

from metergate.domain.readings import Reading

# How a value came about. It also keeps the flags of its readings.
DERIVED = "derived"
"""It is a share of a register's advance, across a step too short to be a gap."""
INTERPOLATED = "interpolated"
"""Estimated from the intervals on either side."""
LIKE_DAYS = "like_days"
"""Estimated from the same hours of earlier days."""
SCALED = "scaled"
"""The estimate adds up to the registers."""
PARTIAL = "partial"
"""It is shorter than the meter's other intervals."""
NOT_INSTALLED = "not_installed"
"""It lies outside every installation, so no multiplier applies."""
UNALIGNED = "unaligned"
"""The hour, day or month has an interval that began before it did."""

# The checks that it failed. None of them changes a value.
SUM_CHECK = "sum_check"
SPIKE = "spike"
HIGH_USE = "high_use"
LOW_USE = "low_use"
ZERO_USE = "zero_use"
NEGATIVE = "negative"
CHECKS = (SUM_CHECK, SPIKE, HIGH_USE, LOW_USE, ZERO_USE, NEGATIVE)


class Quality(StrEnum):
    """Best first."""

    ACTUAL = "actual"
    EDITED = "edited"
    ESTIMATED = "estimated"
    MISSING = "missing"

    @classmethod
    def of(cls, reading: Reading) -> "Quality":
        """Of a reading that counts. Some meters send estimates of their own."""
        if reading.edited:
            return cls.EDITED
        return cls.ESTIMATED if "estimated" in reading.flags else cls.ACTUAL


_RANKS = {quality: rank for rank, quality in enumerate(Quality)}


class UsageValue(NamedTuple):
    quantity: str
    """The register's name, such as delivered_kwh."""
    start: datetime
    end: datetime
    value: Decimal | None
    unit: str
    quality: Quality
    flags: tuple[str, ...] = ()

    @property
    def seconds(self) -> float:
        return (self.end - self.start).total_seconds()

    @property
    def whole_seconds(self) -> int:
        """Its length between times that are cut to the second, so that neighbours still meet."""
        return int(self.end.timestamp()) - int(self.start.timestamp())

    @property
    def position(self) -> tuple[datetime, str, str]:
        """A meter's usage is ordered by this."""
        return self.end, self.quantity, self.unit

    @property
    def is_known(self) -> bool:
        """Whether it was measured or put right, and so is neither a guess nor a gap."""
        return self.quality in (Quality.ACTUAL, Quality.EDITED)

    def flagged(self, *flags: str) -> "UsageValue":
        return self._replace(flags=tuple(dict.fromkeys((*self.flags, *flags))))


def worst(qualities: Iterable[Quality]) -> Quality:
    return max(qualities, key=_RANKS.__getitem__)


def added(parts: Sequence[UsageValue], start: datetime, end: datetime) -> UsageValue:
    """The sum of what is known of one quantity, with the worst quality and all of the flags."""
    values = [part.value for part in parts if part.value is not None]
    return UsageValue(
        parts[0].quantity,
        start,
        end,
        sum(values, Decimal(0)) if values else None,
        parts[0].unit,
        worst({part.quality for part in parts}),
        tuple(dict.fromkeys(flag for part in parts for flag in part.flags)),
    )
