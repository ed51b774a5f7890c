"""Security suite 0: AES-GCM with a 128-bit key, and invocation counters that never repeat."""

import hashlib
import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from metergate.domain.errors import InvalidError

_AUTHENTICATED, _ENCRYPTED = 0x10, 0x20
_TAG_BYTES = 12
_RESERVED = 16


@dataclass(frozen=True, slots=True)
class MeterKeys:
    encryption: bytes = field(repr=False)
    authentication: bytes = field(repr=False)

    def seal(self, title: bytes, counter: int, message: bytes) -> bytes:
        return self._protect(_AUTHENTICATED | _ENCRYPTED, title, counter, message, b"")

    def sign(self, title: bytes, counter: int, challenge: bytes) -> bytes:
        """The answer to a challenge, in high-level security with GMAC."""
        return self._protect(_AUTHENTICATED, title, counter, b"", challenge)

    def open(self, title: bytes, sealed: bytes) -> tuple[int, bytes]:
        """The sender's invocation counter, and the message."""
        if len(sealed) < 5 + _TAG_BYTES or sealed[0] != _AUTHENTICATED | _ENCRYPTED:
            raise InvalidError("the message is not both authenticated and encrypted")
        mode = (
            modes.GCM(title + sealed[1:5], sealed[-_TAG_BYTES:], _TAG_BYTES)
            if len(title) == 8
            else None
        )
        if mode is None:
            raise InvalidError("the meter gave no system title")
        decryptor = Cipher(algorithms.AES(self.encryption), mode).decryptor()
        decryptor.authenticate_additional_data(sealed[:1] + self.authentication)
        try:
            message = decryptor.update(sealed[5:-_TAG_BYTES]) + decryptor.finalize()
        except InvalidTag:
            raise InvalidError("the message cannot be deciphered: check key and auth_key") from None
        return int.from_bytes(sealed[1:5]), message

    def _protect(
        self, control: int, title: bytes, counter: int, secret: bytes, plain: bytes
    ) -> bytes:
        header = bytes([control]) + counter.to_bytes(4)
        encryptor = Cipher(
            algorithms.AES(self.encryption), modes.GCM(title + header[1:])
        ).encryptor()
        encryptor.authenticate_additional_data(header[:1] + self.authentication + plain)
        return header + encryptor.update(secret) + encryptor.finalize() + encryptor.tag[:_TAG_BYTES]


class InvocationCounters:
    """A counter that is used twice with one key breaks the cipher, so each is saved before its use.

    Meters that share a key share a counter. The file is apart from the spool, since a trial of the
    configuration must draw on it too, even while the collector runs.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def system_title(self) -> bytes:
        """Ours, unless one is configured. A new file makes a new one, so it may count from 1."""
        with closing(self._connect()) as db, db:
            db.execute(
                "INSERT OR IGNORE INTO kept VALUES ('title', ?)", (b"MGT" + secrets.token_bytes(5),)
            )
            return bytes(db.execute("SELECT value FROM kept WHERE name = 'title'").fetchone()[0])

    def series(self, keys: MeterKeys, above: int) -> Iterator[int]:
        name = hashlib.sha256(keys.encryption).hexdigest()[:16]
        while True:
            with closing(self._connect()) as db, db:
                db.execute("INSERT OR IGNORE INTO kept VALUES (?, 0)", (name,))
                db.execute(
                    "UPDATE kept SET value = max(value, ?) + ? WHERE name = ?",
                    (above, _RESERVED, name),
                )
                [last] = db.execute("SELECT value FROM kept WHERE name = ?", (name,)).fetchone()
            if last >= 2**32:
                raise InvalidError("the invocation counter is used up: the meter needs a new key")
            yield from range(last - _RESERVED + 1, last + 1)

    def _connect(self) -> sqlite3.Connection:
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        db = sqlite3.connect(self._folder / "counters.db", timeout=60)
        db.execute("CREATE TABLE IF NOT EXISTS kept (name PRIMARY KEY, value)")
        return db
