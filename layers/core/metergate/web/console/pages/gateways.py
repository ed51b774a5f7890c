"""EAGLE gateways and their commands."""

from datetime import tzinfo

from metergate.domain.gateway_commands import IntervalChannel, ScheduleEvent
from metergate.domain.times import iso, parse_time
from metergate.web.api.routes import gateway_commands, gateways
from metergate.web.console.visit import ROWS, PageRequest, View


def listing(visit: PageRequest) -> View:
    page = gateways.list_gateways(visit.tenant, visit.cursor, ROWS)
    return View("gateways", {"page": page, "zones": visit.zones(page.gateways)})


def gateway(visit: PageRequest, mac: str) -> View:
    found = gateways.get_gateway(visit.tenant, mac)
    values = {
        "gateway": found,
        "zone": _zone(visit, found),
        "page": gateway_commands.list_gateway_commands(visit.tenant, mac, visit.cursor, ROWS),
        "channels": IntervalChannel,
        "events": ScheduleEvent,
    }
    return View("gateway", values)


def register(visit: PageRequest) -> View:
    given = {"mac": "", "meter_no": ""} | visit.given("mac", "meter_no", "replaces")
    made = gateways.register_gateway(visit.tenant, gateways.NewGateway.model_validate(given))
    facts = {"Meter": made.meter_no, "Upload URL": made.upload_url}
    return View("secret", {"what": f"Gateway {made.mac}", "facts": facts, "list": "gateways"})


def command(visit: PageRequest, mac: str) -> None:
    zone = _zone(visit, gateways.get_gateway(visit.tenant, mac))

    def time(name: str) -> str | None:
        text = visit.text(name)
        return iso(parse_time(name, text, zone)) if text else None

    order = gateway_commands.NewCommand(
        name=visit.text("name") or "",
        frequency=visit.number("frequency"),
        duration=visit.number("duration"),
        start=time("start"),
        end=time("end"),
        periods=visit.number("periods"),
        channel=visit.text("channel"),
        event=visit.text("event"),
        enabled=None,
    )
    gateway_commands.queue_gateway_command(visit.tenant, mac, order)


def _zone(visit: PageRequest, gateway: gateways.GatewayView) -> tzinfo:
    return visit.zones([gateway]).get(gateway.meter_no, visit.zone)
