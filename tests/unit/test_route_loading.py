"""A request loads only some of the API's routes, and still reaches the right one."""

import importlib
import re

import pytest

from metergate.web.api import routes


def served_by(module):
    router = importlib.import_module(f"{routes.__name__}.{module}").router
    return {(method, rule) for rule, methods, *_ in router._routes for method in methods}


def pattern(rule):
    return re.sub(r"<\w+>", "[^/]+", rule)


@pytest.mark.parametrize("module", routes.MODULES)
def test_no_other_modules_route_can_take_a_request_while_its_own_is_not_loaded(module):
    others = set().union(*(served_by(each) for each in routes.MODULES if each != module))

    for method, rule in served_by(module):
        assert [r for m, r in others if m == method and re.fullmatch(pattern(r), rule)] == []


@pytest.mark.parametrize(
    ("path", "modules"),
    [
        ("/tenants", ["tenants"]),
        ("/tenants/A/meters/readings", ["meters"]),
        ("/tenants/A/meters/M1/readings", ["readings"]),
        ("/tenants/A/gateways/1/token", ["gateways"]),
        ("/tenants/A/gateways/1/commands/2", ["gateway_commands"]),
        ("/tenants/A/billing-cycles/1/readiness", ["billing_cycles"]),
        ("/tenants/A/nothing", []),
    ],
)
def test_a_path_names_its_module(path, modules):
    assert routes.likely_for(path) == modules
