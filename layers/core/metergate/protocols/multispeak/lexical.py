"""The many spellings that XML Schema allows a value, each brought to the one that we read.

What is no valid spelling is passed on as it came, so that its error can quote it.
"""

import re
from datetime import date, timedelta
from decimal import Decimal

from metergate.domain.numbers import plain

_NUMBER = re.compile(
    r"[+-]?(?:[0-9]{1,400}(?:\.[0-9]{0,400})?|\.[0-9]{1,400})(?:[eE][+-]?0*[0-9]{1,2})?"
)
_ZONE = r"(Z|[+-][0-9]{2}:[0-9]{2})"
_ZONED_DATE = re.compile(rf"([0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}){_ZONE}")
_END_OF_DAY = re.compile(rf"([0-9-]{{10}})T24:00:00(?:\.0+)?{_ZONE}?")
_FAR_YEAR = re.compile(r"(-[0-9]{4,}|0000|[1-9][0-9]{4,})-[0-9]{2}-[0-9]{2}T[0-9:.Z+-]+")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")


def number(text: str | None) -> str | None:
    """+040, 4.0E1 and 40. are all 40."""
    if text is None or not _NUMBER.fullmatch(text):
        return text
    value = Decimal(text)
    return plain(value) if value else "0"


def moment(text: str | None) -> str | None:
    """A dateTime may end a day at 24:00:00 or have any year, and a date may have a zone."""
    if text is None:
        return None
    if match := _ZONED_DATE.fullmatch(text):
        return f"{match[1]}T00:00:00{match[2]}"
    if match := _FAR_YEAR.fullmatch(text):
        return "9999-01-01T00:00:00Z" if match[1][0] not in "-0" else "0001-01-01T00:00:00Z"
    if match := _END_OF_DAY.fullmatch(text):
        try:
            return f"{date.fromisoformat(match[1]) + timedelta(days=1)}T00:00:00{match[2] or ''}"
        except OverflowError:
            return "9999-01-01T00:00:00Z"
        except ValueError:
            return text
    return text


def one_line(text: str | None) -> str:
    """Free text, with one space for each line break, tab or stray control character."""
    return " ".join(filter(None, map(str.strip, _CONTROL.split(text or ""))))
