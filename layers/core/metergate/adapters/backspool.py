"""The backspool: every upload as it came, in S3, named by tenant and time of arrival."""

import gzip
import hashlib
import os
from collections.abc import Iterator
from datetime import datetime

import msgspec

from metergate.adapters import aws
from metergate.domain.collectors import FrameBatch


def _prefix(tenant: str, time: datetime) -> str:
    return f"{tenant}/{time:%Y/%m/%d/%H/%M%S.%f}"


def archive(upload: FrameBatch) -> None:
    body = msgspec.json.encode(upload)
    name = f"{upload.collector}-{hashlib.sha256(body).hexdigest()[:12]}.json.gz"
    aws.call(
        "s3",
        "put_object",
        Bucket=os.environ["BACKSPOOL_BUCKET"],
        Key=f"{_prefix(upload.tenant, upload.received_at)}-{name}",
        Body=gzip.compress(body),
    )


def names(tenant: str, start: datetime, end: datetime, after: str | None) -> Iterator[str]:
    """The uploads that arrived from `start` to `end`, oldest first, past the name `after`."""
    request = {
        "Bucket": os.environ["BACKSPOOL_BUCKET"],
        "Prefix": f"{tenant}/",
        "StartAfter": max(_prefix(tenant, start), after or ""),
    }
    while True:
        page = aws.call("s3", "list_objects_v2", **request)
        for entry in page.get("Contents", ()):
            if entry["Key"] > f"{_prefix(tenant, end)}~":
                return
            yield entry["Key"]
        if not page.get("IsTruncated"):
            return
        request["StartAfter"] = page["Contents"][-1]["Key"]


def read(name: str) -> FrameBatch:
    reply = aws.call("s3", "get_object", Bucket=os.environ["BACKSPOOL_BUCKET"], Key=name)
    return msgspec.json.decode(gzip.decompress(reply["Body"].read()), type=FrameBatch)
