"""Settings. Each has a form of its own, so that saving one cannot undo a colleague's change."""

from metergate.domain.errors import InvalidError
from metergate.domain.settings import catalogue
from metergate.domain.settings.base import MAX_TEXT_LENGTH
from metergate.web.api.routes import settings
from metergate.web.console.visit import PageRequest, View


def listing(visit: PageRequest) -> View:
    values, typed = settings.get_settings(visit.tenant), visit.text("q") or ""
    rows = [
        (setting, values[name])
        for name, setting in catalogue().items()
        if typed.casefold() in f"{name} {setting.meaning}".casefold()
    ]
    if visit.text("changed"):
        rows = [(setting, value) for setting, value in rows if value != setting.default]
    return View("settings", {"rows": rows, "typed": typed, "one_line": MAX_TEXT_LENGTH})


def save(visit: PageRequest) -> None:
    name = visit.text("name") or ""
    value = None if visit.text("reset") else visit.fields.get("value", "")
    if value == "" and name in catalogue() and catalogue()[name].secret:
        raise InvalidError(f"{name}: type the new secret, or choose Reset to remove it")
    settings.change_settings(visit.tenant, {name: value})
