"""What the usage of one meter depends on, besides its readings."""

from dataclasses import field
from datetime import timedelta, tzinfo
from decimal import Decimal

from metergate.domain.frozen import frozen
from metergate.domain.installations import History
from metergate.domain.registers import RegisterLimits
from metergate.domain.times import ALWAYS, Span


@frozen
class Thresholds:
    """The defaults are the settings' too. Amounts are before the multiplier."""

    sum_tolerance: Decimal = Decimal(2)
    spike_percent: int = 180
    spike_minimum: Decimal = Decimal("0.01")
    high_percent: int = 50
    low_percent: int = 50
    baseline_days: int = 7
    zero_use: bool = True
    short_step: timedelta = timedelta(minutes=20)
    slow_step: timedelta = timedelta(minutes=90)


@frozen
class UsageRules:
    zone: tzinfo
    owed: Span = ALWAYS
    """The time for which no data means `missing`. Outside it, no data means no usage at all."""
    installations: History = ()
    multiplier: Decimal | None = None
    """For a meter that was never installed."""
    dials: int | None = None
    estimates: bool = True
    thresholds: Thresholds = Thresholds()
    service: RegisterLimits = field(default_factory=RegisterLimits)
    """No estimate is scaled past what the service can carry."""
