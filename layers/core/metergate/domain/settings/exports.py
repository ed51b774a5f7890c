"""Settings of the exports."""

from collections.abc import Callable, Collection

from metergate.domain.errors import InvalidError
from metergate.domain.exports import CURRENCIES, TIER_LABELS, Content, Format
from metergate.domain.settings.base import Setting
from metergate.domain.text import member_named, shown


def _one_of(choices: Collection[str]) -> Callable[[str], str]:
    def checked(text: str) -> str:
        if text.upper() not in choices:
            raise InvalidError(f"{shown(text)} is not one of: {', '.join(choices)}")
        return text.upper()

    return checked


DAILY = Setting("export.daily", False, "Whether each day's readings are exported to S3.")
DELAY_HOURS = Setting(
    "export.delayHours",
    6,
    "Each day is exported this many hours after it ends in DefaultTimeZone.",
    maximum=72,
)
FORMATS = Setting[tuple[str, ...]](
    "export.formats",
    (Format.CSV.value, Format.GREEN_BUTTON.value),
    "The files that the daily export writes: any of csv, greenbutton and cmep. An empty list means "
    "csv and greenbutton.",
    check=lambda text: member_named(Format, "format", text).value,
)
CONTENT = Setting(
    "export.content",
    Content.READINGS.value,
    "What the daily export holds: readings, as the devices sent them, or usage, which is "
    "multiplied and has its gaps estimated.",
    check=lambda text: member_named(Content, "content", text).value,
)
CURRENCY = Setting(
    "export.currency",
    "USD",
    "The currency that a Green Button usage file names, because some importers demand one.",
    check=_one_of(CURRENCIES),
)
CMEP_TIER_LABELS = Setting[tuple[str, ...]](
    "export.cmepTierLabels",
    TIER_LABELS,
    "What CMEP files call the meters' time-of-use tiers 1, 2 and so on.",
    check=_one_of(TIER_LABELS),
)
