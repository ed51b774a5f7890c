"""Settings of the checks on usage, and of the intervals that are derived from registers."""

from datetime import timedelta
from decimal import Decimal

from metergate.domain.settings.base import Setting, Settings
from metergate.domain.vee.rules import Thresholds

_DEFAULT = Thresholds()
_MINUTE = timedelta(minutes=1)
_THOUSANDTHS = "For gas and water it is thousandths of the meter's unit."

SUM_TOLERANCE = Setting(
    "usage.sumToleranceWh",
    int(_DEFAULT.sum_tolerance * 1000),
    "Intervals are flagged sum_check if their sum differs from the registers' advance by more "
    f"than this, before the multiplier. {_THOUSANDTHS}",
)
SPIKE_PERCENT = Setting(
    "usage.spikePercent",
    _DEFAULT.spike_percent,
    "A day's highest interval is flagged spike if it is more than this percentage above the third "
    "highest. 0 switches the check off.",
)
SPIKE_MINIMUM = Setting(
    "usage.spikeMinimumWh",
    int(_DEFAULT.spike_minimum * 1000),
    f"An interval of at most this, before the multiplier, is never a spike. {_THOUSANDTHS}",
)
HIGH_PERCENT = Setting(
    "usage.highPercent",
    _DEFAULT.high_percent,
    "A day is flagged high_use if it is more than this percentage above the average of the days "
    "before it. 0 switches the check off.",
)
LOW_PERCENT = Setting(
    "usage.lowPercent",
    _DEFAULT.low_percent,
    "A day is flagged low_use if it is more than this percentage below the average of the days "
    "before it. 0 switches the check off.",
    maximum=100,
)
BASELINE_DAYS = Setting(
    "usage.baselineDays",
    _DEFAULT.baseline_days,
    "How many days are averaged for the high_use and low_use checks.",
    minimum=3,
    maximum=31,
)
ZERO_USE = Setting(
    "usage.flagZeroUse",
    _DEFAULT.zero_use,
    "Whether a whole day without use is flagged zero_use. It never is while a meter is Inactive "
    "or Disconnected.",
)
SHORT_STEP = Setting(
    "usage.shortStepMinutes",
    _DEFAULT.short_step // _MINUTE,
    "Intervals derived from an electric meter's registers are actual if those were read at most "
    "this far apart, and otherwise estimated.",
    maximum=1440,
)
SLOW_STEP = Setting(
    "usage.slowStepMinutes",
    _DEFAULT.slow_step // _MINUTE,
    "The same as usage.shortStepMinutes, for gas, water and heat, and for an electric meter that "
    "is never read more often.",
    maximum=1440,
)


def thresholds(settings: Settings) -> Thresholds:
    return Thresholds(
        sum_tolerance=Decimal(settings[SUM_TOLERANCE]) / 1000,
        spike_percent=settings[SPIKE_PERCENT],
        spike_minimum=Decimal(settings[SPIKE_MINIMUM]) / 1000,
        high_percent=settings[HIGH_PERCENT],
        low_percent=settings[LOW_PERCENT],
        baseline_days=settings[BASELINE_DAYS],
        zero_use=settings[ZERO_USE],
        short_step=settings[SHORT_STEP] * _MINUTE,
        slow_step=settings[SLOW_STEP] * _MINUTE,
    )
