"""Users' text, checked once on the way in so that it is safe in XML, keys and logs."""

import re
from enum import Enum
from typing import TypeVar

from metergate.domain.errors import InvalidError

E = TypeVar("E", bound=Enum)

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def shown(text: str, limit: int = 80) -> str:
    """Quote input in a message, bracketed the way MultiSpeak operators are used to."""
    clipped = text if len(text) <= limit else text[:limit] + "..."
    return f"[ {_UNPRINTABLE.sub('?', clipped)} ]"


def checked_text(what: str, text: str, max_length: int) -> str:
    """One trimmed line of at most `max_length` characters."""
    text = text.strip()
    if len(text) > max_length:
        raise InvalidError(f"{what} {shown(text)} exceeds maximum length of {max_length}")
    if _UNPRINTABLE.search(text):
        raise InvalidError(f"{what} {shown(text)} contains a control character")
    return text


def checked_switch(what: str, text: str) -> bool:
    word = text.strip().casefold()
    if word in ("true", "yes", "y", "on", "1"):
        return True
    if word in ("false", "no", "n", "off", "0"):
        return False
    raise InvalidError(f"{what} {shown(text)} must be true or false")


def member_named(members: type[E], what: str, text: str) -> E:
    """The member whose value is `text`, whatever the letter case and separators."""
    for member in members:
        if _squeezed(str(member.value)) == _squeezed(text):
            return member
    choices = ", ".join(str(member.value) for member in members)
    raise InvalidError(f"{what} {shown(text)} is not one of: {choices}")


def _squeezed(text: str) -> str:
    return re.sub(r"[\s_-]", "", text).casefold()
