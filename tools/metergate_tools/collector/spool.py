"""The collector's disk: frames that wait for the head-end, intervals, and drivers' notes."""

import fcntl
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TextIO, TypeVar

import msgspec

from metergate.domain.esm.metadata import Metadata
from metergate_tools.collector.times import DAY, seconds_of
from metergate_tools.errors import CommandError

T = TypeVar("T")

_FORMAT = 1
_SCHEMA = f"""
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
PRAGMA journal_size_limit = 4000000;
CREATE TABLE IF NOT EXISTS outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, rank, frame);
CREATE INDEX IF NOT EXISTS outbox_order ON outbox (rank);
CREATE TABLE IF NOT EXISTS intervals (
    transponder, ends_at, version, is_packed, body, PRIMARY KEY (transponder, ends_at)
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS unpacked ON intervals (transponder, ends_at) WHERE NOT is_packed;
CREATE TABLE IF NOT EXISTS versions (
    transponder, changed_at, body, PRIMARY KEY (transponder, changed_at)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS notes (
    transponder, name, body, PRIMARY KEY (transponder, name)
) WITHOUT ROWID;
PRAGMA user_version = {_FORMAT};
"""
_URGENT, _ORDINARY = 0, 1
_BOX = -1
"""Stands for a transponder in the notes that are no meter's."""


class IntervalRow(NamedTuple):
    end: int
    counts: tuple[int, ...]
    """One for each channel."""
    registers: tuple[int, ...] = ()
    """One for each channel that has end readings, or none at all."""
    flags: int = 0
    status: int = 0


class VersionedRow(NamedTuple):
    version: int
    """The change time of its metadata."""
    row: IntervalRow


