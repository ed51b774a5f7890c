"""Installations: where a meter has been, when, and with what multiplier."""

import re
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal

from metergate.domain.errors import ConflictError, InvalidError
from metergate.domain.frozen import frozen
from metergate.domain.numbers import plain
from metergate.domain.readings import Reading
from metergate.domain.text import shown
from metergate.domain.times import EARLIEST, LATEST, iso, parse_time

MAX_MULTIPLIER = 1_000_000_000
_CLOCKS_DIFFER_BY = timedelta(minutes=5)
_TICK = timedelta(microseconds=1)


@frozen
class Installation:
    location: str | None = None
    multiplier: Decimal | None = None
    """What the meter's readings are multiplied by to give usage. None is 1."""
    demand_multiplier: Decimal | None = None
    since: datetime | None = None
    """None reaches back without limit."""
    until: datetime | None = None
    since_is_dated: bool = False
    until_is_dated: bool = False
    opening: tuple[Reading, ...] = ()
    """What the installer read off the meter's face."""
    closing: tuple[Reading, ...] = ()

    @property
    def terms(self) -> tuple[str | None, Decimal | None, Decimal | None]:
        return self.location, self.multiplier, self.demand_multiplier

    @property
    def entered(self) -> list[Reading]:
        """The opening and closing reads, at the installation's present dates."""
        return [
            *(replace(each, time=self.since or each.time) for each in self.opening),
            *(replace(each, time=self.until or each.time) for each in self.closing),
        ]


History = tuple[Installation, ...]
"""Oldest first. Only the last can be without an end."""


def periods(history: History) -> list[tuple[Installation, datetime, datetime]]:
    """Each installation, with the first and the last instant of its readings.

    A reading at the moment of a move closes the old location's account.
    """
    ends = {each.until for each in history}
    return [
        (
            each,
            each.since + _TICK if each.since and each.since in ends else each.since or EARLIEST,
            each.until or LATEST,
        )
        for each in history
    ]


def installed(history: History, new: Installation, date: datetime | None, now: datetime) -> History:
    """With `new` from its date. Undated, it begins now, or if it is the first reaches back."""
    if date is None and not history:
        return (replace(new, since=None, until=None),)
    since, kept = date or now, []
    for each in history:
        if each.since_is_dated and each.since and each.since > since:
            raise _undoes(f"installation{_at(each)}", each.since)
        if each.until_is_dated and each.until and each.until > since:
            raise _undoes(f"removal{_at(each)}", each.until)
        if each.since and each.since >= since:
            continue
        kept.append(replace(each, until=min(each.until or since, since)))
    return (*kept, replace(new, since=since, until=None, since_is_dated=date is not None))


def removed(history: History, date: datetime | None, now: datetime) -> History:
    """With the last one ended, or with the date of its end corrected."""
    *earlier, last = history
    until = date or now
    if last.since and until < last.since:
        raise ConflictError(
            f"That date is before the meter's installation{_at(last)} on {iso(last.since)}"
        )
    return (*earlier, replace(last, until=until, until_is_dated=date is not None))


def changed(history: History, new: Installation, date: datetime | None, now: datetime) -> History:
    """With other terms or another date for the present installation.

    Other terms with a later date begin a new one, and so does an undated move to another location.
    Anything else is a correction.
    """
    *earlier, last = history
    has_moved = last.location is not None and new.location != last.location
    is_later = date > (last.since or EARLIEST) if date else has_moved
    if new.terms != last.terms and is_later:
        return installed(history, new, date, now)
    location, multiplier, demand = new.terms
    corrected = replace(last, location=location, multiplier=multiplier, demand_multiplier=demand)
    if date is None or date == (last.since or EARLIEST):
        return (*earlier, corrected)
    if earlier and earlier[-1].until == last.since:  # the one ends when the other begins
        earlier[-1] = replace(earlier[-1], until=None, until_is_dated=False)
    return installed(tuple(earlier), corrected, date, now)


def is_old_date(history: History, date: datetime | None) -> bool:
    """Whether a CIS only repeats when the meter first went into service, and dates nothing."""
    if not history or history[-1].until_is_dated:
        return False
    return date is not None and any(each.since == date for each in history)


def checked_date(what: str, text: str | None, zone: tzinfo, now: datetime) -> datetime | None:
    """The date on a piece of paperwork. .NET writes "none" as the year 1, and some as 9999."""
    if not (text and text.strip()) or (time := parse_time(what, text, zone)) == LATEST:
        return None
    if time > now + _CLOCKS_DIFFER_BY:
        raise InvalidError(f"{what} {shown(text)} is in the future")
    return min(time, now) if time > EARLIEST else None


def checked_multiplier(what: str, text: str) -> Decimal:
    is_number = re.fullmatch(
        r"\+?(\d{1,12}\.?\d{0,12}|\.\d{1,12})([eE][+-]?\d)?", text.strip(), re.A
    )
    if not (is_number and 0 < Decimal(text) <= MAX_MULTIPLIER):
        raise InvalidError(f"{what} {shown(text)} must be a number above 0, such as 40 or 0.5")
    return Decimal(plain(Decimal(text)))


def _at(installation: Installation) -> str:
    return f" at {shown(installation.location)}" if installation.location else ""


def _undoes(what: str, date: datetime) -> ConflictError:
    return ConflictError(f"That date would undo the meter's later {what} on {iso(date)}")
