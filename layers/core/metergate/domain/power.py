"""Whether a meter has power, decided by when things happened and not by when we heard of them."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from enum import StrEnum
from itertools import groupby

from metergate.domain.frozen import frozen
from metergate.domain.meters import Lifecycle, LogicalState, Meter

MAX_OBSERVATIONS = 40
"""A state remembers this many. The history log has every event."""
CLOCK_TOLERANCE = timedelta(minutes=1)

_FIRST_CHECK = timedelta(minutes=10)
_LONGEST_CHECK = timedelta(hours=6)


class Power(StrEnum):
    """What an outage detection event says of a meter."""

    ON = "on"
    OFF = "off"
    NO_RESPONSE = "no_response"
    BLINKED = "blinked"
    UNKNOWN = "unknown"


@frozen
class PowerEvent:
    """The content of an ODEventNotification."""

    meter_no: str
    time: datetime
    power: Power
    asked_in: str | None = None
    """The MultiSpeak version of the ping that it answers."""
    stamped: datetime | None = None
    """What the meter's clock said, if `time` had to be corrected."""

    def heard(self, heard_at: datetime, asked_at: datetime | None = None) -> "PowerEvent":
        """An event cannot be later than its arrival, nor an answer earlier than its question."""
        is_ahead = self.time > heard_at + CLOCK_TOLERANCE
        is_behind = asked_at is not None and self.time < asked_at - CLOCK_TOLERANCE
        return replace(self, time=heard_at, stamped=self.time) if is_ahead or is_behind else self


class Cause(StrEnum):
    UNPLANNED = "unplanned"
    PLANNED = "planned"
    DISCONNECTED = "disconnected"


def cause_at(meter: Meter, time: datetime, *, withhold_disconnected: bool = False) -> Cause:
    """Why the meter would be without power at that time. One pulled from its socket gasps too.

    The state Disconnected is only the CIS's label, and by default leaves outage detection on.
    """
    is_withheld = withhold_disconnected and meter.logical_state is LogicalState.DISCONNECTED
    if is_withheld or meter.lifecycle is Lifecycle.INVENTORY:
        return Cause.DISCONNECTED
    return Cause.PLANNED if meter.in_planned_outage(time) else Cause.UNPLANNED


@dataclass(frozen=True, slots=True, order=True)
class Observation:
    """A last gasp, a power-up, or an answer to a ping. At one instant, off comes before on."""

    time: datetime
    powered: bool
    pinged: bool = False
    cause: Cause = Cause.UNPLANNED
    stamped: datetime | None = field(default=None, compare=False)
    """What the meter's clock said, if `time` had to be corrected."""
    removed: bool = False
    """The meter was taken out while dark. That ends its outage, and says nothing of the power."""

    @property
    def rank(self) -> tuple[datetime, bool, datetime, "Observation"]:
        """A wrong clock still gives the order of events that arrived together."""
        return self.time, self.removed, self.stamped or self.time, self

    def repeats(self, other: "Observation") -> bool:
        mine, theirs = (
            (o.stamped or o.time, o.powered, o.pinged, o.removed) for o in (self, other)
        )
        return mine == theirs


@frozen
class Outage:
    """A stretch without power. One that is unplanned is an incident."""

    started_at: datetime
    ended_at: datetime | None
    cause: Cause


@frozen
class PowerState:
    """A meter that has none stored has never been known to lose power."""

    tenant: str
    meter_no: str
    observations: tuple[Observation, ...] = ()
    """In order of time."""
    checked_at: datetime | None = None
    """When we last pinged it ourselves, in case its power-up was lost."""

    @property
    def powered(self) -> bool:
        return not self.observations or self.observations[-1].powered

    @property
    def open_outage(self) -> Outage | None:
        return None if self.powered or self.observations[-1].removed else self.outages()[-1]

    def is_due_for_check(self, now: datetime) -> bool:
        """The longer the meter has been dark, the less often it is pinged."""
        if (outage := self.open_outage) is None:
            return False
        last = max(self.observations[-1].time, self.checked_at or outage.started_at)
        return now >= last + min(max(last - outage.started_at, _FIRST_CHECK), _LONGEST_CHECK)

    def without_meter(self, removed_at: datetime) -> "PowerState":
        """Nothing more will be heard of a meter that was removed, so its outage ends there."""
        if self.open_outage is None:
            return self
        time = max(removed_at, self.observations[-1].time)
        return self.told(Observation(time, False, cause=Cause.DISCONNECTED, removed=True))

    def outages(self) -> list[Outage]:
        """Oldest first. They are worked out afresh, so no order of arrival can change them."""
        found: list[Outage] = []
        for is_over, group in groupby(self.observations, lambda o: o.powered or o.removed):
            run = list(group)
            if not is_over:
                # A planned outage becomes an incident when the meter is seen to outlast it.
                first = next((each for each in run if each.cause is Cause.UNPLANNED), run[0])
                found.append(Outage(first.time, None, first.cause))
            elif found:
                found[-1] = replace(found[-1], ended_at=run[0].time)
        return found

    def knows(self, news: Observation) -> bool:
        return any(map(news.repeats, self.observations))

    def told(self, news: Observation) -> "PowerState":
        if self.knows(news):
            return self
        kept = sorted((*self.observations, news), key=lambda each: each.rank)
        if len(kept) > MAX_OBSERVATIONS:
            del kept[_least_needed(kept)]
        return replace(self, observations=tuple(kept))

    def announcements(self, news: Observation) -> list[PowerEvent]:
        """What the OMS is to hear, now that this state has been told `news`: only of incidents."""
        ended = (each for each in self.outages() if each.ended_at and each.ended_at >= news.time)
        outage = next((each for each in ended if each.started_at <= news.time), None)
        if news.powered:
            is_incident = (outage or news).cause is Cause.UNPLANNED
            return [PowerEvent(self.meter_no, news.time, Power.ON)] if is_incident else []
        if news.cause is not Cause.UNPLANNED:
            return []
        events = [PowerEvent(self.meter_no, news.time, Power.OFF)]
        returns = {each.time for each in self.observations if each.powered}
        if outage and outage.ended_at and outage.ended_at in returns:
            # Its power-up came first, and may have seemed planned
            events.append(PowerEvent(self.meter_no, outage.ended_at, Power.ON))
        return events


def _least_needed(observations: list[Observation]) -> int:
    """One that only confirms its neighbours, so that pings cannot push out an outage's start."""
    kinds = [(each.powered, each.cause, each.removed) for each in observations]
    return next(
        (at for at in range(1, len(kinds) - 1) if kinds[at - 1] == kinds[at] == kinds[at + 1]), 0
    )
