"""Reading a TOML file so that every complaint names its line."""

import difflib
import json
import re
import tomllib
from collections.abc import Collection
from datetime import timedelta, timezone, tzinfo
from decimal import Decimal
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from metergate.domain.text import shown
from metergate_tools.errors import CommandError

_HEADER = re.compile(r"""\s*\[\[?\s*["']?([\w-]+)""")
_KEY = re.compile(r"""\s*["']?([\w-]+)["']?\s*[=.]""")


class ConfigError(CommandError):
    """The configuration cannot be used. The message never repeats a secret."""


class Section:
    """One table. Whatever is left unread when it is finished is a mistake."""

    def __init__(self, path: Path, values: dict[str, Any], lines: dict[str, int]) -> None:
        self.path, self._values, self._lines = path, values, lines
        self._known: set[str] = set()

    def line(self, key: str) -> int:
        return self._lines.get(key, self._lines[""])

    def error(self, key: str, cause: str) -> ConfigError:
        return ConfigError(f"{self.path}, line {self.line(key)}: {key} {cause}")

    def has(self, key: str) -> bool:
        self._known.add(key)
        return key in self._values

    def value(self, key: str) -> Any:
        if self.has(key):
            return self._values[key]
        unread = set(self._values) - self._known
        for slip in difflib.get_close_matches(key, [*unread], n=1, cutoff=0.75):
            raise self.error(slip, f"is not a known key. Did you mean {key}?")
        raise self.error(key, "is missing")

    def text(self, key: str, default: str | None = None) -> str:
        if default is not None and not self.has(key):
            return default
        value = self.value(key)
        if type(value) not in (str, int) or not str(value).strip():
            raise self.error(key, "must be text in quotes")
        return str(value).strip()

    def number(self, key: str, low: int, high: int, default: int | None = None) -> int:
        if default is not None and not self.has(key):
            return default
        text = str(self.value(key)).strip()
        if not (re.fullmatch(r"[0-9]{1,20}", text) and low <= int(text) <= high):
            raise self.error(key, f"{shown(text)} must be a whole number from {low} to {high}")
        return int(text)

    def optional_number(self, key: str, low: int, high: int) -> int | None:
        return self.number(key, low, high) if self.has(key) else None

    def switch(self, key: str, default: bool) -> bool:
        value = self.value(key) if self.has(key) else default
        if not isinstance(value, bool):
            raise self.error(key, "must be true or false, without quotes")
        return value

    def choice(self, key: str, choices: Collection[str], default: str | None = None) -> str:
        text = self.text(key, default)
        for choice in choices:
            if choice.casefold() == text.casefold():
                return choice
        raise self.error(key, f"{shown(text)} is not one of: {', '.join(choices)}")

    def octets(self, key: str, length: int) -> bytes | None:
        if not self.has(key):
            return None
        digits = re.sub(r"[\s:-]", "", self.text(key))
        if not re.fullmatch(f"[0-9A-Fa-f]{{{2 * length}}}", digits):
            raise self.error(key, f"must be {2 * length} hexadecimal digits")
        return bytes.fromhex(digits)

    def zone(self, key: str) -> tzinfo | None:
        if not self.has(key):
            return None
        name = self.text(key)
        if fixed := re.fullmatch(r"([+-])(0\d|1[0-4]):([0-5]\d)", name):
            offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3]))
            return timezone(-offset if fixed[1] == "-" else offset)
        try:
            return ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            for known in available_timezones():
                if known.casefold() == name.casefold():
                    return ZoneInfo(known)
        raise self.error(key, f"{shown(name)} must be like Europe/Oslo, or +01:00")

    def finish(self) -> None:
        for key in sorted(set(self._values) - self._known, key=self.line):
            near = difflib.get_close_matches(key, self._known, n=1)
            hint = f"Did you mean {near[0]}?" if near else f"Use {', '.join(sorted(self._known))}"
            raise self.error(key, f"is not a known key here. {hint}")


def read_sections(path: Path, repeated: str) -> tuple[Section, list[Section]]:
    """The file's top level, and each of its `[[repeated]]` tables."""
    try:
        data = path.read_bytes()
        text = re.sub(r"\r\n?", "\n", data.decode(json.detect_encoding(data)))
        values = tomllib.loads(text, parse_float=Decimal)
    except OSError as error:
        raise ConfigError(f"{path} cannot be read: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{path}, line {line}: the file is not in UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{path} is not valid TOML: {error}") from None
    tables = values.pop(repeated, [])
    top_lines, *lines = _key_lines(text, repeated)
    top = Section(path, values, top_lines)
    if not (tables and isinstance(tables, list) and all(isinstance(t, dict) for t in tables)):
        raise top.error(repeated, f"must be given at least once, as a [[{repeated}]] table")
    lines += [{"": top.line(repeated)}] * (len(tables) - len(lines))  # written inline
    return top, [Section(path, *each) for each in zip(tables, lines, strict=False)]


def _key_lines(text: str, repeated: str) -> list[dict[str, int]]:
    """For each table the line of each key, and under "" its own. tomllib keeps none."""
    found = [{"": 1}]
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(line):
            found[0].setdefault(header[1], number)
            if header[1] == repeated and "[[" in line:
                found.append({"": number})
        elif key := _KEY.match(line):
            found[-1].setdefault(key[1], number)
    return found
