"""Domain values in DynamoDB.

Declare a `Kind` for each type of value, read through it, and change values with `atomically`.
"""

from metergate.adapters.store.batches import get_all, put_all
from metergate.adapters.store.consistency import lagging_reads
from metergate.adapters.store.keys import END, Key, joined, shard, shards
from metergate.adapters.store.kind import Kind, Table
from metergate.adapters.store.merging import merge
from metergate.adapters.store.transaction import Transaction, atomically, atomically_each
from metergate.adapters.store.unreadable import UnreadableError, noting_unreadable, pass_over

__all__ = [
    "END",
    "Key",
    "Kind",
    "Table",
    "Transaction",
    "UnreadableError",
    "atomically",
    "atomically_each",
    "get_all",
    "joined",
    "lagging_reads",
    "merge",
    "noting_unreadable",
    "pass_over",
    "put_all",
    "shard",
    "shards",
]
