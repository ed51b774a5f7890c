"""Work that MiniStack repeats for every call or item, and that a large fleet cannot wait for.

It runs on one processor. These replace private names, and change no answer.
"""

from functools import lru_cache
from typing import Any

from ministack.core import iam_evaluator
from ministack.services import dynamodb

_PARTITION, _BETWEEN, _UP_TO = (
    "#0 = :0",
    "(#0 = :0 AND #1 BETWEEN :1 AND :2)",
    "(#0 = :0 AND #1 <= :1)",
)
"""The key conditions that the store sends."""


def apply() -> None:
    _parse_an_expression_once()
    _parse_a_policy_once()
    _compare_sort_keys_directly()


def _parse_an_expression_once() -> None:
    tokenize = lru_cache(maxsize=1000)(dynamodb._tokenize)
    dynamodb._tokenize = lambda expression: list(tokenize(expression))
    dynamodb._condition_syntax_error = lru_cache(maxsize=1000)(dynamodb._condition_syntax_error)


def _parse_a_policy_once() -> None:
    original = iam_evaluator.parse_policy_document
    of_text = lru_cache(maxsize=1000)(original)
    iam_evaluator.parse_policy_document = lambda policy: (
        list(of_text(policy)) if isinstance(policy, str) else original(policy)
    )


def _compare_sort_keys_directly() -> None:
    """A query interprets its condition anew for each item of the partition, on every page."""
    original = dynamodb._evaluate_condition

    def evaluate(
        expression: str, item: Any, values: Any, names: Any, slot: str = "ConditionExpression"
    ) -> Any:
        if slot != "KeyConditionExpression" or expression not in (_PARTITION, _BETWEEN, _UP_TO):
            return original(expression, item, values, names, slot)
        if item[names["#0"]] != values[":0"]:
            return False
        if expression == _PARTITION:
            return True
        sort = item[names["#1"]]["S"]
        if expression == _UP_TO:
            return sort <= values[":1"]["S"]
        return values[":1"]["S"] <= sort <= values[":2"]["S"]

    dynamodb._evaluate_condition = evaluate
