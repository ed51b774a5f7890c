"""Settings of the EAGLE uploader."""

from metergate.domain.settings.base import Setting

DEMAND_RETENTION_DAYS = Setting(
    "eagle.demandRetentionDays",
    90,
    "How many days an EAGLE's momentary demand is kept after it arrives. 0 keeps it for good.",
    maximum=36_500,
)
DEMAND_SECONDS = Setting(
    "eagle.schedule.demandSeconds",
    0,
    "Tells every EAGLE to read demand this many seconds apart. 0 leaves them as they are.",
    maximum=0xFFFF,
)
SUMMATION_SECONDS = Setting(
    "eagle.schedule.summationSeconds",
    0,
    "Tells every EAGLE to read the registers this many seconds apart. 0 leaves them as they are.",
    maximum=0xFFFF,
)
COMMAND_EXPIRY_SECONDS = Setting(
    "eagle.commandExpirySeconds",
    86_400,
    "A command expires if its EAGLE does not upload within this many seconds.",
    minimum=1,
    maximum=30 * 86_400,
)
MAX_UPLOAD_AGE_HOURS = Setting(
    "eagle.maxUploadAgeHours",
    1,
    "If a reading has no timestamp, Metergate uses the time of the upload. If that is over this "
    "many hours ago, it distrusts the gateway's clock and uses the arrival time.",
    maximum=1_000_000,
)
MAX_CLOCK_LEAD = Setting(
    "eagle.maxClockLeadSeconds",
    900,
    "An EAGLE's reading that is stamped more than this many seconds in the future is flagged, and "
    "not billed.",
    maximum=86_400,
)
