"""A Sensus RNI's .properties files, sorted into the settings that we have and the rest."""

import json
import re
import unicodedata
from codecs import BOM_UTF8
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import javaproperties

from metergate.domain.errors import InvalidError
from metergate.domain.settings import catalogue
from metergate_tools.errors import CommandError

MAX_BYTES = 1_000_000

_RENAMED = {"mrdefaultprofile": "ms3.mr.initiatereading.defaultprofile"}  # in RNI 4.0


class Property(NamedTuple):
    file: str
    line: int
    name: str
    value: str


@dataclass(frozen=True, slots=True)
class Unused:
    """It has no value: such files also hold the passwords of databases."""

    file: str
    line: int
    name: str
    reason: str
    invalid: bool = False


@dataclass(slots=True)
class Imported:
    settings: dict[str, object] = field(default_factory=dict)
    unused: list[Unused] = field(default_factory=list)


def read_settings(paths: Sequence[Path]) -> Imported:
    """As in Java, the last value of a name counts."""
    known = {name.casefold(): setting for name, setting in catalogue().items()}
    found = [each for path in paths for each in _properties(path)]
    last = {_folded(each.name): each for each in found}
    imported = Imported()
    for each in found:
        setting, final = known.get(_folded(each.name)), last[_folded(each.name)]
        place = (each.file, each.line, each.name)
        if setting is None:
            imported.unused.append(Unused(*place, _not_ours(each.name)))
        elif each is not final:
            imported.unused.append(Unused(*place, f"set again in {final.file}, line {final.line}"))
        elif not each.value.strip():
            imported.unused.append(Unused(*place, "it has no value"))
        elif doubt := _doubt(each.value):
            imported.unused.append(Unused(*place, doubt, invalid=True))
        else:
            value = each.value if setting.secret else unicodedata.normalize("NFC", each.value)
            try:
                imported.settings[setting.name] = setting.checked(value)
            except InvalidError as error:
                reason = str(error).removeprefix(f"{setting.name}: ")
                imported.unused.append(Unused(*place, reason, invalid=True))
    return imported


def _doubt(value: str) -> str | None:
    """What only the RNI's own Java code could have made sense of."""
    if re.fullmatch(r"ENC\(.*\)", value.strip()):
        return "it is encrypted with the RNI's key. Set it with `metergate settings set`"
    if re.search(r"\$\{[\w.:-]+\}", value):
        return "it has a ${...} placeholder. Write the value itself"
    if re.search(r"\S[\r\n\t\f]\S", value):
        return "a backslash in it makes a control character. Write a backslash as \\\\"
    return None


def _folded(name: str) -> str:
    folded = name.strip().casefold()
    return _RENAMED.get(folded, folded)


def _not_ours(name: str) -> str:
    near = get_close_matches(name[:200], catalogue(), n=1, cutoff=0.9)
    return f"no such setting (did you mean {near[0]}?)" if near else "no such setting"


def _properties(path: Path) -> Iterator[Property]:
    line = 1
    try:
        for part in javaproperties.parse(_text(path)):
            if isinstance(part, javaproperties.KeyValue):
                yield Property(str(path), line, part.key, part.value)
            line += len(re.findall(r"\r\n?|\n", part.source))
    except javaproperties.InvalidUEscapeError:
        raise CommandError(
            f"{path}, line {line}, has a \\u without four hex digits. Write a backslash as \\\\"
        ) from None


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise CommandError(f"{path} cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise CommandError(f"{path} holds more than the limit of {MAX_BYTES:,} bytes")
    try:
        text = data.decode(json.detect_encoding(data))  # any Unicode form, with or without a BOM
    except UnicodeDecodeError:
        text = "".join(map(_decoded, data.removeprefix(BOM_UTF8).splitlines(keepends=True)))
    text = text.rstrip("\x1a\0")
    if "\0" in text or text.lstrip().startswith("<"):
        raise CommandError(f"{path} is not a .properties file of name=value lines")
    return text


def _decoded(line: bytes) -> str:
    """Latin-1 is the format's own encoding. An editor may have used UTF-8, or Windows-1252."""
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return line.decode(encoding)
    return line.decode("latin-1")
