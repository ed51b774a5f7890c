"""From a request to the route that serves it, and from any failure to a JSON error."""

import importlib
import json
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from aws_lambda_powertools.event_handler import APIGatewayRestResolver
from aws_lambda_powertools.event_handler.exceptions import NotFoundError as NoRouteError
from aws_lambda_powertools.event_handler.openapi.exceptions import RequestValidationError
from aws_lambda_powertools.utilities.typing import LambdaContext

from metergate import __version__
from metergate.adapters.log import logger
from metergate.domain.errors import ForbiddenError, InvalidError, NotFoundError
from metergate.domain.guesses import TooManyGuessesError
from metergate.domain.text import shown
from metergate.protocols import json_reader
from metergate.services.authentication import authenticate
from metergate.web.api import routes
from metergate.web.api.context import current_request, current_user
from metergate.web.api.schema_names import with_released_names
from metergate.web.http import Request, Response, explain

PREFIX = "/api/v1"
MAX_VALUES = 25_000
"""Validation describes every fault of a body, at about 1.5 KB of memory each."""

_app = APIGatewayRestResolver(enable_validation=True)
_loaded: set[str] = set()


class _UnknownRouteError(NotFoundError):
    pass


def resolver(modules: Iterable[str] = routes.MODULES) -> APIGatewayRestResolver:
    """With at least these modules' routes. Loading them all would double a cold start."""
    for name in modules:
        if name not in _loaded:
            _app.include_router(importlib.import_module(f"{routes.__name__}.{name}").router)
            _loaded.add(name)
    return _app


def respond(request: Request, context: LambdaContext) -> dict[str, Any]:
    try:
        path = "/" + (request.event["pathParameters"]["proxy"]).strip("/").removeprefix("v1/")
        if path == "/openapi.json":
            return _json(200, openapi(request.base_url))
        if request.method != "GET" and request.headers.get("sec-fetch-site") == "cross-site":
            # A browser would add remembered Basic credentials to another site's form.
            raise ForbiddenError("Access denied. Another site may not send this request")
        user = authenticate(*request.basic_credentials(), request.address)
        current_request.set(request)
        current_user.set(user)
        reply = _resolved(_normalised(request, path), context)
    except Exception as error:
        status, reason = explain(error)
        wait = {"Retry-After": str(error.seconds)} if isinstance(error, TooManyGuessesError) else {}
        return _json(status, {"error": reason}, **wait)
    logger.info("request answered", method=request.method, path=path, user=user.name)
    return reply


def _resolved(event: dict[str, Any], context: LambdaContext) -> dict[str, Any]:
    with suppress(_UnknownRouteError):
        return resolver(routes.likely_for(event["path"])).resolve(event, context)
    return resolver().resolve(event, context)


def _normalised(request: Request, path: str) -> dict[str, Any]:
    """The event with its body checked and in plain UTF-8, whatever the caller labelled it."""
    body = request.body()
    value = json_reader.parse(body, max_values=MAX_VALUES) if body.strip() else None
    return request.event | {
        "path": path,
        "headers": {"content-type": "application/json"},
        "multiValueHeaders": {},
        "body": None if value is None else json.dumps(value, default=str),
        "isBase64Encoded": False,
    }


def _json(status: int, body: object, **headers: str) -> dict[str, Any]:
    return Response(status, json.dumps(body), "application/json", headers).to_event()


def _no_route(_: NoRouteError) -> None:
    request = current_request.get()
    raise _UnknownRouteError(
        f"There is no route {request.method} {shown(request.path)}. See {PREFIX}/openapi.json"
    )


def _invalid(error: RequestValidationError) -> None:
    # The offending input is left out: it may be a password.
    faults = [f"{'.'.join(map(str, each['loc']))[:100]}: {each['msg']}" for each in error.errors()]
    raise InvalidError("; ".join(faults[:20]))


_app.not_found(_no_route)
_app.exception_handler(RequestValidationError)(_invalid)


def openapi(base_url: str = "") -> dict[str, Any]:
    # Building these models would be a third of every cold start.
    from aws_lambda_powertools.event_handler.openapi.models import HTTPBase, Server

    document: dict[str, Any] = json.loads(
        resolver().get_openapi_json_schema(
            title="Metergate",
            version=__version__,
            servers=[Server(url=base_url + PREFIX)],
            security_schemes={"basic": HTTPBase(scheme="basic")},
            security=[{"basic": []}],
        )
    )
    document = with_released_names(document)
    # Every failure has one shape, which replaces the framework's own.
    schemas = document["components"]["schemas"]
    del schemas["HTTPValidationError"], schemas["ValidationError"]
    schemas["Error"] = {
        "type": "object",
        "required": ["error"],
        "properties": {"error": {"type": "string", "description": "The cause, in words"}},
    }
    failure = {
        "description": "The request failed",
        "content": {"application/json": {"schema": {"$ref": "#/components/schemas/Error"}}},
    }
    for methods in document["paths"].values():
        for operation in methods.values():
            operation["responses"].pop("422", None)
            operation["responses"]["default"] = failure
    return document
