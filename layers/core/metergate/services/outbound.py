"""Calling another system's MultiSpeak service."""

import re
from contextlib import suppress

from metergate.adapters import clock, http
from metergate.adapters.http import NoAnswerError, UnreachableError, UntrustedError
from metergate.domain.destinations import Destination
from metergate.domain.errors import ConflictError, InvalidError, PermanentError, TooLargeError
from metergate.domain.settings import Settings
from metergate.domain.settings.outbound import DESTINATIONS
from metergate.domain.text import shown
from metergate.domain.urls import Url, parse_url
from metergate.protocols.multispeak.calls import Answer, SoapRequest, read_answer
from metergate.services import settings

MAX_REPLY_BYTES = 2**20


def checked_response_url(rules: Settings, destination: Destination, text: str | None) -> str | None:
    """The responseURL to notify, or None for the destination's own address.

    One that the tenant has not configured raises InvalidError, worded for an errorObject.
    """
    if not text or not text.strip():
        return None
    try:
        url = parse_url(text)
        http.require_secure(url)
    except PermanentError as error:
        raise InvalidError(f"Invalid responseURL: {error}") from None
    _owner(rules, destination, url)
    own = rules[destination.url]
    return None if own and parse_url(own).is_same(url) else str(url)


def call(
    rules: Settings,
    destination: Destination,
    request: SoapRequest,
    *,
    response_url: str | None = None,
    seconds: float | None = None,
    max_bytes: int = MAX_REPLY_BYTES,
) -> Answer:
    """The peer's response or fault. `rules` come from `settings.fresh`.

    Anything else from the peer raises NoAnswerError, and settings that forbid the call raise
    PermanentError. Either says what to fix.
    """
    # A password goes only to the system it belongs to.
    owner = _owner(rules, destination, parse_url(response_url)) if response_url else destination
    url = owner.address(rules, response_url)
    is_trusted = owner.trusts_with_password(rules, url)
    if not (is_trusted or response_url):
        raise ConflictError(f"The address has changed. Set {owner.password.name} again")
    password = settings.reveal(rules, owner.password) if is_trusted else ""
    try:
        reply = http.post(
            url,
            request.http_headers,
            request.to_bytes(rules[owner.user], password, clock.now(), rules[owner.customer]),
            seconds=seconds or rules[destination.timeout] / 1000,
            max_bytes=max_bytes,
            authority=rules[owner.authority],
        )
    except UntrustedError as error:
        raise UntrustedError(f"{error}. For a private CA, set {owner.authority.name}") from None
    except UnreachableError as error:
        advice = f"Check {'the responseURL' if response_url else owner.url.name}"
        raise UnreachableError(f"{error}. {advice}, and that the service is running") from None
    answered = f"{url.origin} answered HTTP {reply.status}"
    if 300 <= reply.status < 400:
        raise NoAnswerError(f"{answered}. No redirect is followed: correct {owner.url.name}")
    try:
        return read_answer(request, reply.body, reply.charset, password, max_bytes)
    except TooLargeError as error:
        raise NoAnswerError(f"{answered}. {error}") from None
    except InvalidError as error:  # not quoted, since an error page may quote the request
        place = re.search(r"line [0-9]+(, column [0-9]+)?$", str(error))
        if place and f"{request.method}Response".encode() in reply.body:
            raise NoAnswerError(
                f"{answered} with a {request.method}Response that is malformed XML at {place[0]}"
            ) from None
        raise NoAnswerError(
            f"{answered} with neither the {request.method}Response nor a SOAP fault. Check that "
            f"{owner.url.name} names a SOAP 1.1 service, and that no proxy answers in its place"
        ) from None


def ask(
    rules: Settings,
    destination: Destination,
    request: SoapRequest,
    *,
    seconds: float,
    max_bytes: int = MAX_REPLY_BYTES,
) -> Answer:
    """As `call`, for a caller to whom a fault is no answer."""
    answer = call(rules, destination, request, seconds=seconds, max_bytes=max_bytes)
    if fault := answer.receipt.fault:
        raise ConflictError(
            f"{request.method} was answered with a SOAP fault: {shown(fault, 500)}. If that is "
            f"about credentials, check {destination.user.name} and {destination.password.name}"
        )
    return answer


def switched_off(rules: Settings, destination: Destination, response_url: str | None) -> str | None:
    """If the system that a call would go to is switched off, the words that say so."""
    with suppress(InvalidError):  # `call` reports a responseURL that is no longer admitted
        owner = _owner(rules, destination, parse_url(response_url)) if response_url else destination
        return None if rules[owner.enabled] else owner.off_notice
    return None


def _owner(rules: Settings, preferred: Destination, url: Url) -> Destination:
    for destination in sorted((preferred, *DESTINATIONS), key=lambda each: not rules[each.enabled]):
        if destination.admits(rules, url):
            return destination
    raise InvalidError(
        f"Invalid responseURL: {shown(str(url))} is not a configured destination, "
        f"nor listed in {preferred.response_urls.name}"
    )
