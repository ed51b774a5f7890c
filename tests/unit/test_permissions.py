"""Each API route and SOAP method needs what tests/permissions.txt says, no more and no less.

There is no storage here. So a route must refuse before it reads or writes anything.
"""

from types import SimpleNamespace

import httpx
import pytest
from botocore.client import BaseClient

from metergate.domain.errors import ConflictError
from metergate.services import tenants
from metergate.web.api import app
from metergate.web.console.routes import ACTIONS, PAGES
from metergate.web.http import Request
from metergate.web.soap import endpoint
from metergate.web.soap.operations import SERVICES
from tests.support import permissions
from tests.support.every_request import API_OPERATIONS, api_request, soap_request
from tests.support.moto_stack import BASE_URL, _proxy_event

_SOAP = [(service, operation) for service in SERVICES for operation in service.operations]
_CONTEXT = SimpleNamespace(get_remaining_time_in_millis=lambda: 60_000)


@pytest.fixture(autouse=True)
def _no_storage(monkeypatch):
    def refuse(*_):
        raise ConflictError("Let in")

    monkeypatch.setattr(BaseClient, "_make_api_call", refuse)
    monkeypatch.setattr(tenants, "_known", {"ACME"})


def _request(method, resource, path, **options):
    request = httpx.Request(method, BASE_URL + path, **options)
    proxy = {"proxy": path.removeprefix("/api/")}
    return Request(_proxy_event(request, resource, request.url.path, proxy))


@pytest.mark.parametrize(("method", "path"), API_OPERATIONS)
def test_an_api_route_needs_its_permissions(monkeypatch, method, path):
    url, options = api_request(method, path)

    def attempt(user):
        monkeypatch.setattr(app, "authenticate", lambda *_: user)
        return app.respond(_request(method, "/api/{proxy+}", url, **options), _CONTEXT)["body"]

    permissions.check(f"{method} {path}", attempt)


@pytest.mark.parametrize(("service", "operation"), _SOAP, ids=lambda each: each.name)
def test_a_soap_method_needs_its_permissions(monkeypatch, service, operation):
    body = soap_request(service, operation)

    def attempt(user):
        monkeypatch.setattr(endpoint, "authenticate", lambda *_: user)
        return endpoint.respond(_request("POST", service.path, service.path, content=body)).body

    permissions.check(f"SOAP {operation.name}", attempt)


def test_the_table_lists_nothing_that_is_gone():
    routes = {f"{method} {path}" for method, path in API_OPERATIONS}
    routes |= {f"SOAP {operation.name}" for _, operation in _SOAP}
    routes |= {f"PAGE /{path}" for path in PAGES} | {f"FORM /{path}" for path in ACTIONS}

    assert permissions.TABLE.keys() - routes == set()
