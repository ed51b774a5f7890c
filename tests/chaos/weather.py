"""What a run and the stack's functions share: a folder with the orders, and the faults' tally."""

import json
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from pathlib import Path

FOLDER_VARIABLE = "CHAOS_FOLDER"


class Fault(StrEnum):
    THROTTLED = "throttled"
    UNPROCESSED = "batch partly unprocessed"
    UNSENT = "send partly failed"
    DIED_BEFORE = "died before a write"
    DIED_AFTER = "died after a write"
    REPLY_LOST = "reply to a write lost"
    WRITE_REPEATED = "write repeated by the SDK"
    DUPLICATED = "message duplicated"
    REORDERED = "message overtaken"
    STOPPED = "execution stopped"
    TORN = "read torn by a transaction"
    LAGGED = "index behind"
    PEER_FAULTED = "peer answered with a fault"


@dataclass(frozen=True)
class Orders:
    seed: int | None = None
    """None is calm."""
    skipped: int = 0
    """Seconds by which the functions' clock is ahead."""


@dataclass(frozen=True)
class Weather:
    folder: Path

    @property
    def orders(self):
        file = self.folder / "orders.json"
        return Orders(**json.loads(file.read_text())) if file.exists() else Orders()

    def order(self, **changes):
        draft = self.folder / "draft.json"
        draft.write_text(json.dumps(asdict(replace(self.orders, **changes))))
        draft.replace(self.folder / "orders.json")

    def count(self, name):
        """One more of that name, from whichever process. Returns how many there are."""
        with (self.folder / name).open("a") as tally:
            tally.write(".")
            return tally.tell()

    def note(self, seed, fault):
        self.count(f"{seed}-{fault.name}")

    def fired(self, seed, fault):
        tally = self.folder / f"{seed}-{fault.name}"
        return tally.stat().st_size if tally.exists() else 0
