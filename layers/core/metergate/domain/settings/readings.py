"""Settings of the checks on registers."""

from metergate.domain.settings.base import Setting

MAX_SERVICE_KW = Setting(
    "readings.maxServiceKw",
    1000,
    "The most power that a meter can measure, in kW, before its multiplier. A register that "
    "advances faster is flagged as a jump and not billed. Gas and heat count by their energy.",
    minimum=1,
)
MAX_WATER_FLOW = Setting(
    "readings.maxWaterFlow",
    500,
    "The most water that a meter can measure, in cubic metres an hour. A register that advances "
    "faster is flagged as a jump and not billed.",
    minimum=1,
)
