"""Readings as Green Button: an Atom feed of linked ESPI 4.0 resources."""

import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import groupby

from metergate.domain.exports import Subject, local_day
from metergate.domain.readings import Reading
from metergate.protocols.exports.espi_time import local_time_parameters
from metergate.protocols.exports.espi_values import EspiPoint, reading_type, scaled
from metergate.protocols.xml_writer import Xml, element, leaf

ATOM = "http://www.w3.org/2005/Atom"
ESPI = "http://naesb.org/espi"
TAIL = "</feed>\n"

_ROOT = "/espi/1_1/resource"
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


def entries(subject: Subject, readings: Iterable[Reading], now: datetime) -> Iterator[str]:
    """A UsagePoint, and a MeterReading for each quantity. A missing point is left out."""
    channels = defaultdict[tuple[str, str, int], list[Reading]](list)
    for reading in readings:
        channels[reading.quantity, reading.unit, reading.seconds or 0].append(reading)
    newest = max((channel[-1].time for channel in channels.values()), default=now)

    identity = _id(subject.tenant, subject.meter_no)
    usage_point, local_time = f"UsagePoint/{identity}", f"LocalTimeParameters/{identity}"
    category = element("ServiceCategory", leaf("kind", _SERVICE_KINDS[subject.service_type]))
    related = (f"{usage_point}/MeterReading", local_time)
    yield _entry(usage_point, subject.meter_no, now, [category], related)
    parameters = local_time_parameters(subject.zone, local_day(newest, subject.zone).year)
    yield _entry(local_time, subject.time_zone, now, parameters)
    for channel, found in sorted(channels.items()):
        for power, points in scaled(found):
            name = _id(identity, *channel, power)
            path = f"{usage_point}/MeterReading/{name}"
            yield from _meter_reading(path, f"ReadingType/{name}", subject, power, points, now)


def _meter_reading(
    path: str, type_path: str, subject: Subject, power: int, points: list[EspiPoint], now: datetime
) -> Iterator[str]:
    sample, zone = points[0].reading, subject.zone
    yield _entry(path, sample.quantity, now, (), (f"{path}/IntervalBlock", type_path))
    yield _entry(type_path, sample.quantity, now, reading_type(sample, subject.service_type, power))
    for day, group in groupby(points, lambda point: local_day(point.reading.time, zone)):
        block = list(group)
        interval = _interval("interval", block[0].reading, block[-1].reading)
        content = [interval, *map(_interval_reading, block)]
        yield _entry(f"{path}/IntervalBlock/{day}", str(day), now, content)


def _interval_reading(point: EspiPoint) -> Xml:
    return element(
        "IntervalReading",
        *(element("ReadingQuality", leaf("quality", quality)) for quality in point.qualities),
        _interval("timePeriod", point.reading, point.reading),
        leaf("value", point.integer),
    )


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
