"""API Gateway's proxy events, as plain requests and responses."""

import base64
import binascii
import os
import re
from dataclasses import field
from typing import Any

from metergate.adapters.log import logger
from metergate.domain import errors
from metergate.domain.frozen import frozen
from metergate.domain.guesses import TooManyGuessesError

MAX_BODY_BYTES = 4_000_000
"""Base64 makes this 5.3 MB, which with the rest of the event fits Lambda's 6 MB."""

_STATUSES: dict[type[Exception], int] = {
    TooManyGuessesError: 429,
    errors.TooLargeError: 413,
    errors.UnauthenticatedError: 401,
    errors.ForbiddenError: 403,
    errors.NotFoundError: 404,
    errors.ConflictError: 409,
    errors.PermanentError: 400,
}


class Request:
    def __init__(self, event: dict[str, Any]) -> None:
        self.event = event
        self.method: str = event["httpMethod"]
        self.path: str = event["path"]
        self.headers: dict[str, str] = {
            name.lower(): value for name, value in (event.get("headers") or {}).items()
        }
        self.query: dict[str, str] = event.get("queryStringParameters") or {}

    def body(self, limit: int = MAX_BODY_BYTES) -> bytes:
        text = self.event.get("body") or ""
        body = base64.b64decode(text) if self.event.get("isBase64Encoded") else text.encode()
        if len(body) > limit:
            raise errors.TooLargeError(
                f"The body has {len(body):,} bytes, and the limit is {limit:,}. Send it in parts"
            )
        return body

    @property
    def address(self) -> str:
        """Where API Gateway saw the request come from. A header could say anything."""
        return str(self.event.get("requestContext", {}).get("identity", {}).get("sourceIp", ""))

    @property
    def charset(self) -> str | None:
        match = re.search(r"""charset\s*=\s*["']?([\w.-]+)""", self.content_type)
        return match[1] if match else None

    @property
    def content_type(self) -> str:
        return self.headers.get("content-type", "").lower()

    @property
    def base_url(self) -> str:
        """The installation's address as this caller reaches it, with any stage or base path."""
        if public := os.environ["PUBLIC_URL"]:
            return public.rstrip("/")
        context = self.event["requestContext"]
        # A custom domain's base path is part of `path`, and a stage is not: count from the end.
        proxy = (self.event.get("pathParameters") or {}).get("proxy", "")
        depth = self.event["resource"].count("/") + proxy.strip("/").count("/")
        return f"https://{context['domainName']}{context['path'].rstrip('/').rsplit('/', depth)[0]}"

    def authorization(self, scheme: str) -> str | None:
        given, _, credential = self.headers.get("authorization", "").strip().partition(" ")
        return credential.strip() if given.lower() == scheme.lower() else None

    def basic_credentials(self) -> tuple[str, str]:
        """The user name and password, empty when there are none."""
        try:
            raw = base64.b64decode(self.authorization("Basic") or "")
        except (binascii.Error, ValueError):
            return "", ""
        try:
            text = raw.decode()
        except UnicodeDecodeError:
            text = raw.decode("latin-1")  # what older clients send
        name, _, password = text.partition(":")
        return name, password


@frozen
class Response:
    status: int
    body: str = ""
    media_type: str = "text/plain"
    headers: dict[str, str] = field(default_factory=dict)

    def to_event(self) -> dict[str, Any]:
        headers = {"Content-Type": f"{self.media_type}; charset=utf-8", **self.headers}
        if self.status == 401:
            headers.setdefault("WWW-Authenticate", 'Basic realm="Metergate", charset="UTF-8"')
        return {"statusCode": self.status, "headers": headers, "body": self.body}


def explain(error: Exception) -> tuple[int, str]:
    """Log a failure, and give the status and the words that the caller may see."""
    for family, status in _STATUSES.items():
        if isinstance(error, family):
            logger.info("request refused", status=status, reason=str(error))
            return status, str(error)
    logger.error("request failed", exc_info=error)
    if isinstance(error, errors.RetryableError):
        return 503, f"Database access failure: {error}. Send the request again"
    return 500, f"Internal error. It is in the log under {logger.get_correlation_id()}"
