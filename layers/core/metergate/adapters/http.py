"""Outbound HTTP: verified TLS, no redirect, no proxy, and a bound on both time and size."""

import os
import socket
import ssl
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from functools import lru_cache
from http.client import HTTPConnection, HTTPException, HTTPSConnection

from metergate.domain.errors import ConflictError, RetryableError
from metergate.domain.frozen import frozen
from metergate.domain.urls import Url, is_internal

_MOMENT = 0.01


class NoAnswerError(RetryableError):
    """The peer may have got the request, but gave no answer that counts."""


class UnreachableError(NoAnswerError):
    """No connection was made, so any other request would have failed too."""


class UntrustedError(UnreachableError):
    """The peer's certificate did not verify."""


@frozen
class Reply:
    status: int
    charset: str | None
    body: bytes


def require_secure(url: Url) -> None:
    if url.scheme == "http" and os.environ["ALLOW_PLAIN_HTTP"] != "true":
        raise ConflictError(
            f"{url.origin} is plain HTTP, which would expose the password. "
            "Use https, or deploy with AllowPlainHttp=true"
        )


def require_allowed(url: Url, *resolved: str) -> None:
    """A tenant must not have us call what only this function can reach."""
    consent = os.environ.get("ALLOW_PRIVATE_DESTINATIONS") == "true" or os.environ.get("SUBNET_IDS")
    if not consent and any(map(is_internal, (url.host, *resolved))):
        raise ConflictError(
            f"{url.origin} is a loopback, link-local or private address. "
            "Use a public one, or deploy with SubnetIds or AllowPrivateDestinations=true"
        )


def post(
    url: Url,
    headers: Mapping[str, str],
    body: bytes,
    *,
    seconds: float,
    max_bytes: int,
    authority: str = "",
) -> Reply:
    """`authority` is PEM text to trust in place of the public authorities."""
    require_secure(url)
    require_allowed(url)
    deadline = time.monotonic() + seconds
    with closing(_connected(url, seconds, authority)) as connection:
        try:
            with _cut_off(connection.sock, deadline):
                connection.request("POST", url.target, body, dict(headers))
                with connection.getresponse() as response:
                    content = response.read(max_bytes + 1)
        except TimeoutError:
            raise NoAnswerError(f"{url.origin} did not answer within {seconds:g} s") from None
        except (OSError, HTTPException, ValueError):
            raise NoAnswerError(f"{url.origin} broke off, or does not speak HTTP") from None
    if len(content) > max_bytes:
        raise NoAnswerError(f"{url.origin} sent more than the limit of {max_bytes:,} bytes")
    return Reply(response.status, response.headers.get_content_charset(), content)


def _connected(url: Url, seconds: float, authority: str) -> HTTPConnection:
    connection = (
        HTTPSConnection(url.host, url.port, timeout=seconds, context=_tls(authority))
        if url.scheme == "https"
        else HTTPConnection(url.host, url.port, timeout=seconds)
    )
    try:
        connection.sock = _socket_to(url, time.monotonic() + seconds)
        if url.scheme == "https":
            connection.sock = _tls(authority).wrap_socket(connection.sock, server_hostname=url.host)
    except ssl.SSLCertVerificationError as error:
        raise UntrustedError(
            f"The certificate of {url.origin} is not trusted ({error.verify_message})"
        ) from None
    except OSError as error:
        connection.close()
        raise UnreachableError(f"{url.origin} {_explained(error, seconds)}") from None
    return connection


def _socket_to(url: Url, deadline: float) -> socket.socket:
    """The addresses that are checked are those that are tried, and all share the one deadline."""
    found = socket.getaddrinfo(url.host, url.port, type=socket.SOCK_STREAM)
    addresses = list(dict.fromkeys(str(each[4][0]) for each in found))
    require_allowed(url, *addresses)
    failure: OSError = TimeoutError()
    for untried, address in zip(range(len(addresses), 0, -1), addresses, strict=True):
        share = max(deadline - time.monotonic(), _MOMENT) / untried
        try:
            connected = socket.create_connection((address, url.port), share)
        except OSError as error:
            failure = error
            continue
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connected.settimeout(max(deadline - time.monotonic(), _MOMENT))
        return connected
    raise failure


def _explained(error: OSError, seconds: float) -> str:
    match error:
        case ConnectionRefusedError():
            return "refused the connection"
        case socket.gaierror():
            return "has a host name that does not resolve"
        case TimeoutError():
            return f"did not take the connection within {seconds:g} s"
        case ssl.SSLError():
            return f"did not complete a TLS handshake ({error.reason})"
    return f"could not be reached ({error.strerror})"


@contextmanager
def _cut_off(connection: socket.socket, deadline: float) -> Iterator[None]:
    """A socket's own timeout starts afresh with each byte, so a trickle would never trip it."""
    expired = threading.Event()

    def expire() -> None:
        expired.set()
        with suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)

    timer = threading.Timer(deadline - time.monotonic(), expire)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        if expired.is_set():
            raise TimeoutError


@lru_cache(maxsize=32)
def _tls(authority: str) -> ssl.SSLContext:
    context = ssl.create_default_context(cadata=authority or None)
    if authority:  # Python 3.13 would refuse one made by a plain `openssl req -x509`
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
