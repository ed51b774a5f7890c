"""Settings of ESM processing and the downlink."""

from metergate.domain.settings.base import Setting

MAX_BACKFILL_DAYS = Setting(
    "esm.maxBackfillDays",
    30,
    "How many days back to backfill when a meter is first heard.",
    maximum=3660,
)
SUPPRESS_PING = Setting(
    "esm.suppressMetaPing",
    False,
    "Stops Metergate from asking meters for their metadata. Messages that need it stay held.",
)
PING_ONLY_INSTALLED = Setting(
    "esm.read.esmdaservice.pingForMetadataOnlyIfMeterInInstalledState",
    False,
    "Whether only installed meters are asked for their metadata.",
)
PING_ATTEMPTS = Setting(
    "esm.metaPingAttempts",
    24,
    "How many times a meter is asked for its metadata before Metergate stops trying.",
    minimum=1,
    maximum=48,
)
PING_PAUSE = Setting(
    "esm.metaPingRetrySeconds",
    5,
    "Seconds between requests for a meter's metadata, doubled after every eight. If you leave the "
    "default, Metergate waits longer for slow collectors.",
    minimum=1,
    maximum=3600,
)
MAX_CLOCK_SKEW = Setting(
    "esm.maxClockSkewSeconds",
    3600,
    "A radio's data is rejected if it is stamped more than this many seconds in the future.",
    maximum=86_400,
)
RETENTION_DAYS = Setting(
    "esm.retentionDays",
    400,
    "How many days a radio's readings are kept after they arrive. 0 keeps them for good. Raising "
    "it also keeps what is stored. Lowering it affects only what arrives afterwards.",
    maximum=36_500,
)
REDELIVERY = Setting(
    "downlink.redeliverySeconds",
    30,
    "If a collector takes a command and does not report on it, it is offered again after this "
    "many seconds.",
    minimum=1,
    maximum=3600,
)
IDLE_POLL = Setting(
    "downlink.idlePollSeconds",
    60,
    "How often an idle collector asks for commands, in seconds. A read, ping or disconnect can "
    "wait this long, or expire unsent. Lower costs more.",
    minimum=1,
    maximum=300,  # a read's usual life, and half of the least that makes a collector silent
)
