"""Readings and usage as Green Button: an Atom feed of linked ESPI 4.0 resources."""

import uuid
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import groupby
from operator import attrgetter
from statistics import multimode
from typing import NamedTuple

from metergate.domain.exports import CURRENCIES, Subject, local_day
from metergate.domain.readings import DELIVERED_KWH, NET_KWH, TOTAL_KWH, Reading, Series
from metergate.domain.times import Span
from metergate.domain.vee.channels import time_left
from metergate.domain.vee.slots import derived_length
from metergate.domain.vee.values import PARTIAL, UsageValue
from metergate.protocols.exports.espi_time import local_time_parameters
from metergate.protocols.exports.espi_values import EspiPoint, reading_type, scaled
from metergate.protocols.xml_writer import Xml, element, leaf

ATOM = "http://www.w3.org/2005/Atom"
ESPI = "http://naesb.org/espi"
TAIL = "</feed>\n"

_ROOT = "/espi/1_1/resource"
_CONSUMED = {
    *("delivered_kwh", "received_kwh", "net_kwh", "total_kwh"),
    *("gas_volume", "water_volume", "heat_energy"),
}
_SERVICE_KINDS = {"Electric": 0, "Gas": 1, "Water": 2}


def head(title: str, now: datetime) -> str:
    about = (
        leaf("id", _id(title, now).urn),
        leaf("title", title),
        leaf("updated", now.replace(microsecond=0)),
        element("author", leaf("name", "Metergate")),
    )
    start = f'<?xml version="1.0" encoding="utf-8"?>\n<feed xmlns="{ATOM}">'
    return f"{start}{''.join(filter(None, about))}\n"


class _Channel(NamedTuple):
    """What one MeterReading holds."""

    key: tuple[object, ...]
    seconds: int | None
    """The usual length of its intervals."""
    readings: list[Reading]


def entries(subject: Subject, readings: Iterable[Reading], now: datetime) -> Iterator[str]:
    """A UsagePoint, and a MeterReading for each quantity. A missing point is left out."""
    found = defaultdict[tuple[str, str, int], list[Reading]](list)
    for reading in readings:
        found[reading.quantity, reading.unit, reading.seconds or 0].append(reading)
    channels = []
    for key, own in sorted(found.items()):
        shorter = [r for k in found if k[:2] == key[:2] and 0 < k[2] < key[2] for r in found[k]]
        channels.append(_Channel(key, key[2] or None, _clear_of(own, shorter) if shorter else own))
    return _usage_point(subject, channels, now, is_usage=False)


def usage_entries(subject: Subject, usage: Iterable[UsageValue], now: datetime) -> Iterator[str]:
    """Only what a customer is billed for: their importers know no reactive or apparent energy."""
    found = defaultdict[tuple[str, str], list[Reading]](list)
    for each in usage:
        if each.value is not None and each.quantity in _CONSUMED:
            flags = (each.quality, *each.flags)
            point = Reading(Series.INTERVAL, each.quantity, each.end, each.value, each.unit)
            found[each.quantity, each.unit].append(
                replace(point, flags=flags, seconds=each.whole_seconds)
            )
    # Net and total energy repeat what was delivered, and an importer would add them to it.
    repeats = (NET_KWH, TOTAL_KWH) if (DELIVERED_KWH, "kWh") in found else ()
    channels = [
        _Channel(("usage", *key), _usual_seconds(own), own)
        for key, own in sorted(found.items())
        if key[0] not in repeats
    ]
    return _usage_point(subject, channels, now, is_usage=True)


def _usual_seconds(usage: Sequence[Reading]) -> int | None:
    whole = (each.seconds for each in usage if PARTIAL not in each.flags)
    return next(iter(multimode(whole)), derived_length(usage[0].unit).seconds)


