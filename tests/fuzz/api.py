"""Schemathesis on the API's real handler, on moto, in this process.

A finding is a 5xx, or a reply that the OpenAPI document does not describe. Before the random
cases, awkward values are tried in each parameter of the API and of MultiSpeak.
"""

import logging
import os
import random
import sys
import time
from collections import Counter
from datetime import timedelta
from itertools import cycle, product

import httpx
import schemathesis
from hypothesis import Phase, given, seed, settings
from hypothesis import strategies as st
from lxml import etree
from moto import mock_aws
from schemathesis.core.failures import FailureGroup

import tests.conftest  # noqa: F401  (dummy AWS keys)
from metergate.adapters import aws
from metergate.adapters.log import logger
from metergate.domain import credentials
from metergate.domain.settings import catalogue
from metergate.web.soap.operations import SERVICES
from metergate_tools.client import Client, segment
from metergate_tools.connection import Connection
from tests.support.every_request import (
    API_OPERATIONS,
    DOCUMENT,
    NAMES,
    api_request,
    body_fields,
    populate,
    soap_request,
)
from tests.support.messages import PASSWORD
from tests.support.moto_stack import BASE_URL, MotoStack

EXAMPLES = 15
"""For each operation, in each round."""

AWKWARD = [
    *("", " ", "\0", "%", "#", "\U0010ffff", "\u0663", "\u00b2", "-1", "9" * 30, "9" * 5000),
    *("\U0001f50c" * 300, "a" * 3000, "0001-01-01", "9999-12-31T23:59:59-23:59", 2**64, -(2**64)),
]
"""Values at the edges of keys, dates and numbers, which random ones seldom reach."""

_MODES = schemathesis.GenerationMode
_KEEP_REAL = st.integers(0, 3).map(bool)


def no_network(event, arguments):
    """A generated setting can name any host, and some routes call the host that is set."""
    if event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.connect", "socket.sendto"):
        raise ConnectionRefusedError("the fuzzer has no network")


def with_key_limits(call):
    """DynamoDB refuses an empty key and a long one. Moto takes them, except in a write."""

    def checked(service, operation, /, **parameters):
        keys = [parameters["Key"]] if operation == "get_item" else []
        for table in parameters.get("RequestItems", {}).values():
            keys += table["Keys"] if operation == "batch_get_item" else []
        if operation == "query":
            keys.append(parameters["ExpressionAttributeValues"])
        for name, value in (entry for key in keys for entry in key.items()):
            most = 2048 if name in ("pk", ":0") else 1024
            assert 0 < len(value["S"].encode()) <= most, f"DynamoDB would refuse this {name}"
        return call(service, operation, **parameters)

    return checked


class Fuzzer:
    def __init__(self, admin, number):
        self.settings = random.Random(number).sample(list(catalogue()), 15)
        self.admin, self.statuses, self.faults = admin, Counter(), {}
        self.schema = schemathesis.openapi.from_dict(DOCUMENT)

    def generate(self, method, path, number):
        operation = self.schema[path][method]

        @seed(number)
        @settings(max_examples=EXAMPLES, derandomize=False, phases=[Phase.generate])
        @given(st.one_of(operation.as_strategy(generation_mode=m) for m in _MODES), _KEEP_REAL)
        def run(case, names_exist):
            # Random names alone would never get past 404.
            real = NAMES if names_exist else {"tenant": "ACME"}
            for name in real.keys() & (case.path_parameters or {}).keys():
                case.path_parameters[name] = real[name]
            sent = case.as_transport_kwargs(base_url=f"{BASE_URL}/api/v1")
            self._send(operation, sent["url"], sent.get("params") or {}, sent.get("json"))

        run()

    def sweep(self, method, path):
        """A sound request, with each awkward value in each of its places in turn."""
        operation, (url, sound) = self.schema[path][method], api_request(method, path)
        described = DOCUMENT["paths"][path][method.lower()]
        for each, value in product(described.get("parameters", ()), AWKWARD):
            name = each["name"]
            if each["in"] == "query":
                self._send(operation, url, sound["params"] | {name: value}, sound["json"])
            elif name != "tenant" and value:  # with an empty segment it is another route
                changed = api_request(method, path, **{name: segment(str(value))})[0]
                self._send(operation, changed, sound["params"], sound["json"])
        fields = self.settings if path.endswith("/settings") else body_fields(method, path)
        for name, value in product(fields if sound["json"] is not None else (), AWKWARD):
            self._send(operation, url, sound["params"], sound["json"] | {name: value})
        if path.endswith("/settings"):
            self.admin.patch("settings", dict.fromkeys(set(fields) - {"DefaultCustomerID"}))

    def sweep_soap(self, service, operation):
        root = etree.fromstring(soap_request(service, operation).encode())
        method = root.find("{*}Body/*")
        if "lastReceived" in operation.takes:
            etree.SubElement(method, "lastReceived")
        for node, value in product(method.iterdescendants(), map(str, AWKWARD)):
            if len(node) or "\0" in value:
                continue
            sound, node.text = node.text, value
            reply = self.admin.send("POST", service.path, content=etree.tostring(root))
            node.text = sound
            self.statuses["SOAP"] += 1
            if "soap:Server" in reply.text:
                self.faults.setdefault(f"{operation.name} {node.tag}", f"{value:.40}")

    def _send(self, operation, url, query, body):
        method, query = operation.method.upper(), {name: str(v) for name, v in query.items()}
        try:
            request = self.admin.http.build_request(method, url, params=query, json=body)
        except (httpx.InvalidURL, ValueError, TypeError):
            return  # no HTTP client could send it
        reply = self.admin.http.send(request, auth=("admin", PASSWORD))
        reply.elapsed = timedelta(0)  # Schemathesis reads it, and only a real transport sets it
        self.statuses[reply.status_code] += 1
        try:
            assert reply.status_code < 500, reply.text
            if "There is no such route" not in reply.text:  # API Gateway's, for no route
                operation.validate_response(reply)
        except (AssertionError, FailureGroup) as error:
            found = f"{request.url!s:.200} {request.content!r:.200}\n  {error!r:.600}"
            self.faults.setdefault(operation.label, found)


def main(first_seed, seconds):
    sys.addaudithook(no_network)
    credentials.SCRYPT_COST = (2, 8, 1)
    aws.call = with_key_limits(aws.call)
    logger.setLevel(logging.ERROR)
    stack = MotoStack()
    os.environ.update(stack.environment())
    stack.invoke("BootstrapFunction", {"tenant": "ACME", "user": "admin", "password": PASSWORD})
    admin = Client(Connection(BASE_URL, "ACME", "admin", PASSWORD), stack)
    populate(admin)
    fuzzer, deadline = Fuzzer(admin, first_seed), time.monotonic() + seconds
    for method, path in API_OPERATIONS:
        fuzzer.sweep(method, path)
    for service in SERVICES:
        for operation in service.operations:
            fuzzer.sweep_soap(service, operation)
    for turn, (method, path) in enumerate(cycle(API_OPERATIONS)):
        if turn >= len(API_OPERATIONS) and time.monotonic() > deadline:
            break
        fuzzer.generate(method, path, first_seed * 100_000 + turn)
    for label, fault in fuzzer.faults.items():
        print(f"{label}: {fault}")
    print(f"{fuzzer.statuses.total():,} requests, by status: {dict(fuzzer.statuses)}")
    return bool(fuzzer.faults)


if __name__ == "__main__":
    with mock_aws(config={"core": {"reset_boto3_session": False}, "lambda": {"use_docker": False}}):
        sys.exit(main(*map(int, sys.argv[1:])))
