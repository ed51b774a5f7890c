"""Settings of the watch on collectors."""

from metergate.domain.settings.base import Setting

SILENT_AFTER = Setting(
    "collectors.silentAfterMinutes",
    60,
    "Minutes without a call after which a collector is reported as silent. "
    "Anything under 10 counts as 10, and 0 never reports one.",
    maximum=44_640,
)
