"""Settings of the EAGLE uploader."""

from metergate.domain.settings.base import Setting

DEMAND_RETENTION_DAYS = Setting(
    "eagle.demandRetentionDays",
    90,
    "How long an EAGLE's raw demand is kept, counted from its arrival. 0 keeps it for ever.",
    maximum=36_500,
)
DEMAND_SECONDS = Setting(
    "eagle.schedule.demandSeconds",
    0,
    "How often every EAGLE is told to poll demand. 0 leaves their schedules alone.",
    maximum=0xFFFF,
)
SUMMATION_SECONDS = Setting(
    "eagle.schedule.summationSeconds",
    0,
    "How often every EAGLE is told to poll the registers. 0 leaves their schedules alone.",
    maximum=0xFFFF,
)
COMMAND_EXPIRY_SECONDS = Setting(
    "eagle.commandExpirySeconds",
    86_400,
    "How long a command waits for its EAGLE to upload.",
    minimum=1,
    maximum=30 * 86_400,
)
MAX_UPLOAD_AGE_HOURS = Setting(
    "eagle.maxUploadAgeHours",
    1,
    "A reading with no time takes its upload's. Past this age, the gateway's clock is taken "
    "to be wrong and the arrival time is used. Raise it to replay old captures.",
    maximum=1_000_000,
)
MAX_CLOCK_LEAD = Setting(
    "eagle.maxClockLeadSeconds",
    900,
    "How far ahead of its arrival an EAGLE's reading may be stamped. One that is further ahead is "
    "flagged and not billed.",
    maximum=86_400,
)
