"""Readings and usage as files for other systems."""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from typing import Generic, NamedTuple, TypeVar

from metergate.domain.exports import Format, Subject
from metergate.domain.readings import Reading
from metergate.domain.vee.values import UsageValue
from metergate.protocols.exports import cmep, csv_format, green_button

T = TypeVar("T")


class Writer(NamedTuple, Generic[T]):
    """A file is its head, then the body of each meter, then its tail."""

    extension: str
    media_type: str
    head: Callable[[str, datetime], str]
    body: Callable[[Subject, Iterable[T], datetime], Iterator[str]]
    tail: str

    def document(self, subject: Subject, readings: Iterable[T], now: datetime) -> Iterator[str]:
        """A whole file of one meter, piece by piece."""
        yield self.head(f"{subject.tenant}/{subject.meter_no}", now)
        yield from self.body(subject, readings, now)
        yield self.tail


WRITERS: dict[Format, Writer[Reading]] = {
    Format.CSV: Writer(
        "csv",
        "text/csv",
        lambda title, now: csv_format.HEADER,
        lambda subject, readings, now: csv_format.rows(subject, readings),
        "",
    ),
    Format.GREEN_BUTTON: Writer(
        "xml", "application/atom+xml", green_button.head, green_button.entries, green_button.TAIL
    ),
    Format.CMEP: Writer("cmep", "text/plain", lambda title, now: "", cmep.reading_rows, ""),
}

USAGE_WRITERS: dict[Format, Writer[UsageValue]] = {
    Format.CSV: Writer(
        "csv",
        "text/csv",
        lambda title, now: csv_format.USAGE_HEADER,
        lambda subject, usage, now: csv_format.usage_rows(subject, usage),
        "",
    ),
    Format.GREEN_BUTTON: Writer(
        "xml",
        "application/atom+xml",
        green_button.head,
        green_button.usage_entries,
        green_button.TAIL,
    ),
    Format.CMEP: Writer("cmep", "text/plain", lambda title, now: "", cmep.usage_rows, ""),
}
