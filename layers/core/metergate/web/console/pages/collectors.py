"""Collectors and their health."""

from metergate.web.api.routes import collectors
from metergate.web.console.visit import ROWS, PageRequest, View


def listing(visit: PageRequest) -> View:
    return View(
        "collectors", {"page": collectors.list_collectors(visit.tenant, visit.cursor, ROWS)}
    )


def collector(visit: PageRequest, name: str) -> View:
    return View("collector", {"collector": collectors.get_collector(visit.tenant, name)})


def register(visit: PageRequest) -> View:
    body = collectors.NewCollector(name=visit.text("name") or "")
    made = collectors.register_collector(visit.tenant, body)
    facts = {"Token": made.token, "Uplink": made.uplink_url, "Downlink": made.downlink_url}
    return View("secret", {"what": f"Collector {made.name}", "facts": facts, "list": "collectors"})