class Spool:
    """Every use is within `transaction`, which also keeps the threads apart."""

    def __init__(self, folder: Path | None) -> None:
        """With no folder it is in memory."""
        self._lock, self._depth = threading.RLock(), 0
        self._claim = _claim(folder) if folder else None
        path = folder / "spool.db" if folder else ":memory:"
        self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        if self._one("PRAGMA user_version") > _FORMAT:
            raise CommandError(f"A newer release of Metergate wrote the spool {path}")
        self._db.executescript(_SCHEMA)
        self.has_urgent = False

    def close(self) -> None:
        with self._lock:
            self._db.close()
        if self._claim:
            self._claim.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._lock:
            if self._depth:
                yield
                return
            self._depth = 1
            try:
                with self._db:
                    self._db.execute("BEGIN")
                    yield
            finally:
                self._depth = 0

    # Frames

    def queue(self, frame: bytes, *, urgent: bool) -> None:
        rank = _URGENT if urgent else _ORDINARY
        self._db.execute("INSERT INTO outbox (rank, frame) VALUES (?, ?)", (rank, frame))
        self.has_urgent |= urgent

    def waiting(self, most: int) -> dict[int, bytes]:
        """The next frames to upload, by id."""
        return dict(
            self._db.execute("SELECT id, frame FROM outbox ORDER BY rank, id LIMIT ?", (most,))
        )

    def acknowledge(self, ids: Iterable[int]) -> None:
        self._db.executemany("DELETE FROM outbox WHERE id = ?", [(each,) for each in ids])

    def backlog(self) -> int:
        """The frames and intervals that the head-end has yet to acknowledge."""
        return self._one("SELECT count(*) FROM outbox") + self._one(
            "SELECT count(*) FROM intervals INDEXED BY unpacked WHERE NOT is_packed"
        )

    def has_backlog(self) -> bool:
        return bool(self.waiting(1) or self.unpacked(1))

    # Intervals

    def add_version(self, transponder: int, metadata: Metadata) -> None:
        values = (transponder, seconds_of(metadata.changed_at), msgspec.json.encode(metadata))
        self._db.execute("INSERT INTO versions VALUES (?, ?, ?)", values)

    def versions(self, transponder: int) -> dict[int, Metadata]:
        """By change time, oldest first."""
        found = self._db.execute(
            "SELECT changed_at, body FROM versions WHERE transponder = ? ORDER BY 1", (transponder,)
        )
        return {time: msgspec.json.decode(body, type=Metadata) for time, body in found}

    def add_intervals(
        self, transponder: int, version: int, rows: Iterable[IntervalRow], *, packed: bool = False
    ) -> None:
        """An interval that is there already stays as it is."""
        self._db.executemany(
            "INSERT OR IGNORE INTO intervals VALUES (?, ?, ?, ?, ?)",
            [
                (transponder, row.end, version, packed, msgspec.msgpack.encode(row[1:]))
                for row in rows
            ],
        )

    def intervals(self, transponder: int, first: int, last: int) -> list[VersionedRow]:
        found = self._db.execute(
            "SELECT ends_at, version, body FROM intervals"
            " WHERE transponder = ? AND ends_at BETWEEN ? AND ? ORDER BY ends_at",
            (transponder, first, last),
        )
        return [_row(*each) for each in found]

    def end_before(self, transponder: int, time: int = 2**32) -> int:
        """The end of the newest interval before then, or 0."""
        sql = "SELECT max(ends_at) FROM intervals WHERE transponder = ? AND ends_at < ?"
        return self._one(sql, transponder, time)

    def unpacked(self, most: int) -> list[tuple[int, VersionedRow]]:
        """Intervals that are in no frame yet, with their transponders."""
        found = self._db.execute(
            "SELECT transponder, ends_at, version, body FROM intervals INDEXED BY unpacked"
            " WHERE NOT is_packed ORDER BY transponder, ends_at LIMIT ?",
            (most,),
        )
        return [(transponder, _row(*rest)) for transponder, *rest in found]

    def mark_packed(self, transponder: int, first: int, last: int) -> None:
        self._db.execute(
            "UPDATE intervals SET is_packed = 1 WHERE transponder = ? AND ends_at BETWEEN ? AND ?",
            (transponder, first, last),
        )

    # Notes

    def note(self, transponder: int, name: str, shape: type[T]) -> T | None:
        sql = "SELECT body FROM notes WHERE transponder = ? AND name = ?"
        found = self._db.execute(sql, (transponder, name)).fetchone()
        return msgspec.json.decode(found[0], type=shape) if found else None

    def keep(self, transponder: int, name: str, value: object) -> None:
        values = (transponder, name, msgspec.json.encode(value))
        self._db.execute("INSERT OR REPLACE INTO notes VALUES (?, ?, ?)", values)

    def forget(self, transponder: int, prefix: str) -> None:
        sql = "DELETE FROM notes WHERE transponder = ? AND name GLOB ?"
        self._db.execute(sql, (transponder, f"{prefix}*"))

    # Size

    def size(self) -> int:
        """The bytes in use. Freed pages are used again, so the file stops growing."""
        pages = self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")
        return pages * self._one("PRAGMA page_size")

    def dropped(self) -> int:
        """How many frames and intervals were ever dropped unsent, for want of room."""
        return self.note(_BOX, "dropped", int) or 0

    def expire(self, days: float) -> None:
        """Delete the uploaded intervals that are so much older than their meter's newest."""
        for transponder in self._transponders():
            first_unpacked = self._one(
                "SELECT min(ends_at) FROM intervals INDEXED BY unpacked"
                " WHERE transponder = ? AND NOT is_packed",
                transponder,
            )
            self._db.execute(
                "DELETE FROM intervals WHERE transponder = ? AND ends_at < ?",
                (
                    transponder,
                    min(self.end_before(transponder) - days * DAY, first_unpacked or 2**32),
                ),
            )

    def shrink(self, limit: int, days: float) -> int:
        """Keep within the limit. History goes first, and only then the oldest of what is unsent.

        Returns how much was dropped unsent.
        """
        while self.size() > limit and days:
            days = days * 0.8 if days > 0.01 else 0
            self.expire(days)
        dropped = 0
        while self.size() > limit and (count := self._drop_oldest()):
            dropped += count
        if dropped:
            self.keep(_BOX, "dropped", self.dropped() + dropped)
        return dropped

    def _drop_oldest(self) -> int:
        """A fiftieth of the ordinary frames, and of each meter's intervals but its newest."""
        share = self._one("SELECT count(*) FROM outbox") // 50 + 1
        count = self._db.execute(
            "DELETE FROM outbox WHERE id IN"
            " (SELECT id FROM outbox WHERE rank = ? ORDER BY id LIMIT ?)",
            (_ORDINARY, share),
        ).rowcount
        for transponder in self._transponders():
            oldest = self._one(
                "SELECT min(ends_at) FROM intervals WHERE transponder = ?", transponder
            )
            count += self._db.execute(
                "DELETE FROM intervals WHERE transponder = ? AND ends_at < ?",
                (transponder, oldest + (self.end_before(transponder) - oldest) / 50),
            ).rowcount
        return count

    def _transponders(self) -> list[int]:
        return [each for (each,) in self._db.execute("SELECT DISTINCT transponder FROM versions")]

    def _one(self, sql: str, *values: int) -> int:
        return self._db.execute(sql, values).fetchone()[0] or 0


_BODY = msgspec.msgpack.Decoder(tuple[tuple[int, ...], tuple[int, ...], int, int])


def _row(end: int, version: int, body: bytes) -> VersionedRow:
    return VersionedRow(version, IntervalRow(end, *_BODY.decode(body)))


def _claim(folder: Path) -> TextIO:
    """Two collectors on one spool would each take every reading."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        claim = (folder / "lock").open("w")
    except OSError as error:
        raise CommandError(f"The spool {folder} cannot be used: {error.strerror}") from None
    try:
        fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        claim.close()
        raise CommandError(f"Another collector is using the spool {folder}") from None
    return claim
