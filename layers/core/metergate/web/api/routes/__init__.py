"""One module per resource. Each has a `router`, which the application loads when it is needed."""

import pkgutil

MODULES = [each.name for each in pkgutil.iter_modules(__path__)]

_SUBJECTS = {
    "esm": ("metadata", "metadata-ping"),
    "explanations": ("explanation",),
    "exports": ("export",),
    "inquiries": ("pings", "reads"),
    "inventory": ("customers", "locations", "meter-imports"),
    "meter_shop": ("devices", "exchange", "install", "installations", "radios", "uninstall"),
    "outages": ("events", "power"),
    "switching": ("switch", "switch-commands"),
    "users": ("me",),
    "gateway_commands": ("commands",),
}
"""What modules serve besides their own names. One that is left out is only slower to be found."""


def likely_for(path: str) -> list[str]:
    """The modules that are named by the path's subject: `readings` in /meters/M1/readings."""
    parts = path.strip("/").split("/")
    while len(parts) > 2 and parts[0] in ("tenants", "meters", "gateways"):
        if not (_named(parts[2]) or parts[0] == "tenants"):
            break
        parts = parts[2:]
    return _named(parts[0])


def _named(subject: str) -> list[str]:
    own = subject.replace("-", "_")
    return [name for name in MODULES if name == own or subject in _SUBJECTS.get(name, ())]
