"""Edits in storage, beside the readings. They never expire."""

from collections.abc import Iterator
from datetime import datetime

from metergate.adapters.store import END, Key, Kind, Table, joined
from metergate.domain.edits import Edit
from metergate.domain.times import EARLIEST, LATEST


def position(edit: Edit) -> str:
    return joined(edit.reading.time, f"{edit.number:010}")


EDITS = Kind(
    "edit",
    Edit,
    Table.READINGS,
    key=lambda edit: Key(joined(edit.tenant, "edits", edit.meter_no), position(edit)),
)


def edits_of(
    tenant: str,
    meter_no: str,
    start: datetime = EARLIEST,
    end: datetime = LATEST,
    after: str | None = None,
) -> Iterator[Edit]:
    """By the time of the reading, those that were undone too."""
    partition = joined(tenant, "edits", meter_no)
    return EDITS.query(partition, start=joined(start), end=joined(end) + END, after=after)
