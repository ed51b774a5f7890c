"""A device's history: what the paperwork claims, what the device announces, and what follows.

Its assignments are worked out afresh from those two lists. So it makes no difference whether the
paperwork comes before the announcement or after it, nor in what order announcements arrive.
"""

from collections.abc import Iterator, Sequence
from dataclasses import field, replace
from datetime import datetime, timedelta
from itertools import groupby, pairwise
from typing import NamedTuple

from metergate.domain.devices import Assignment, DeviceRef, is_meter, own_name
from metergate.domain.errors import ConflictError
from metergate.domain.frozen import frozen
from metergate.domain.meters import ServiceType
from metergate.domain.text import shown
from metergate.domain.times import EARLIEST, LATEST, Span, iso

MAX_ANNOUNCEMENTS = 200
_DAY = timedelta(days=1)
_TICK = timedelta(microseconds=1)


@frozen
class Claim:
    """The word of a CIS or an operator that the device is at a meter, or with None at none."""

    meter_no: str | None
    folder: str
    since: datetime = EARLIEST
    """If it is not dated, when it was made."""
    dated: bool = False
    made_at: datetime = EARLIEST
    whole_day: bool = False
    """Its date is a midnight that stands for some time in the day that follows."""
    answers_until: datetime = EARLIEST
    """An operator has said that the device stayed put, whatever it announced up to this time."""
    overtaken: tuple[str, datetime] | None = None
    """It named this meter with no date, and then the device's removal was dated before it."""


@frozen
class Announcement:
    """The device's own word on which meter it is in."""

    time: datetime
    meter_no: str
    heard_at: datetime | None = field(default=None, compare=False)
    """When its run first reached the head-end, which may be days after `time`."""


class _Run(NamedTuple):
    """Announcements of one number, with no other between them."""

    meter_no: str
    first: datetime
    last: datetime
    heard_at: datetime

    def names(self, claim: Claim) -> bool:
        """A meter's firmware may pad the number that the CIS has."""
        numbers = (self.meter_no, claim.meter_no or "?")
        return len({each.casefold().lstrip("0") for each in numbers}) == 1


class _Start(NamedTuple):
    time: datetime
    claim: Claim


