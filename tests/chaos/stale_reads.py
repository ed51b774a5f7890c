"""Reads that are behind, in the two ways that DynamoDB allows."""

import os
import pickle
import time
from contextlib import contextmanager, suppress

from botocore.exceptions import ClientError

COMMIT_SECONDS = 1.5
INDEX_SECONDS = 3


class SlowCommits:
    """Until a transaction returns, a query or a batch may see some of its items as they were."""

    def __init__(self, folder):
        self.folder = folder / "commits"
        self.folder.mkdir(exist_ok=True)

    @contextmanager
    def under_way(self, actions, dice, call):
        """One of the transaction's puts shows at once, and the others when it returns."""
        puts = [action["Put"] for action in actions if "Put" in action]
        before = {}
        for put in dice.sample(puts, max(len(puts) - 1, 0))[:8]:
            table, key = put["TableName"], {name: put["Item"][name] for name in ("pk", "sk")}
            with suppress(ClientError):  # its role may write there and not read
                reply = call("GetItem", {"TableName": table, "Key": key, "ConsistentRead": True})
                before[put["Item"]["revision"]["S"]] = reply.get("Item")
        draft, until = self.folder.parent / f"commit-{os.getpid()}", time.time() + COMMIT_SECONDS
        draft.write_bytes(pickle.dumps((until, before)))
        file = draft.replace(self.folder / draft.name)
        try:
            yield
            time.sleep(max(until - time.time(), 0) if before else 0)
        finally:
            file.unlink()

    def tear(self, items):
        """Put back what the items were before. Returns whether that changed any."""
        before = {}
        for file in self.folder.iterdir():
            with suppress(FileNotFoundError):
                until, images = pickle.loads(file.read_bytes())
                before |= images if time.time() < until else {}
        seen = [before.get(item["revision"]["S"], item) for item in items]
        is_torn, items[:] = seen != items, filter(None, seen)
        return is_torn


class LaggingIndex:
    """It does not yet show what this process first saw in the last few seconds."""

    def __init__(self):
        self.first_seen = {}

    def recent(self, items):
        now = time.monotonic()
        since = (self.first_seen.setdefault(item["revision"]["S"], now) for item in items)
        return [item for item, seen in zip(items, since, strict=True) if now < seen + INDEX_SECONDS]
