"""The daily export in storage: its state in DynamoDB, its tasks in SQS and its files in S3."""

import hashlib
import os
from collections.abc import Iterator
from typing import Any, TypeVar
from urllib.parse import unquote

from botocore.exceptions import ClientError

from metergate.adapters import aws
from metergate.adapters.log import logger
from metergate.adapters.meters import METERS
from metergate.adapters.queues import Queue
from metergate.adapters.store import END, Key, Kind, Table, joined, shard, shards
from metergate.adapters.store.model import Row
from metergate.domain.export_runs import (
    RETENTION,
    ExportRun,
    File,
    LateDay,
    Ledger,
    Part,
    ProvisionalDay,
    Task,
)
from metergate.domain.exports import Format
from metergate.domain.meters import Meter
from metergate.domain.vee.channels import LONGEST_STEP

T = TypeVar("T")

QUEUE = Queue("EXPORT_QUEUE", Task, group=lambda task: task.tenant)


def ledger_key(tenant: str) -> Key:
    return Key(joined(tenant, "export-ledger"))


def run_key(tenant: str, number: int) -> Key:
    return Key(joined(tenant, "export-runs"), f"{number:09}")


def _task_key(task: Task, state: str) -> Key:
    step = "cut" if task.through is None else "export"
    partition = joined(task.tenant, state, str(task.run))
    return Key(partition, joined(str(task.shard), task.after, step))


LEDGERS = Kind("export-ledger", Ledger, Table.WORK, key=lambda ledger: ledger_key(ledger.tenant))
RUNS = Kind(
    "export-run",
    ExportRun,
    Table.WORK,
    key=lambda run: run_key(run.tenant, run.number),
    expires=lambda run: run.finished_at and run.finished_at + RETENTION,
)
TASKS = Kind("export-task", Task, Table.WORK, key=lambda task: _task_key(task, "export-tasks"))
PARTS = Kind(
    "export-part",
    Part,
    Table.WORK,
    key=lambda part: _task_key(part.task, "export-parts"),
    expires=lambda part: part.written_at + RETENTION,
)
LATE_DAYS = Kind(
    "late-day",
    LateDay,
    Table.WORK,
    # Sharded and sorted as the meters are, so that one query finds those of a task.
    key=lambda late: Key(
        shard(late.tenant, "late-days", of=late.meter_no),
        joined(late.meter_no, late.day.isoformat()),
    ),
)
PROVISIONAL_DAYS = Kind(
    "provisional-day",
    ProvisionalDay,
    Table.WORK,
    key=lambda each: Key(
        shard(each.tenant, "provisional-days", of=each.meter_no),
        joined(each.meter_no, each.day.isoformat()),
    ),
    expires=lambda each: each.noted_at + LONGEST_STEP,
)


def newest_runs(tenant: str, before: int | None = None) -> Iterator[ExportRun]:
    after = None if before is None else run_key(tenant, before).sort
    return RUNS.query(run_key(tenant, 0).partition, after=after, descending=True)


def tasks_of(run: ExportRun) -> Iterator[Task]:
    return TASKS.query(joined(run.tenant, "export-tasks", str(run.number)), page_size=1000)


def parts_of(run: ExportRun) -> Iterator[Part]:
    return PARTS.query(joined(run.tenant, "export-parts", str(run.number)), page_size=1000)


class _MetersOrNumbers(Kind[Any]):
    def from_row(self, row: Row) -> Meter | str:
        try:
            return METERS.from_row(row)
        except Exception:
            logger.exception("meter unreadable", partition=row.pk, meter_no=unquote(row.sk))
            return unquote(row.sk)


def meters_of(task: Task) -> Iterator[Meter]:
    return (meter for meter in meters_or_numbers(task) if isinstance(meter, Meter))


def meters_or_numbers(task: Task) -> Iterator[Meter | str]:
    """Of a meter whose record cannot be opened, only its number."""
    return _MetersOrNumbers(METERS.name, Meter, METERS.table, METERS.key).query(
        shards(task.tenant, "meters")[task.shard],
        after=joined(task.after) or None,
        end=END if task.through is None else joined(task.through),
        page_size=1000,
    )


def late_days_of(task: Task) -> Iterator[LateDay]:
    return _days_of(task, LATE_DAYS, "late-days")


def provisional_days_of(task: Task) -> Iterator[ProvisionalDay]:
    return _days_of(task, PROVISIONAL_DAYS, "provisional-days")


def _days_of(task: Task, kind: Kind[T], name: str) -> Iterator[T]:
    return kind.query(
        shards(task.tenant, name)[task.shard],
        start=joined(task.after, END) if task.after else "",
        end=END if task.through is None else joined(task.through, END),
        page_size=1000,
    )


def location(key: str) -> str:
    return f"s3://{os.environ['EXPORT_BUCKET']}/{key}"


def write(key: str, body: bytes, media_type: str) -> None:
    bucket = os.environ["EXPORT_BUCKET"]
    aws.call("s3", "put_object", Bucket=bucket, Key=key, Body=body, ContentType=media_type)


def write_file(key: str, format: Format, zipped: bytes) -> File:
    write(key, zipped, "application/gzip")
    return File(key, format, len(zipped), hashlib.sha256(zipped).hexdigest())


def read(key: str, offset: int, length: int) -> tuple[bytes, int] | None:
    """A stretch of a file, and the size of the whole. None if there is no such stretch."""
    wanted = f"bytes={offset}-{offset + length - 1}"
    try:
        bucket = os.environ["EXPORT_BUCKET"]
        reply = aws.call("s3", "get_object", Bucket=bucket, Key=key, Range=wanted)
    except ClientError as error:
        # S3 denies access to a key that is absent, unless the caller may list the bucket.
        if aws.error_code(error) in ("NoSuchKey", "AccessDenied", "InvalidRange"):
            return None
        raise
    return reply["Body"].read(), int(reply["ContentRange"].rpartition("/")[2])
