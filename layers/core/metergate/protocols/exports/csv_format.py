"""Readings and usage as RFC 4180 CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter

from metergate.domain.exports import Subject, local_day
from metergate.domain.numbers import plain
from metergate.domain.readings import Reading, Series
from metergate.domain.times import iso
from metergate.domain.vee.values import UsageValue

HEADER = "meter_no,series,quantity,day,time,local_time,seconds,value,unit,status,flags,peak_at\r\n"
USAGE_HEADER = HEADER.replace("status", "quality").replace("peak_at", "start")

# Where a cell may start: many spreadsheets also split at a semicolon. An apostrophe gets one too,
# so that a program can undo this.
_FORMULA = re.compile(r"""(?:^|(?<=;))(?=[\s"]*[=+\-@'\uff1d\uff0b\uff0d\uff20])""")


def rows(subject: Subject, readings: Iterable[Reading]) -> Iterator[str]:
    meter_no, zone = _inert(subject.meter_no), subject.zone
    for time, together in groupby(readings, attrgetter("time")):
        when = (local_day(time, zone), iso(time), time.astimezone(zone).isoformat())
        lines = io.StringIO()
        csv.writer(lines).writerows(
            (
                meter_no,
                reading.series,
                _inert(reading.quantity),
                *when,
                reading.seconds,
                None if reading.value is None else plain(reading.value),
                _inert(reading.unit),
                reading.status.value,
                " ".join(reading.flags),
                reading.peak_at and iso(reading.peak_at),
            )
            for reading in together
        )
        yield lines.getvalue()


def usage_rows(subject: Subject, usage: Iterable[UsageValue]) -> Iterator[str]:
    meter_no, zone = _inert(subject.meter_no), subject.zone
    for end, together in groupby(usage, attrgetter("end")):
        when = (local_day(end, zone), iso(end), end.astimezone(zone).isoformat())
        lines = io.StringIO()
        csv.writer(lines).writerows(
            (
                meter_no,
                Series.INTERVAL,
                each.quantity,
                *when,
                each.whole_seconds,
                None if each.value is None else plain(each.value),
                each.unit,
                each.quality,
                " ".join(each.flags),
                iso(each.start),
            )
            for each in together
        )
        yield lines.getvalue()


def _inert(text: str) -> str:
    return _FORMULA.sub("'", text)
