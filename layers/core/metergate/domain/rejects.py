"""Input that was acknowledged but could not be used, kept where an operator can see it."""

import hashlib
from datetime import datetime, timedelta

from metergate.domain.frozen import frozen

RETENTION = timedelta(days=90)
MAX_CONTENT_LENGTH = 60_000


@frozen
class Reject:
    id: str
    tenant: str
    received_at: datetime
    source: str
    """The protocol: eagle, esm or multispeak."""
    device: str
    """The gateway, collector or user that sent it."""
    meter_no: str | None
    reason: str
    content: str
    """The input, with no secret in it. Base64 if it is binary."""


def rejected(
    tenant: str,
    now: datetime,
    *,
    source: str,
    device: str,
    meter_no: str | None,
    reason: str,
    content: str,
) -> Reject:
    digest = hashlib.sha256(f"{device}\n{reason}\n{content}".encode()).hexdigest()[:16]
    return Reject(
        digest, tenant, now, source, device, meter_no, reason, content[:MAX_CONTENT_LENGTH]
    )
