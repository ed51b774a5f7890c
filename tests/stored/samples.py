"""Samples of all that outlives a release, and how each is opened.

A sample is one line of `samples/<form>/<name>.jsonl`, exactly as it was handed to AWS.
"""

import base64
import gzip
import importlib
import json
import pkgutil
from functools import cache
from pathlib import Path

import msgspec

from metergate import adapters
from metergate.adapters.queues import Queue
from metergate.adapters.store import Kind
from metergate.adapters.store.compression import decompress
from metergate.domain.collectors import FrameBatch
from metergate.domain.downlink import DownlinkCommand
from metergate.domain.esm.radios import Held
from metergate.domain.notifications import Notification
from metergate.protocols.esm import frames
from metergate.services.delivery.types import TYPES

FOLDER = Path(__file__).with_name("samples")


@cache
def _declared(kind):
    names = (each.name for each in pkgutil.walk_packages(adapters.__path__, "metergate.adapters."))
    values = (value for name in names for value in vars(importlib.import_module(name)).values())
    return {value for value in values if isinstance(value, kind)}


def kinds():
    return {kind.name: kind for kind in _declared(Kind)}


def queues():
    return {queue.variable: queue for queue in _declared(Queue)}


def names(form):
    return sorted(file.stem.replace("+", " ") for file in (FOLDER / form).glob("*.jsonl"))


def read(form, name):
    file = _file(form, name)
    return [json.loads(line) for line in file.read_text().splitlines()] if file.exists() else []


def append(form, name, sample):
    file = _file(form, name)
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("a") as lines:
        lines.write(json.dumps(sample, sort_keys=True, default=_base64) + "\n")


def _file(form, name):
    return FOLDER / form / f"{name.replace(' ', '+')}.jsonl"


def _base64(data):
    return base64.b64encode(data).decode()


def as_bytes(data):
    return base64.b64decode(data) if isinstance(data, str) else data


def as_item(sample):
    body = sample["body"]
    return sample | {"body": {"B": as_bytes(body["B"])}} if "B" in body else sample


def body_of(item):
    key = (item["pk"]["S"], item["sk"]["S"])
    body = json.loads(item["body"].get("S") or decompress(item["body"]["B"], key))
    if "members" in item:
        body[kinds()[item["kind"]["S"]].members] = sorted(item["members"]["SS"])
    return body


def upload_in(sample):
    return json.loads(gzip.decompress(as_bytes(sample["Body"])))


def plain(value):
    return json.loads(msgspec.json.encode(value, order="deterministic"))


def inside(value):
    """(as stored, as read and written again, its type) of what a value carries unopened."""
    match value:
        case Notification(content=content, lane=lane):
            opened = msgspec.convert(content, TYPES[lane.type].content)
            return [(content, plain(opened), lane.type)]
        case Held(frame=raw) | DownlinkCommand(frame=raw):
            return [_frame(raw)]
        case FrameBatch():
            return [_frame(frames.from_base64(each)) for each in value.frames]
    return []


def _frame(raw):
    frame = frames.decode(raw)
    return raw, frames.encode(frame), type(frame.message).__name__


def lost(stored, rewritten, path=""):
    """The places where `rewritten` does not say what `stored` said. It may say more."""
    if isinstance(stored, dict) and isinstance(rewritten, dict):
        pairs = [(key, value, rewritten.get(key, ...)) for key, value in stored.items()]
    elif isinstance(stored, list) and isinstance(rewritten, list) and len(stored) == len(rewritten):
        pairs = [(at, value, rewritten[at]) for at, value in enumerate(stored)]
    else:
        return [] if stored == rewritten else [path]
    return [place for key, old, new in pairs for place in lost(old, new, f"{path}/{key}")]
