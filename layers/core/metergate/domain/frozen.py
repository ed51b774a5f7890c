"""Immutable values. A function loads over a hundred of their classes before its first request."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import FrozenInstanceError, dataclass, field, fields, is_dataclass, make_dataclass
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: type[T]) -> type[T]:
    """`dataclass(frozen=True, slots=True)`, in a fraction of the time.

    That compiles six methods for each class, and spells out its signature for want of a docstring,
    which together were a fifth of a cold start.
    """
    if {"__eq__", "__hash__", "__init__", "__post_init__"} & vars(cls).keys():
        raise TypeError(
            f"{cls.__name__} has its own equality or constructor, so make it a plain dataclass"
        )
    written, cls.__doc__ = cls.__doc__, cls.__name__
    # A subclass of a frozen dataclass must say that it is frozen too.
    bare = dataclass(frozen=is_dataclass(cls), slots=True, init=False, eq=False, repr=False)
    made: Any = bare(cls)
    made.__dataclass_params__.frozen = True
    made.__doc__ = written
    made.__init__ = _Constructor(made)
    made.__setattr__ = made.__delattr__ = _refuse
    made.__setstate__ = _restore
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


class _Constructor:
    """Stands for a class's `__init__` until it is first wanted. A request needs few of them."""

    def __init__(self, cls: Any) -> None:
        self._cls = cls

    def __get__(self, value: object, owner: type | None = None) -> Any:
        cls = self._cls
        specified = [(each.name, each.type, copy(each)) for each in fields(cls)]
        twin = make_dataclass(
            cls.__name__, specified, frozen=True, slots=True, eq=False, repr=False
        )
        cls.__init__ = vars(twin)["__init__"]
        return cls.__init__.__get__(value, owner)


def _refuse(value: object, name: str, *_: object) -> None:
    raise FrozenInstanceError(f"cannot change field {name!r}")


def _restore(value: object, state: tuple[None, dict[str, object]]) -> None:
    """For `copy` and `pickle`."""
    for name, each in state[1].items():
        object.__setattr__(value, name, each)


def _getter(names: Sequence[str]) -> Callable[[Any], tuple[Any, ...]]:
    if len(names) > 1:
        return attrgetter(*names)
    return lambda value: tuple(getattr(value, name) for name in names)
