"""Which addresses a tenant may have us call. Nothing here resolves a name or opens a socket."""

import socket

import pytest

from metergate.adapters import http
from metergate.domain.errors import ConflictError
from metergate.domain.urls import is_internal, parse_url


@pytest.fixture(autouse=True)
def _no_network(monkeypatch):
    for name in ("socket", "create_connection", "getaddrinfo"):
        monkeypatch.setattr(socket, name, lambda *_, **__: pytest.fail("It used the network"))
    monkeypatch.setenv("ALLOW_PRIVATE_DESTINATIONS", "false")
    monkeypatch.setenv("SUBNET_IDS", "")


@pytest.mark.parametrize(
    "host",
    [
        *("127.0.0.1", "10.0.0.5", "172.16.0.1", "192.168.1.1", "169.254.1.1", "100.64.0.1"),
        *("0.0.0.0", "224.0.0.1", "localhost", "localhost.", "cis.localhost"),
        *("127.1", "2130706433", "0x7f000001", "0177.0.0.1"),
        *("::1", "::", "fe80::1", "fe80::1%eth0", "fd00::1", "::ffff:10.0.0.5", "64:ff9b::a00:5"),
    ],
)
def test_an_address_off_the_public_internet_is_internal(host):
    assert is_internal(host)


@pytest.mark.parametrize("host", ["cis.example.com", "4.example.com", "172.32.0.1", "2400::1"])
def test_any_other_is_not(host):
    assert not is_internal(host)


def test_a_name_that_resolves_to_a_private_address_is_not_called(monkeypatch):
    answers = [(socket.AF_INET, socket.SOCK_STREAM, 6, "", ("10.0.0.5", 443))]
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: answers)

    with pytest.raises(ConflictError, match="AllowPrivateDestinations"):
        http.post(parse_url("https://cis.test/"), {}, b"", seconds=1, max_bytes=1)


@pytest.mark.parametrize(
    ("name", "value"), [("ALLOW_PRIVATE_DESTINATIONS", "true"), ("SUBNET_IDS", "subnet-1")]
)
def test_the_parameter_or_a_subnet_allows_a_private_address(monkeypatch, name, value):
    url = parse_url("https://10.0.0.5/")
    with pytest.raises(ConflictError):
        http.require_allowed(url)

    monkeypatch.setenv(name, value)

    http.require_allowed(url)
