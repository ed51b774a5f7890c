"""Settings of the synchronisation with a CIS."""

from metergate.domain.settings.base import Setting

METER_BATCH_SIZE = Setting(
    "rniMeterBatchSize",
    100,
    "How many meters a sync stores at a time. It can be stopped between batches.",
    minimum=1,
    maximum=1000,
)
LOCATION_BATCH_SIZE = Setting(
    "rniServiceLocationBatchSize",
    50,
    "How many service locations a sync stores at a time.",
    minimum=1,
    maximum=1000,
)
ADD_MISSING_LOCATIONS = Setting(
    "meterlifecycle.serviceLocation.strictUpdateDisable",
    False,
    "Whether a sync adds the service locations that are not known.",
)
IGNORE_MISSING_LOCATIONS = Setting(
    "meterlifecycle.ignoreMissingServiceLocation",
    True,
    "If a sync may not add an unknown location, whether it skips it silently. If not, that is an "
    "error.",
)
PAGE_TIMEOUT = Setting(
    "Multispeak.CBMR.SyncTimeout",
    60_000,
    "Milliseconds that the CIS has to send one page of a sync.",
    minimum=100,
    maximum=300_000,
)
