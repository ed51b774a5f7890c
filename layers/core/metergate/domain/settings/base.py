"""What a setting is, and how a change to one is checked."""

import importlib
import pkgutil
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import msgspec

from metergate.domain.audit import HIDDEN
from metergate.domain.errors import InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.text import checked_text, shown

T = TypeVar("T", bound=bool | int | str | tuple[str, ...])

MAX_TEXT_LENGTH = 2048
MAX_LIST_LENGTH = 500


@dataclass(frozen=True)
class Setting(Generic[T]):
    """A switch, a whole number, a text or a list of texts: whichever `default` is."""

    name: str
    default: T
    meaning: str
    minimum: int = 0
    maximum: int = 2**31 - 1
    check: Callable[[str], str] | None = None
    """Validates and normalises a text that is not empty, or each entry of a list."""
    max_length: int = MAX_TEXT_LENGTH
    shared: bool = False
    """One value for the whole installation, not one per tenant."""
    secret: bool = False
    """A text that is kept in the vault. `Settings` holds only the reference to it."""

    def checked(self, value: object) -> T:
        """The value in this setting's type. It may come as text, as in a properties file."""
        try:
            return cast(T, self._converted(value))
        except (msgspec.ValidationError, InvalidError) as error:
            raise InvalidError(f"{self.name}: {error}") from None

    def _converted(self, value: object) -> object:
        if self.secret:
            return self._secret(msgspec.convert(value, str))
        if isinstance(self.default, tuple):
            entries = _entries(value) if isinstance(value, str) else value
            texts = msgspec.convert(entries, list[str])
            if len(texts) > MAX_LIST_LENGTH:
                raise InvalidError(f"at most {MAX_LIST_LENGTH} entries are allowed")
            return tuple(dict.fromkeys(filter(None, map(self._text, texts))))
        if isinstance(self.default, str):
            return self._text(_unquoted(msgspec.convert(value, str))) or self.default
        return self._number(_unquoted(value) if isinstance(value, str) else value)

    def _number(self, value: object) -> object:
        try:
            number = msgspec.convert(value, type(self.default), strict=False)
        except msgspec.ValidationError:
            is_switch = isinstance(self.default, bool)
            wanted = "true or false" if is_switch else "a whole number"
            raise InvalidError(f"{shown(str(value))} must be {wanted}") from None
        if not self.minimum <= cast(int, number) <= self.maximum:
            raise InvalidError(f"must be from {self.minimum} to {self.maximum}")
        return number

    def _secret(self, text: str) -> str | None:
        """Spaces count, and no message may quote it."""
        if len(text) > self.max_length or not text.isprintable():
            raise InvalidError(f"must be at most {self.max_length} printable characters")
        return text or None

    def _text(self, text: str) -> str:
        if self.check and text.strip() and len(text) <= self.max_length:
            return self.check(text.strip())
        return checked_text("the value", text, self.max_length)


def _unquoted(text: str) -> str:
    """Properties files have no quotes, but people write them."""
    quoted = re.fullmatch(r"""\s*(?:"([^"]*)"|'([^']*)')\s*""", text)
    return (quoted[1] or quoted[2] or "" if quoted else text).strip()


def _entries(text: str) -> list[str]:
    listed = re.sub(r"(?s)^\[(.*)\]$", r"\1", _unquoted(text))
    return [_unquoted(each) for each in re.split("[,;]", listed)]


def one_of(*choices: str) -> Callable[[str], str]:
    def check(text: str) -> str:
        for choice in choices:
            if choice.replace(" ", "").casefold() == text.replace(" ", "").casefold():
                return choice
        raise InvalidError(f"{shown(text)} is not one of: {', '.join(choices)}")

    return check


@frozen
class Settings:
    """A tenant's settings. Only what was set is kept; the rest are the defaults."""

    tenant: str
    overrides: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, setting: Setting[T]) -> T:
        value = self.overrides.get(setting.name, setting.default)
        return cast(T, tuple(value) if isinstance(value, list) else value)

    def changed(self, changes: Mapping[str, object]) -> "Settings":
        """With checked changes applied. None returns a setting to its default."""
        merged = {**self.overrides, **changes}
        return Settings(self.tenant, {k: v for k, v in merged.items() if v is not None})

    def flat(self) -> dict[str, Any]:
        return {name: self[setting] for name, setting in catalogue().items()}

    def masked(self) -> dict[str, Any]:
        """Every setting as an operator sees it: of a secret, only whether it is set."""
        return {
            name: HIDDEN if value and catalogue()[name].secret else value
            for name, value in self.flat().items()
        }


@cache
def topics() -> dict[str, list[Setting[Any]]]:
    """By module, the settings declared at the top level of this package's, alone or in a tuple."""
    found: dict[str, list[Setting[Any]]] = {}
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        for value in vars(importlib.import_module(f"{__package__}.{module.name}")).values():
            group = value if isinstance(value, tuple) else (value,)
            found.setdefault(module.name, []).extend(e for e in group if isinstance(e, Setting))
    return found


@cache
def catalogue() -> dict[str, Setting[Any]]:
    every = (each for group in topics().values() for each in group)
    return {each.name: each for each in sorted(every, key=lambda each: each.name.casefold())}


def checked_changes(changes: Mapping[str, object]) -> dict[str, object]:
    """The changes under their proper names and types, or one error that lists every fault."""
    known = {name.casefold(): setting for name, setting in catalogue().items()}
    checked: dict[str, object] = {}
    faults = []
    for name, value in changes.items():
        try:
            setting = known.get(name.strip().casefold()) or _unknown(name)
            if setting.secret and value == HIDDEN:
                continue  # the mask, sent back with the rest
            checked[setting.name] = None if value is None else setting.checked(value)
        except InvalidError as error:
            faults.append(str(error))
        if len(faults) == 20:
            break
    if faults:
        raise InvalidError("; ".join(faults))
    return checked


def _unknown(name: str) -> Setting[Any]:
    near = get_close_matches(name[:200], catalogue(), n=1)
    hint = f" (did you mean {near[0]}?)" if near else ""
    raise InvalidError(f"{shown(name)} is not a setting{hint}")
