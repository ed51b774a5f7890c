"""Settings of ESM processing and the downlink."""

from metergate.domain.settings.base import Setting

MAX_BACKFILL_DAYS = Setting(
    "esm.maxBackfillDays",
    30,
    "How many days back to backfill when a meter is first heard.",
    maximum=3660,
)
SUPPRESS_PING = Setting(
    "esm.suppressMetaPing", False, "Whether to hold messages without pinging for their metadata."
)
PING_ONLY_INSTALLED = Setting(
    "esm.read.esmdaservice.pingForMetadataOnlyIfMeterInInstalledState",
    False,
    "Whether only installed meters are pinged for metadata.",
)
PING_ATTEMPTS = Setting(
    "esm.metaPingAttempts",
    24,
    "How many requests a metadata ping makes before it fails.",
    minimum=1,
    maximum=48,
)
PING_PAUSE = Setting(
    "esm.metaPingRetrySeconds",
    5,
    "Seconds between a metadata ping's first requests. It doubles after every eight. At the "
    "default, the wait is longer where the collector's answers are measured to be slower.",
    minimum=1,
    maximum=3600,
)
MAX_CLOCK_SKEW = Setting(
    "esm.maxClockSkewSeconds",
    3600,
    "How far ahead of its arrival a frame may be stamped before it is set aside.",
    maximum=86_400,
)
RETENTION_DAYS = Setting(
    "esm.retentionDays",
    400,
    "How many days an ESM meter's readings are kept, from their arrival. 0 keeps them for good. "
    "Raising it also keeps what is stored. Lowering it affects only what arrives afterwards.",
    maximum=36_500,
)
REDELIVERY = Setting(
    "downlink.redeliverySeconds",
    30,
    "Seconds after which a command that a collector took and did not report on is offered again.",
    minimum=1,
    maximum=3600,
)
IDLE_POLL = Setting(
    "downlink.idlePollSeconds",
    60,
    "Seconds that a collector with no commands is told to wait before it asks again. An on-demand "
    "read or a ping can wait this long to go on the air. A lower value costs more.",
    minimum=1,
    maximum=3600,
)
