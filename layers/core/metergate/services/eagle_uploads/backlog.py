"""Storing a backlog that is too large for one request.

Its readings share one partition, which takes about 1,000 writes a second. So they are written in
pieces until time runs out. The gateway is then refused, sends the backlog again, and the pieces
that are stored already are passed over.
"""

import hashlib
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import TypeVar

from metergate.adapters import clock
from metergate.adapters.gateways import UPLOAD_PROGRESS, UploadProgress, progress_key
from metergate.adapters.store import Kind, atomically, put_all
from metergate.domain.errors import RetryableError
from metergate.services.eagle_uploads.visit import UploadContext

T = TypeVar("T")

TIME_ALLOWED = timedelta(seconds=18)
"""From the request's start. The function has 28 s."""
USUAL_PIECE = 256


def store(visit: UploadContext, kind: Kind[T], values: Sequence[T]) -> None:
    if len(values) <= USUAL_PIECE:
        put_all(kind, values)
        return
    tenant, mac = visit.gateway.tenant, visit.gateway.mac
    earlier = UPLOAD_PROGRESS.get(progress_key(tenant, mac))
    progress = UploadProgress(tenant, mac, frozenset(), visit.now + timedelta(days=1))
    if earlier and visit.now < earlier.expires_at:
        progress = earlier
    stored = set(progress.pieces)
    try:
        for name, piece in _pieces(kind, values):
            if name in stored:
                continue
            if stored != progress.pieces and clock.now() > visit.now + TIME_ALLOWED:
                raise RetryableError("part of the backlog is stored, and the rest needs more time")
            put_all(kind, piece)
            stored.add(name)
    finally:  # also when all are stored, since the commit that follows may yet fail
        if stored != progress.pieces:
            made = replace(progress, pieces=frozenset(stored))
            atomically(lambda transaction: transaction.put(UPLOAD_PROGRESS, made))


def _pieces(kind: Kind[T], values: Sequence[T]) -> Iterator[tuple[str, list[T]]]:
    """Cut and named by their content, so that a backlog which has grown since has the same ones."""
    by_key = {" ".join(kind.key(value)).encode(): value for value in values}
    keys: list[bytes] = []
    for number, key in enumerate(sorted(by_key), 1):
        keys.append(key)
        is_boundary = zlib.crc32(key) % USUAL_PIECE == 0 or len(keys) == 4 * USUAL_PIECE
        if is_boundary or number == len(by_key):
            yield hashlib.sha256(b"\n".join(keys)).hexdigest()[:16], [by_key[each] for each in keys]
            keys = []
