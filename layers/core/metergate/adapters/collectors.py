"""Collectors in storage, and the queues that their frames travel on."""

from collections.abc import Iterator
from datetime import timedelta

from metergate.adapters import aws
from metergate.adapters.queues import Queue
from metergate.adapters.store import Key, Kind, Table, joined, shard, shards
from metergate.domain.collector_health import CollectorContact, StoredHealth
from metergate.domain.collectors import BatchReceipt, Collector, FrameBatch

_QUEUE_RETENTION = timedelta(days=14)

BULK = Queue("INGEST_QUEUE", FrameBatch, group=lambda parcel: parcel.tenant)
URGENT = Queue("URGENT_QUEUE", FrameBatch, group=lambda parcel: parcel.tenant)


def queued_parcels() -> int:
    """SQS's estimate of the parcels that wait or are in hand, for all tenants together."""
    names = ["ApproximateNumberOfMessages", "ApproximateNumberOfMessagesNotVisible"]
    replies = [
        aws.call("sqs", "get_queue_attributes", QueueUrl=queue.url, AttributeNames=names)
        for queue in (BULK, URGENT)
    ]
    return sum(int(reply["Attributes"][name]) for reply in replies for name in names)


def collector_key(tenant: str, name: str) -> Key:
    return Key(shard(tenant, "collectors", of=name), joined(name))


COLLECTORS = Kind(
    "collector", Collector, Table.FLEET, key=lambda each: collector_key(each.tenant, each.name)
)


def collectors_in_order(tenant: str, after: str | None = None) -> Iterator[Collector]:
    return COLLECTORS.query(*shards(tenant, "collectors"), after=after and joined(after))


def receipt_key(tenant: str, receipt: str) -> Key:
    return Key(shard(tenant, "receipts", of=receipt), receipt)


RECEIPTS = Kind(
    "receipt",
    BatchReceipt,
    Table.WORK,
    key=lambda receipt: receipt_key(receipt.tenant, receipt.id),
    expires=lambda receipt: receipt.issued_at + _QUEUE_RETENTION,
)


def open_receipts(tenant: str) -> Iterator[BatchReceipt]:
    return RECEIPTS.query(*shards(tenant, "receipts"))


def contact_key(tenant: str, name: str) -> Key:
    return Key(joined(tenant, "collector contacts"), joined(name))


CONTACTS = Kind(
    "collector contact",
    CollectorContact,
    Table.WORK,
    key=lambda each: contact_key(each.tenant, each.name),
)


def contacts_of(tenant: str) -> Iterator[CollectorContact]:
    return CONTACTS.query(contact_key(tenant, "").partition, skip_unreadable=True)


def health_key(tenant: str, name: str) -> Key:
    return Key(joined(tenant, "collector health", name), "latest")


HEALTH_REPORTS = Kind(
    "collector health",
    StoredHealth,
    Table.WORK,
    key=lambda each: health_key(each.tenant, each.name),
    compressed=True,
)
