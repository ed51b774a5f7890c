"""Which of a table's changes the template lets through to a function."""

import json

from tests.support.moto_stack import FUNCTIONS


def admitted(function, table, records):
    events = FUNCTIONS[function]["Events"].values()
    patterns = [
        json.loads(each["Pattern"])
        for source in (event["Properties"] for event in events)
        if source["Stream"] == {"Fn::GetAtt": [table, "StreamArn"]}
        for each in source["FilterCriteria"]["Filters"]
    ]
    return [record for record in records if any(_matches(each, record) for each in patterns)]


def _matches(pattern, value):
    if isinstance(pattern, dict):
        return value is not None and all(_matches(p, value.get(k)) for k, p in pattern.items())
    return any(
        value.endswith(each["suffix"]) if isinstance(each, dict) else value == each
        for each in pattern
    )
