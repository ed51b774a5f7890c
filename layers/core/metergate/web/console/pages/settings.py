"""Settings. Each has a form of its own, so that saving one cannot undo a colleague's change."""

from metergate.domain.errors import InvalidError
from metergate.domain.settings import catalogue
from metergate.domain.settings.base import MAX_TEXT_LENGTH, topics
from metergate.domain.settings.meters import TIME_ZONE
from metergate.domain.times import zone_warning
from metergate.web.api.routes import settings
from metergate.web.console.visit import PageRequest, View
from metergate.web.console.wording import field

TOPICS = {
    "meters": ("Meters and billing", "The time zone, rate codes, and what a CIS may add."),
    "readings": ("Checks on readings", "What a service can carry before a register is doubted."),
    "usage": ("Usage and estimates", "How intervals are checked, and how gaps are filled."),
    "exports": ("Exports", "The daily files and their formats."),
    "outbound": ("Connections to your systems", "Where the CIS and OMS are, and how to retry."),
    "multispeak": ("MultiSpeak", "The version that is sent, and the codes of events."),
    "sync": ("CIS sync", "Fetching meters and locations from the CIS."),
    "outages": ("Outages", "Pings, and what the OMS is told."),
    "switching": ("Connect and disconnect", "Whether it is allowed, and how often."),
    "on_demand": ("On-demand reads", "What is asked of a meter, and how long it has."),
    "backfill": ("Backfill", "Finding and fetching missing data."),
    "esm": ("Radio meters", "Metadata, held messages and how long data is kept."),
    "collectors": ("Collectors", "When one counts as silent."),
    "eagle": ("Gateways", "How often an EAGLE reports, and how long its data is kept."),
}


def listing(visit: PageRequest) -> View:
    """The topics; or the settings of one, or those that match a search."""
    values, typed = settings.get_settings(visit.tenant), visit.text("q") or ""
    topic, only_changed = visit.text("topic"), visit.text("changed")
    groups = []
    for name in dict.fromkeys([*TOPICS, *topics()]):
        rows = [
            (setting, values[setting.name])
            for setting in topics().get(name, ())
            if typed.casefold() in f"{setting.name} {setting.meaning}".casefold()
            and not (only_changed and values[setting.name] == setting.default)
        ]
        if rows and topic in (None, name):
            groups.append((name, *TOPICS.get(name, (field(name), "")), rows))
    is_open = bool(typed or topic or only_changed)
    shown = {"groups": groups, "is_open": is_open, "typed": typed, "one_line": MAX_TEXT_LENGTH}
    return View("settings", shown | {"warning": zone_warning(values[TIME_ZONE.name])})


def save(visit: PageRequest) -> None:
    name = visit.text("name") or ""
    value = None if visit.text("reset") else visit.fields.get("value", "")
    if value == "" and name in catalogue() and catalogue()[name].secret:
        raise InvalidError(f"{name}: type the new secret, or choose Reset to remove it")
    settings.change_settings(visit.tenant, {name: value})