@frozen
class DeviceHistory:
    tenant: str
    device: DeviceRef
    folder: str
    """Where its readings go now."""
    claims: tuple[Claim, ...] = ()
    announcements: tuple[Announcement, ...] = ()
    """In order of time: the first and the last of each run."""
    service_type: ServiceType | None = None
    """As last announced."""

    @classmethod
    def first(cls, tenant: str, device: DeviceRef, meter_no: str | None) -> "DeviceHistory":
        """That of a device that has only ever had this meter, or none."""
        if meter_no is None:
            return cls(tenant, device, own_name(device))
        return cls(tenant, device, meter_no, (Claim(meter_no, meter_no),))

    @property
    def meter_no(self) -> str | None:
        """Where the paperwork has it now."""
        return self.claims[-1].meter_no if self.claims else None

    @property
    def announced(self) -> str | None:
        return self.announcements[-1].meter_no if self.announcements else None

    @property
    def changes(self) -> list[Announcement]:
        """The first announcement of each run. Of a first run, only the last may be known."""
        runs = self._runs()
        return [Announcement(r.last if r.first == EARLIEST else r.first, r.meter_no) for r in runs]

    @property
    def exchanges(self) -> list[datetime]:
        """When it announced another meter than before."""
        return [run.first for run in self._runs()[1:]]

    @property
    def held_since(self) -> datetime | None:
        """Since when its data has been no meter's."""
        last = self.stretches()[-1]
        return None if is_meter(last.meter_no) else last.since or EARLIEST

    def holds_within(self, span: Span) -> list[Assignment]:
        """The stretches that reach into the span, and are held because of what it announced."""
        found = (each for each in self.stretches() if each.since in self.exchanges)
        return [e for e in found if not (is_meter(e.meter_no) or e.window.within(span).empty)]

    def announces(self, meter_no: str) -> bool:
        runs = self._runs()
        return bool(runs) and runs[-1].names(Claim(meter_no, self.folder))

    def stretches(self) -> list[Assignment]:
        """All of time, oldest first. What is no meter's is under the device's own name."""
        starts = _with_holds(self._starts(), self._runs())
        merged = [
            next(same) for _, same in groupby(starts, lambda s: (s.claim.meter_no, s.claim.folder))
        ]
        found = []
        for at, (time, claim) in enumerate(merged):
            later = merged[at + 1 :]
            opens_folder = all(each.claim.folder != claim.folder for each in merged[:at])
            ends = (each.time for each in later if each.claim.folder == claim.folder)
            found.append(
                Assignment(
                    self.device,
                    claim.meter_no or own_name(self.device),
                    claim.folder,
                    since=None if time == EARLIEST else time,
                    until=later[0].time if later else None,
                    window=Span(EARLIEST if opens_folder else time, next(ends, LATEST)),
                )
            )
        return found

    def assignments_to(self, meter_no: str) -> list[Assignment]:
        """The meter that has it by the paperwork always has one, though it may take nothing."""
        found = [each for each in self.stretches() if each.meter_no == meter_no]
        if found or meter_no != self.meter_no:
            return found
        since = self.claims[-1].since
        return [Assignment(self.device, meter_no, self.folder, since, since, Span(since, since))]

    def meter_at(self, time: datetime) -> str | None:
        """Whose a reading or an event of that instant is."""
        owner = [each for each in self.stretches() if (each.since or EARLIEST) <= time][-1]
        return owner.meter_no if is_meter(owner.meter_no) else None

    def split(self, span: Span, folder: str | None = None) -> Iterator[tuple[str, Span]]:
        """The span's parts, each with its meter's number or else the device's own name."""
        for each in self.stretches():
            if each.folder == (folder or self.folder) and not span.within(each.window).empty:
                yield each.meter_no, span.within(each.window)

    def claimed(self, claim: Claim) -> "DeviceHistory":
        """With the device at the claim's meter from then on. A repeat changes nothing."""
        claims = self._pinned(claim.since)
        if claims and (claims[-1].meter_no, claims[-1].folder) == (claim.meter_no, claim.folder):
            return self._repeated(claims, claim)
        return self._added(claims, claim)

    def _repeated(self, claims: list[Claim], claim: Claim) -> "DeviceHistory":
        """The same meter again: for what is held since it got the device, or with another date."""
        *earlier, last = claims
        begun = self._starts()[-1].time
        held = [
            Span(each.since, each.until or LATEST)
            for each in self.stretches()
            if each.since and each.since > begun and not is_meter(each.meter_no)
        ]
        if held and not claim.dated:
            answered = replace(claim, since=held[-1].after, answers_until=claim.made_at)
            return self._added(claims, answered)
        if not claim.dated:
            return self
        claim = replace(claim, answers_until=max(claim.answers_until, last.answers_until))
        if any(span.after <= claim.since <= span.until for span in held):
            return self._added(claims, claim)
        return self._added(earlier, claim)

    def _added(self, claims: list[Claim], claim: Claim) -> "DeviceHistory":
        if not (claims or claim.dated or self.exchanges):
            claim = replace(claim, since=EARLIEST)
        self._require_undated(each for each in claims if each.since > claim.since)
        # Another folder's readings would be left with no meter at all.
        others = [each.since + _TICK for each in claims if each.folder != claim.folder]
        claim = replace(claim, since=max([claim.since, *others]))
        kept = tuple(each for each in claims if each.since < claim.since)
        return replace(self, folder=claim.folder, claims=(*kept, claim))

    def parted_from(self, meter_no: str, end: Claim) -> "DeviceHistory":
        """With no part in the meter from `end` on. Its time at other meters stays."""
        claims = self._pinned(end.since)
        earlier = [each for each in claims if each.since < end.since]
        later = claims[len(earlier) :]
        self._require_undated(c for c in later if c.meter_no == meter_no and c.since > end.since)
        if later and later[0].meter_no == meter_no and later[0].since > end.since:
            later[0] = replace(later[0], overtaken=(meter_no, end.since))
        later = [replace(c, meter_no=None) if c.meter_no == meter_no else c for c in later]
        is_replaced = later and later[0].since == end.since
        if earlier and earlier[-1].meter_no == meter_no and not is_replaced:
            earlier.append(replace(end, folder=earlier[-1].folder))
        return replace(self, claims=(*earlier, *later))

    def without(self, meter_no: str) -> "DeviceHistory":
        """As if the meter had never had it."""
        claims = [replace(c, meter_no=None) if c.meter_no == meter_no else c for c in self.claims]
        return replace(self, claims=tuple(claims) if any(c.meter_no for c in claims) else ())

    def told(self, news: Announcement, service_type: ServiceType) -> "DeviceHistory":
        if len(self.announcements) >= MAX_ANNOUNCEMENTS and self.held_since:
            raise ConflictError(f"The {self.device} has changed its meter number too often")
        ordered = sorted(dict.fromkeys((*self.announcements, news)), key=lambda each: each.time)
        kept: list[Announcement] = []
        for _, group in groupby(ordered, lambda each: each.meter_no):
            run = list(group)
            heard_at = min(each.heard_at or each.time for each in run)
            kept += dict.fromkeys((replace(run[0], heard_at=heard_at), run[-1]))
        said = service_type if kept[-1] == news else self.service_type
        history = replace(self, announcements=tuple(kept), service_type=said)
        return replace(history, claims=tuple(history._borne_out()))

    def _borne_out(self) -> Iterator[Claim]:
        """An overtaken claim stands after all, if the device says that it had moved by then."""
        for claim in self.claims:
            meter_no, until = claim.overtaken or (None, EARLIEST)
            stood = replace(claim, meter_no=meter_no, since=until - _TICK, overtaken=None)
            if any(run.first < until and run.names(stood) for run in self._runs()[1:]):
                yield from (stood, replace(stood, meter_no=None, since=until, dated=True))
            else:
                yield claim

    def _runs(self) -> list[_Run]:
        runs = (list(group) for _, group in groupby(self.announcements, lambda each: each.meter_no))
        return [
            _Run(run[0].meter_no, run[0].time, run[-1].time, run[0].heard_at or run[0].time)
            for run in runs
        ]

    def _starts(self) -> list[_Start]:
        """When each claim that stands takes effect."""
        runs, folder = self._runs(), self.claims[0].folder if self.claims else self.folder
        starts = [_Start(EARLIEST, Claim(None, folder))]
        for claim in self.claims:
            dates = [each.time for each in starts if each.claim.dated and each.claim.meter_no]
            time = max([_effective(claim, starts, runs), *dates])
            starts = [*(each for each in starts if each.time < time), _Start(time, claim)]
        return starts

    def _pinned(self, time: datetime) -> list[Claim]:
        """The claims, so dated that cutting them at `time` keeps all that was in force before."""
        early = {claim: start for start, claim in self._starts() if start < time <= claim.since}
        pinned = (replace(each, since=early.get(each, each.since)) for each in self.claims)
        return sorted(pinned, key=lambda each: each.since)

    def _require_undated(self, undone: Iterator[Claim]) -> None:
        for claim in undone:
            if claim.dated and claim.meter_no:
                raise ConflictError(
                    f"That date would undo a later assignment: {self.device} has been "
                    f"meter {shown(claim.meter_no)}'s since {iso(claim.since)}"
                )


