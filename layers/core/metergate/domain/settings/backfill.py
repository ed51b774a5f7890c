"""Settings of backfill and gap discovery."""

from metergate.domain.settings.base import Setting

ROUND_PAUSE = Setting(
    "ngb.esmBackfill.checkNewWorkSleepTime",
    2000,
    "The pause between rounds of backfill requests, in milliseconds. 0 switches backfill off.",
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
    "Whether backfill asks only the meters that are installed.",
)
BUDGET = Setting(
    "esm.backfillRequestsPerRound",
    100,
    "The most backfill requests that are sent in one round. Raise it for a large fleet.",
    minimum=1,
    maximum=10_000,
)
ATTEMPTS = Setting(
    "esm.backfillAttempts",
    30,
    "After this many unanswered requests in a row, a gap is given up.",
    minimum=1,
    maximum=1000,
)
ANSWER_SECONDS = Setting(
    "esm.backfillRetrySeconds",
    4,
    "Seconds to wait for a meter's answer to a backfill request. The default is only the least: "
    "Metergate then waits as long as each collector needs.",
    minimum=1,
    maximum=3600,
)
SURVEY_HOURS = Setting(
    "esm.gapDiscoveryHours",
    12,
    "The fleet is checked for gaps, and its completeness counted, at least this often. Small "
    "fleets are checked more often. 0 switches that off.",
    maximum=720,
)
SURVEY_WORKERS = Setting(
    "esm.gapDiscoveryWorkers",
    32,
    "How many functions share the check for gaps. Raise it if the check takes longer than "
    "esm.gapDiscoveryHours.",
    maximum=200,
)
SURVEY_DAYS = Setting(
    "esm.gapDiscoveryDays",
    7,
    "How many days before today are checked for gaps.",
    minimum=1,
    maximum=62,
)
EAGLE_SILENCE = Setting(
    "eagle.backfillAfterSeconds",
    600,
    "If an EAGLE's register readings are more than this many seconds apart, that is a gap. If you "
    "have set its schedule, at least two of those periods are allowed.",
    minimum=60,
    maximum=7 * 86_400,
)
