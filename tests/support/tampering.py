"""What DynamoDB is allowed to do to a reader, and what a newer release leaves behind."""

from contextlib import contextmanager
from unittest.mock import patch

from botocore.client import BaseClient

from metergate.adapters import aws


@contextmanager
def hidden_from_reads(partition, times):
    """The next reads that would find an item of the partition come just before its commit."""
    left, call = [times], BaseClient._make_api_call

    def torn(client, operation, parameters):
        reply = call(client, operation, parameters)
        for items in [reply.get("Items", []), *(reply.get("Responses") or {}).values()]:
            hidden = next((item for item in items if item["pk"]["S"] == partition), None)
            if hidden and left[0]:
                items.remove(hidden)
                left[0] -= 1
        return reply | {"Count": len(reply["Items"])} if "Items" in reply else reply

    with patch.object(BaseClient, "_make_api_call", torn):
        yield left


def make_unreadable(stack, table, text):
    """Mark the items whose key holds the text as a newer release's. Returns them as they were."""
    items = [i for i in stack.dump()[table] if text in f"{i['pk']['S']} {i['sk']['S']}"]
    assert items
    restore(table, [item | {"format": {"N": "99"}} for item in items])
    return items


def restore(table, items):
    for item in items:
        aws.call("dynamodb", "put_item", TableName=table, Item=item)
