"""Bringing exports to this machine, through the API and whatever their size."""

import base64
import hashlib
import heapq
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from operator import attrgetter, itemgetter
from pathlib import Path, PurePosixPath
from typing import BinaryIO

import msgspec

from metergate.domain.exports import EXPORTED, Period, Subject
from metergate.domain.readings import Reading, Series
from metergate.domain.times import iso
from metergate.domain.vee.values import UsageValue
from metergate_tools.client import Client, segment
from metergate_tools.errors import CommandError

MANIFEST = "manifest.json"


def meter_readings(
    client: Client, meter_no: str, start: str | None, end: str | None
) -> tuple[Subject, Iterator[Reading]]:
    """What the API would put into one file, fetched page by page."""
    subject, bounds = _scope(client, meter_no, start, end)
    query = {"from": iso(bounds.first), "to": iso(bounds.last), "limit": 5000, "checks": False}

    def fetched(series: Series) -> Iterator[Reading]:
        path = f"meters/{segment(meter_no)}/readings"
        for each in client.each(path, "readings", series=series.value, **query):
            yield msgspec.convert(each | {"rivals": ()}, Reading)

    return subject, heapq.merge(*map(fetched, EXPORTED), key=attrgetter("position"))


def meter_usage(
    client: Client, meter_no: str, start: str | None, end: str | None
) -> tuple[Subject, Iterator[UsageValue]]:
    """The same for its usage."""
    subject, _ = _scope(client, meter_no, start, end)
    found = client.each(f"meters/{segment(meter_no)}/usage", "usage", **{"from": start, "to": end})
    fields = itemgetter(*UsageValue._fields)
    return subject, (msgspec.convert(fields(each), UsageValue) for each in found)


def _scope(
    client: Client, meter_no: str, start: str | None, end: str | None
) -> tuple[Subject, Period]:
    scope = client.get(f"meters/{segment(meter_no)}/export/scope", **{"from": start, "to": end})
    return msgspec.convert(scope["subject"], Subject), msgspec.convert(scope["period"], Period)


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A file that appears only once it is complete, so that nobody bills from half of one."""
    is_special = path.exists() and not path.is_file()  # such as /dev/null: it must stay what it is
    draft = path if is_special else path.with_name(f".{path.name}.partial")
    try:
        with draft.open("wb") as file:
            try:
                yield file
                file.close()
                if not is_special:
                    draft.replace(path)
            finally:
                if not is_special:
                    draft.unlink(missing_ok=True)
    except OSError as error:
        raise CommandError(f"{path} cannot be written: {error.strerror}") from None


def fetch(client: Client, number: int, folder: Path, report: Callable[[int, int], None]) -> int:
    """Copy a tenant's export, its manifest last, and return how many files that lists."""
    manifest = b"".join(_pieces(client, number, MANIFEST))
    files = json.loads(manifest)["files"]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise CommandError(f"{folder} cannot be made: {error.strerror}") from None
    for done, listed in enumerate(files, 1):
        name, digest = PurePosixPath(listed["key"]).name, hashlib.sha256()
        with whole_file(folder / name) as file:
            for piece in _pieces(client, number, name):
                file.write(piece)
                digest.update(piece)
            if digest.hexdigest() != listed["sha256"]:
                raise CommandError(f"{name} does not have the checksum that the manifest lists")
        report(done, len(files))
    with whole_file(folder / MANIFEST) as file:
        file.write(manifest)
    return len(files)


def _pieces(client: Client, number: int, name: str) -> Iterator[bytes]:
    offset = 0
    while offset is not None:
        piece = client.get(f"exports/{number}/files/{name}", offset=offset)
        yield base64.b64decode(piece["data"])
        offset = piece["next"]
