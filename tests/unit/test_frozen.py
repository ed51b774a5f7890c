"""`frozen` against the standard library's own frozen dataclass."""

import copy
import inspect
from dataclasses import FrozenInstanceError, field, make_dataclass, replace
from decimal import Decimal
from itertools import product

import msgspec
import pytest

from metergate.domain.frozen import frozen

VALUES = (None, 1, Decimal("1.0"), "1", (1,), float("inf"))
OPTIONS = ({}, {"compare": False}, {"repr": False}, {"hash": False})


def twins(options):
    def spec():
        return {f"f{n}": field(**each) for n, each in enumerate(options)}

    ours = frozen(type("Value", (), spec() | {"__annotations__": dict.fromkeys(spec(), object)}))
    members = [(name, object, each) for name, each in spec().items()]
    return ours, make_dataclass("Value", members, frozen=True, slots=True)


@pytest.mark.parametrize("size", [0, 1, 2])
def test_it_compares_hashes_and_prints_as_a_dataclass_does(size):
    rows = list(product(VALUES, repeat=size))
    for options in product(OPTIONS, repeat=size):
        ours, theirs = twins(options)
        for row in rows:
            assert repr(ours(*row)) == repr(theirs(*row))
            assert hash(ours(*row)) == hash(theirs(*row))
            assert ours(*row) != theirs(*row)
            assert ours(*row) != row
        for one, other in product(rows, rows):
            assert (ours(*one) == ours(*other)) == (theirs(*one) == theirs(*other))


@frozen
class Point:
    x: int
    secret: str = field(default="", repr=False)


@frozen
class Labelled(Point):
    label: str = ""

    def __repr__(self):
        return self.label


def test_a_subclass_compares_its_inherited_fields_and_keeps_its_own_repr():
    assert Labelled(1, "", "a") == Labelled(1, "", "a") != Labelled(2, "", "a")
    assert Labelled(1) != Point(1)
    assert repr(Labelled(1, label="a")) == "a"


def test_it_cannot_be_changed_but_can_be_copied_and_stored():
    point = Point(1, "s")
    with pytest.raises(FrozenInstanceError):
        point.x = 2
    assert not hasattr(point, "__dict__")
    assert replace(point, x=2) == Point(2, "s")
    assert copy.deepcopy(point) == point
    assert msgspec.json.decode(msgspec.json.encode(point), type=Point) == point


def test_a_class_with_its_own_equality_is_refused():
    with pytest.raises(TypeError, match="plain dataclass"):
        frozen(type("Odd", (), {"__eq__": lambda self, other: True}))


def test_its_constructor_is_a_dataclasses_from_the_first_look():
    @frozen
    class Fresh:
        x: int
        seen: list = field(default_factory=list, init=False)
        y: int = field(default=2, kw_only=True)

    assert str(inspect.signature(Fresh)) == "(x: int, *, y: int = 2) -> None"
    assert (Fresh(1).seen, Fresh(1).y) == ([], 2)
    assert make_dataclass("Theirs", [("z", int, 3)], bases=(Fresh,), frozen=True)(1).z == 3
