"""Which writes become samples: those with a field or a format that no sample of theirs has."""

import dataclasses
import json
import os
from enum import Enum
from functools import cache

import msgspec

from metergate.domain.collectors import FrameBatch
from metergate.domain.errors import PermanentError
from tests.stored import samples

MAX_CHARACTERS = 6000


def consider(operation, request):
    for form, name, sample in _written(operation, request):
        _offer(form, name, sample)


def _written(operation, request):
    if operation == "SendMessageBatch":
        [name] = (each for each in samples.queues() if os.environ.get(each) == request["QueueUrl"])
        return [("messages", name, json.loads(each["MessageBody"])) for each in request["Entries"]]
    if operation == "StartExecution":
        name = request["stateMachineArn"].rpartition(":")[2]
        return [("executions", name, json.loads(request["input"]))]
    if operation == "PutObject" and request["Bucket"] == os.environ.get("BACKSPOOL_BUCKET"):
        return [("objects", "backspool", {name: request[name] for name in ("Key", "Body")})]
    return [("items", item["kind"]["S"], item) for item in _items(operation, request)]


def _items(operation, request):
    puts = [request, *(action.get("Put", {}) for action in request.get("TransactItems", ()))]
    if operation == "BatchWriteItem":
        batches = request["RequestItems"].values()
        puts = [each.get("PutRequest", {}) for batch in batches for each in batch]
    return [put["Item"] for put in puts if "kind" in put.get("Item", {})]


def _offer(form, name, sample):
    if len(str(sample)) > MAX_CHARACTERS:
        return
    try:
        traits = _traits(form, name, sample)
    except (KeyError, RuntimeError, PermanentError, msgspec.DecodeError):
        return  # a test's own kind, or something that it damaged on purpose
    if traits - (known := _known(form, name)):
        known |= traits
        samples.append(form, name, sample)


@cache
def _known(form, name):
    return {trait for each in samples.read(form, name) for trait in _traits(form, name, each)}


def _traits(form, name, sample):
    version = None
    if form == "executions":
        return set(sample)
    if form == "items":
        value = samples.kinds()[name].from_item(samples.as_item(sample))
        version = sample["format"]["N"]
    elif form == "messages":
        value = msgspec.convert(sample, samples.queues()[name].type)
    else:
        value = msgspec.convert(samples.upload_in(sample), FrameBatch)
    carried = (kind for *_, kind in samples.inside(value))
    return {(version, trait) for trait in (*_filled(value), *carried)}


def _filled(value, path=""):
    """The fields that hold something, and each member of an enumeration."""
    if dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            if (inner := getattr(value, field.name)) != field.default:
                yield from _filled(inner, f"{path}/{field.name}")
    elif isinstance(value, dict | list | tuple | frozenset):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _filled(inner, path)
    elif value is not None:
        yield f"{path}={value.name}" if isinstance(value, Enum) else path
