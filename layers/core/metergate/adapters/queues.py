"""SQS: sending values, and consuming a batch of them."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import msgspec

from metergate.adapters import aws
from metergate.adapters.log import logger
from metergate.domain.errors import RetryableError

if TYPE_CHECKING:
    from aws_lambda_powertools.utilities.data_classes import SQSRecord

T = TypeVar("T")

_BATCH_MESSAGES = 10
_BATCH_BYTES = 1_000_000


@dataclass(frozen=True)
class Queue(Generic[T]):
    """A queue of one type of value. `variable` is the environment variable that holds its URL."""

    variable: str
    type: type[T]
    group: Callable[[T], str] | None = None
    """SQS serves groups fairly, so that a flood in one does not delay the others."""

    @property
    def url(self) -> str:
        return os.environ[self.variable]

    def send_all(self, values: Iterable[T], delay_seconds: int = 0) -> None:
        """Returns only once SQS holds every value."""
        for batch in _batches(self._entry(value, delay_seconds) for value in values):
            self._send(batch)

    def consume(self, event: dict[str, Any], work: Callable[[T], None]) -> dict[str, Any]:
        """Apply `work` to each record. One that fails comes back later; the others do not."""
        from aws_lambda_powertools.utilities import (
            batch,  # a function that only sends need not wait
        )

        def take(record: "SQSRecord") -> None:
            try:
                work(self.read(record.raw_event))
            except Exception:
                logger.exception("message failed", message_id=record.message_id)
                raise

        processor = batch.BatchProcessor(batch.EventType.SQS, raise_on_entire_batch_failure=False)
        with processor(event["Records"], take):
            processor.process()
        return dict(processor.response())

    def read(self, record: dict[str, Any]) -> T:
        return msgspec.json.decode(record["body"], type=self.type)

    def _entry(self, value: T, delay_seconds: int) -> dict[str, Any]:
        # In ASCII, because SQS refuses some characters that JSON allows.
        body = json.dumps(msgspec.to_builtins(value), separators=(",", ":"))
        entry: dict[str, Any] = {"MessageBody": body, "DelaySeconds": delay_seconds}
        return entry | {"MessageGroupId": self.group(value)} if self.group else entry

    def _send(self, batch: list[dict[str, Any]]) -> None:
        """A batch call succeeds even when some of its entries failed."""
        pending = [entry | {"Id": str(number)} for number, entry in enumerate(batch)]
        for _ in aws.attempts():
            reply = aws.call("sqs", "send_message_batch", QueueUrl=self.url, Entries=pending)
            failed = {failure["Id"] for failure in reply.get("Failed", ())}
            if not (pending := [entry for entry in pending if entry["Id"] in failed]):
                return
        raise RetryableError("sqs is busy (part of a batch was not sent)")


def _batches(entries: Iterable[dict[str, Any]]) -> Iterator[list[dict[str, Any]]]:
    batch: list[dict[str, Any]] = []
    size = 0
    for entry in entries:
        length = len(entry["MessageBody"])
        if batch and (len(batch) == _BATCH_MESSAGES or size + length > _BATCH_BYTES):
            yield batch
            batch, size = [], 0
        batch.append(entry)
        size += length
    if batch:
        yield batch
