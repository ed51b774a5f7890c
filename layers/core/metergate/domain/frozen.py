"""Immutable values. A function loads over a hundred of their classes before its first request."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: type[T]) -> type[T]:
    """`dataclass(frozen=True, slots=True)`, in half the time.

    That compiles a comparison, a hash and a repr for each class, and spells out its signature for
    want of a docstring, which together were a seventh of a cold start.
    """
    if {"__eq__", "__hash__"} & vars(cls).keys():
        raise TypeError(f"{cls.__name__} has its own equality, so make it a plain dataclass")
    written, cls.__doc__ = cls.__doc__, cls.__name__
    made: Any = dataclass(frozen=True, slots=True, eq=False, repr=False)(cls)
    made.__doc__ = written
    every = fields(made)
    compared = _getter([each.name for each in every if each.compare])
    hashed = _getter([e.name for e in every if (e.compare if e.hash is None else e.hash)])
    shown = [each.name for each in every if each.repr]

    def equals(self: T, other: object) -> Any:
        if other.__class__ is not self.__class__:
            return NotImplemented
        return compared(self) == compared(other)

    def spelt(self: T) -> str:
        values = ", ".join(f"{name}={getattr(self, name)!r}" for name in shown)
        return f"{self.__class__.__qualname__}({values})"

    made.__eq__ = equals
    made.__hash__ = lambda self: hash(hashed(self))
    if "__repr__" not in vars(made):
        made.__repr__ = spelt
    result: type[T] = made
    return result


def _getter(names: Sequence[str]) -> Callable[[Any], tuple[Any, ...]]:
    if len(names) > 1:
        return attrgetter(*names)
    return lambda value: tuple(getattr(value, name) for name in names)