def _effective(claim: Claim, starts: Sequence[_Start], runs: Sequence[_Run]) -> datetime:
    """When a claim takes effect. The device knows better than the paperwork when it was moved."""
    if claim.meter_no is None or claim.since == EARLIEST or claim.answers_until > EARLIEST:
        return claim.since
    known = _with_holds(starts, runs)
    begun = [run for run in runs if run.first <= claim.since]
    coming = runs[len(begun)] if len(begun) < len(runs) else None
    named = next((run for run in reversed(begun) if run.names(claim)), None)
    is_late = named and _in_force(known, named.first).claim.meter_no != claim.meter_no
    if named and is_late and (not claim.dated or (len(begun) > 1 and named is begun[-1])):
        return named.first
    if coming and coming.names(claim):
        was_elsewhere = not claim.dated and begun and begun[-1].last >= claim.since
        is_that_day = claim.whole_day and coming.first < claim.since + _DAY
        return coming.first if was_elsewhere or is_that_day else claim.since
    before = _in_force(known, claim.since)
    is_unclaimed = before.claim.meter_no is None and before.claim.folder == claim.folder
    return before.time if is_unclaimed and not claim.dated else claim.since


def _with_holds(starts: Sequence[_Start], runs: Sequence[_Run]) -> list[_Start]:
    """From each change of the announced number, the data is no meter's unless a claim covers it."""
    found = {start.time: start.claim for start in starts}
    for previous, run in pairwise(runs):
        time, claim = _in_force(starts, run.first)
        # Dated a little before the announcement, by someone who knew of it.
        answers = (
            claim.dated
            and previous.first <= time
            and claim.made_at >= max(run.first, run.heard_at)
            and not previous.names(claim)
        )
        covers = (
            time == run.first or run.names(claim) or answers or run.first <= claim.answers_until
        )
        found[run.first] = claim if covers else Claim(None, claim.folder)
    return [_Start(time, found[time]) for time in sorted(found)]


def _in_force(starts: Sequence[_Start], time: datetime) -> _Start:
    return [start for start in starts if start.time <= time][-1]