def _clear_of(intervals: list[Reading], shorter: list[Reading]) -> list[Reading]:
    """The interval in which the length was changed keeps only the time that the others leave."""

    def span(each: Reading) -> Span:
        return Span(each.time - timedelta(seconds=each.seconds or 0), each.time)

    taken = sorted(span(each) for each in shorter if each.value is not None)
    cleared = []
    for each in intervals:
        own = span(each)
        first, stop = (bisect_left(taken, time, key=attrgetter("after")) for time in own)
        after, until = time_left(own, taken[max(first - 1, 0) : stop]) or own
        cleared.append(replace(each, time=until, seconds=int((until - after).total_seconds())))
    return cleared


def _usage_point(
    subject: Subject, channels: Sequence[_Channel], now: datetime, *, is_usage: bool
) -> Iterator[str]:
    newest = max((channel.readings[-1].time for channel in channels), default=now)
    identity = _id(subject.tenant, subject.meter_no)
    usage_point, local_time = f"UsagePoint/{identity}", f"LocalTimeParameters/{identity}"
    category = element("ServiceCategory", leaf("kind", _SERVICE_KINDS[subject.service_type]))
    related = (f"{usage_point}/MeterReading", local_time)
    yield _entry(usage_point, subject.meter_no, now, [category], related)
    parameters = local_time_parameters(subject.zone, local_day(newest, subject.zone).year)
    yield _entry(local_time, subject.time_zone, now, parameters)
    currency, zone = CURRENCIES[subject.currency] if is_usage else None, subject.zone
    for key, seconds, readings in channels:
        for power, points in scaled(readings):
            name, sample = _id(identity, *key, power), replace(points[0].reading, seconds=seconds)
            path, type_path = f"{usage_point}/MeterReading/{name}", f"ReadingType/{name}"
            yield _entry(path, sample.quantity, now, (), (f"{path}/IntervalBlock", type_path))
            kind = reading_type(sample, subject.service_type, power, currency)
            yield _entry(type_path, sample.quantity, now, kind)
            for day, block in groupby(points, lambda point: local_day(point.reading.time, zone)):
                content = _block(list(block), is_usage=is_usage)
                yield _entry(f"{path}/IntervalBlock/{day}", str(day), now, content)


def _block(points: Sequence[EspiPoint], *, is_usage: bool) -> list[Xml]:
    def interval_reading(point: EspiPoint) -> Xml:
        qualities = point.usage_qualities if is_usage else point.qualities
        return element(
            "IntervalReading",
            *(element("ReadingQuality", leaf("quality", quality)) for quality in qualities),
            _interval("timePeriod", point.reading, point.reading),
            leaf("value", point.integer),
        )

    whole = _interval("interval", points[0].reading, points[-1].reading)
    return [whole, *map(interval_reading, points)]


def _interval(name: str, first: Reading, last: Reading) -> Xml:
    """ESPI stamps an interval at its start. A register is read in an instant."""
    start = int(first.time.timestamp()) - (first.seconds or 0)
    return element(name, leaf("duration", int(last.time.timestamp()) - start), leaf("start", start))


def _entry(
    path: str, title: str, now: datetime, content: Sequence[Xml | None], related: Sequence[str] = ()
) -> str:
    collection = path.rpartition("/")[0]
    links = [("self", path), ("up", collection), *(("related", each) for each in related)]
    resource = element(collection.rpartition("/")[2], *content, xmlns=ESPI)
    entry = element(
        "entry",
        leaf("id", _id(path).urn),
        *(element("link", rel=relation, href=f"{_ROOT}/{to}") for relation, to in links),
        leaf("title", title),
        element("content", resource, type="application/xml"),
        *(leaf(name, now.replace(microsecond=0)) for name in ("published", "updated")),
    )
    return f"{entry}\n"


def _id(*names: object) -> uuid.UUID:
    """The same in every export, so that a day which is exported again replaces itself."""
    return uuid.uuid5(uuid.NAMESPACE_URL, "\n".join(map(str, ("metergate", *names))))
