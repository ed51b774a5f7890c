"""A shortcut gives MiniStack's own answer, for the conditions that the store really sends."""

from itertools import product

import pytest
from ministack.services import dynamodb

from metergate.adapters import aws
from metergate.adapters.meters import METERS
from metergate_tools.local import shortcuts


@pytest.mark.parametrize("bounds", [{}, {"end": "b"}, {"start": "b"}, {"start": "b", "end": "é"}])
def test_a_key_condition_picks_the_same_items_without_being_interpreted(monkeypatch, bounds):
    sent = {}

    def record(service, operation, /, **request):
        sent.update(request)
        return {"Items": [], "Count": 0, "ScannedCount": 0}

    def picked():
        items = ({"pk": {"S": pk}, "sk": {"S": sk}} for pk, sk in product("pq", "abcé😀"))
        terms = (sent["ExpressionAttributeValues"], sent["ExpressionAttributeNames"])
        condition, slot = sent["KeyConditionExpression"], "KeyConditionExpression"
        return [
            each for each in items if dynamodb._evaluate_condition(condition, each, *terms, slot)
        ]

    monkeypatch.setenv("FLEET_TABLE", "fleet")
    monkeypatch.setattr(aws, "call", record)
    list(METERS.query("p", **bounds))
    interpreted = picked()
    monkeypatch.setattr(dynamodb, "_evaluate_condition", lambda *_: pytest.fail("interpreted"))
    shortcuts._compare_sort_keys_directly()

    assert picked() == interpreted != []
