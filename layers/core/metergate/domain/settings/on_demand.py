"""Settings of on-demand reads."""

from metergate.domain.downlink import Priority
from metergate.domain.errors import InvalidError
from metergate.domain.inquiries import Mode, ReadProfile
from metergate.domain.settings.base import Setting, Settings

DEFAULT_PROFILE = Setting(
    "ms3.mr.initiateReading.defaultProfile",
    Mode.ON_THE_GLASS.value,
    "The profile of an on-demand read that names none.",
    max_length=100,
)
PROFILES = Setting[tuple[str, ...]](
    "ms3.mr.initiateReading.profiles",
    (),
    "Your own kinds of on-demand read, each as name:mode:priority:seconds, such as "
    "fast:onTheGlass:75:60.",
    check=lambda text: str(ReadProfile.parse(text)),
    max_length=100,
)
FRESH_SECONDS = Setting(
    "eagle.freshSeconds",
    300,
    "An EAGLE's reading answers a read or a ping only if it is at most this many seconds older "
    "than the request.",
    maximum=86_400,
)

_BUILT_IN = [ReadProfile(mode.value, mode, Priority.READ, 300) for mode in Mode]


def profile_named(name: str | None, settings: Settings) -> ReadProfile:
    profiles = [*_BUILT_IN, *map(ReadProfile.parse, settings[PROFILES])]
    name = name or settings[DEFAULT_PROFILE]
    for profile in reversed(profiles):
        if profile.name.casefold() == name.casefold():
            return profile
    raise InvalidError(f"Unable to find specified profile ({name[:100]}) in the profile map.")
