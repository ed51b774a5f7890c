"""Settings of backfill and gap discovery."""

from metergate.domain.settings.base import Setting

ROUND_PAUSE = Setting(
    "ngb.esmBackfill.checkNewWorkSleepTime",
    2000,
    "Milliseconds between backfill rounds. 0 switches backfill off.",
    maximum=86_400_000,
)
PERIOD_DAYS = Setting(
    "esm.backfillPeriod",
    0,
    "Missing points older than this many days are given up. 0 sets no such limit.",
    maximum=3660,
)
ONLY_INSTALLED = Setting(
    "esm.read.esmdaservice.backfillOnlyIfMeterInInstalledState",
    False,
    "Whether the gaps of a meter that is not installed wait until it is.",
)
BUDGET = Setting(
    "esm.backfillRequestsPerRound",
    100,
    "The most requests that one backfill round sends for the tenant. Above 100, a busy round "
    "is shared among several functions.",
    minimum=1,
    maximum=10_000,
)
ATTEMPTS = Setting(
    "esm.backfillAttempts",
    30,
    "How many requests in a row may bring nothing before their operation is given up.",
    minimum=1,
    maximum=1000,
)
ANSWER_SECONDS = Setting(
    "esm.backfillRetrySeconds",
    4,
    "Seconds to wait for a backfill answer. At the default, the wait is longer where the "
    "collector's answers are measured to be slower. After twelve tries, the waits double.",
    minimum=1,
    maximum=3600,
)
SURVEY_HOURS = Setting(
    "esm.gapDiscoveryHours",
    12,
    "The longest time between the starts of two passes of gap discovery, which also counts "
    "completeness. A small fleet has them more often. 0 switches them off.",
    maximum=720,
)
SURVEY_WORKERS = Setting(
    "esm.gapDiscoveryWorkers",
    32,
    "How many functions may share a large fleet's pass of gap discovery at once. Raise it if a "
    "pass takes longer than esm.gapDiscoveryHours.",
    maximum=200,
)
SURVEY_DAYS = Setting(
    "esm.gapDiscoveryDays",
    7,
    "How many days before today a pass of gap discovery looks at.",
    minimum=1,
    maximum=62,
)
EAGLE_SILENCE = Setting(
    "eagle.backfillAfterSeconds",
    600,
    "A longer time between two of an EAGLE's summations is a gap. Twice the summation schedule "
    "that it was sent counts instead, if that is longer.",
    minimum=60,
    maximum=7 * 86_400,
)
