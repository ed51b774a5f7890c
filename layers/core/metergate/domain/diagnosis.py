"""Why a meter's data is missing: what each stage of a reading's way says, and which is to blame."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, tzinfo
from enum import StrEnum

from metergate.domain.backfill import Hold
from metergate.domain.completeness import Coverage, Point, Tally
from metergate.domain.frozen import frozen
from metergate.domain.gaps import Gap, Reason
from metergate.domain.meters import Lifecycle, Meter
from metergate.domain.power import Cause, Outage
from metergate.domain.rejects import Reject
from metergate.domain.settings import Settings
from metergate.domain.settings.backfill import ONLY_INSTALLED, PERIOD_DAYS, ROUND_PAUSE
from metergate.domain.times import Span

MAX_COUNTED = 100
"""Of held messages, and of rejects."""


class Stage(StrEnum):
    """In order of blame: a fault in one explains those that follow."""

    DEVICE = "device"
    POWER = "power"
    PREREQUISITES = "prerequisites"
    METADATA = "metadata"
    HOLDING_TABLE = "holding table"
    REJECTS = "rejected input"
    CONTACT = "contact"
    BACKFILL = "backfill"


@frozen
class Check:
    stage: Stage
    ok: bool
    finding: str
    next_step: str | None


Finding = tuple[str, str | None]
"""What was found and, only if it is a fault, what to do about it."""


@frozen
class DeviceReport:
    """What one of the meter's devices has to say."""

    findings: Mapping[Stage, Finding]
    if_silent: str | None = None
    """What to do if no data comes. None if the device has never been in touch."""
    held: int = 0


@frozen
class Evidence:
    """What is stored about one meter and some of its days."""

    meter: Meter
    rules: Settings
    zone: tzinfo
    span: Span
    coverage: Coverage
    gaps: Sequence[Gap] = ()
    hold: Hold | None = None
    outages: Sequence[Outage] = ()
    rejects: Sequence[Reject] = ()
    """Newest first."""
    devices: Sequence[DeviceReport] = ()

    @property
    def total(self) -> Tally:
        return sum(self.coverage.days.values(), Tally())

    @property
    def is_closed(self) -> bool:
        """No more is awaited for these days, so what ails the meter now is not to blame."""
        heard = self.coverage.heard_until
        held = any(each.held for each in self.devices)
        awaited = held or any(gap.open and not gap.request for gap in self.gaps)
        return heard is not None and heard >= self.span.until and not awaited

    def local(self, time: datetime) -> str:
        return f"{time.astimezone(self.zone):%Y-%m-%d %H:%M %Z}"


@frozen
class Diagnosis:
    stage: Stage | None
    """The one to blame. None when nothing is missing."""
    cause: str
    next_step: str | None
    checks: list[Check]


def diagnose(evidence: Evidence) -> Diagnosis:
    checks = [
        Check(stage, found[1] is None, *found)
        for stage in Stage
        if (found := _finding(stage, evidence))
    ]
    suspects = [c for c in checks if c.stage is Stage.BACKFILL or not evidence.is_closed]
    if fault := next((check for check in suspects if not check.ok), None):
        return Diagnosis(fault.stage, fault.finding, fault.next_step, checks)
    stored = evidence.total.stored
    verdict = f"Nothing is missing: {many(stored, 'sample point')} due, and as many stored."
    return Diagnosis(None, verdict if stored else "Nothing was due in these days.", None, checks)


def _finding(stage: Stage, seen: Evidence) -> Finding | None:
    """A fault goes before what is in order, and a device's word before the general one."""
    general = _RULES[stage](seen) if stage in _RULES else None
    found = list(filter(None, [*(each.findings.get(stage) for each in seen.devices), general]))
    return min(found, key=lambda finding: finding[1] is None, default=None)


def _device(seen: Evidence) -> Finding:
    meter = seen.meter
    if meter.installations and (removed := meter.installations[-1].until):
        return f"The meter was removed on {seen.local(removed)}, and owes no data since.", None
    if not meter.device_id:
        return (
            "The meter has no transponder and no gateway, so nothing can report for it.",
            "Give it its transponder ID, or register its EAGLE.",
        )
    if meter.lifecycle is Lifecycle.INVENTORY and seen.coverage.heard_until is None:
        return (
            "The meter is in the inventory, and has never been heard.",
            "Once it is in the field, install it yourself or from your CIS.",
        )
    return f"It reports through {meter.devices[0]}. Its lifecycle is {meter.lifecycle}.", None


_WITHOUT_POWER = {
    Cause.UNPLANNED: "Ping the meter, and check the incident in the OMS.",
    Cause.PLANNED: "Wait: the outage is a planned one.",
    Cause.DISCONNECTED: "Wait: the CIS has marked the meter Disconnected.",
}


def _power(seen: Evidence) -> Finding:
    if not seen.outages:
        return "No outage is known in these days.", None
    last = seen.outages[-1]
    if last.ended_at is None:
        return (
            f"The meter has been without power since {seen.local(last.started_at)}.",
            f"{_WITHOUT_POWER[last.cause]} Backfill goes on when the power is back.",
        )
    outages = many(len(seen.outages), "outage")
    return f"It had {outages}, and has had power since {seen.local(last.ended_at)}.", None


def _holding_table(seen: Evidence) -> Finding | None:
    return ("Nothing is held.", None) if seen.meter.devices else None


def _rejects(seen: Evidence) -> Finding:
    if not seen.rejects:
        return "None of its input was rejected in these days.", None
    newest, heard = seen.rejects[0], seen.coverage.heard_until
    finding = (
        f"{counted(len(seen.rejects), 'message')} went to the rejects. The last came at "
        f"{seen.local(newest.received_at)}: {newest.reason.rstrip('.')}."
    )
    if heard is None or (seen.coverage.silent and newest.received_at > heard):
        return finding, "Correct that fault in the device. The rejected input shows what it sent."
    return finding, None


def _contact(seen: Evidence) -> Finding | None:
    if not seen.meter.device_id:
        return None
    heard = seen.coverage.heard_until
    if heard is None and seen.meter.lifecycle is Lifecycle.INVENTORY and seen.meter.installations:
        return None
    if heard and not seen.coverage.silent:
        return f"Its data reaches {seen.local(heard)}.", None
    advice = next(
        (each.if_silent for each in reversed(seen.devices) if each.if_silent),
        "Check the transponder ID, and that a collector is in range.",
    )
    if heard:
        return f"The meter has been silent since {seen.local(heard)}.", advice
    return "The meter has never sent a sample point.", advice


_GIVEN_UP = {
    Reason.NO_ANSWER: "the meter did not answer",
    Reason.TOO_OLD: f"it lay outside {PERIOD_DAYS.name}",
    Reason.EXPIRED: "three months went by",
    Reason.CANCELLED: "an operator cancelled it",
    Reason.NO_HISTORY: "the device's history does not hold it",
    Reason.NO_DEVICE: "the meter lost its device",
}


def _backfill(seen: Evidence) -> Finding:
    gaps = sorted((gap for gap in seen.gaps if not gap.request), key=lambda gap: gap.span)
    findings, steps = [], []
    if waiting := [gap for gap in gaps if gap.open]:
        findings.append(f"{_describe(seen, waiting)} did not arrive.")
        steps.append(_about_rounds(seen, waiting))
    if lost := [gap for gap in gaps if not gap.open]:
        reasons = " or ".join(sorted({_GIVEN_UP[gap.reason] for gap in lost if gap.reason}))
        findings.append(f"Backfill gave up {_describe(seen, lost)}, because {reasons}.")
        steps.append("Request what was given up again, or have the MDM estimate it.")
    elif unasked := seen.total.count(Point.GIVEN_UP):
        findings.append(
            f"No device sent {many(unasked, 'sample point')} that the meter owes. Backfill does "
            "not ask for what is too old, or from before or after a device's time at the meter."
        )
        steps.append("Request backfill of these days, or have the MDM estimate them.")
    if findings:
        return " ".join(findings), " ".join(steps)
    if seen.total.stored < seen.total.expected and not seen.coverage.silent:
        return (
            "Some sample points are neither stored nor being backfilled.",
            "Run gap discovery, which opens an operation for each hole.",
        )
    return "No gap is known in these days.", None


def _describe(seen: Evidence, gaps: Sequence[Gap]) -> str:
    first, last = gaps[0].span.after, max(gap.span.until for gap in gaps)
    periods = many(len(gaps), "period")
    return f"{periods} between {seen.local(first)} and {seen.local(last)}"


def _about_rounds(seen: Evidence, waiting: Sequence[Gap]) -> str:
    if not seen.rules[ROUND_PAUSE]:
        return f"Backfill is switched off. Set {ROUND_PAUSE.name} above 0."
    if seen.hold is Hold.NOT_INSTALLED:
        return f"Install the meter: no other is backfilled while {ONLY_INSTALLED.name} is true."
    if seen.hold is Hold.NO_POWER:
        return "Wait: backfill goes on when the power is back."
    if attempts := max(gap.attempts for gap in waiting):
        return f"Wait: backfill is asking, with {many(attempts, 'request')} unanswered so far."
    return "Wait for its turn in backfill, or raise its priority."


def many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def counted(count: int, noun: str) -> str:
    return f"{MAX_COUNTED} or more {noun}s" if count >= MAX_COUNTED else many(count, noun)


_RULES: dict[Stage, Callable[[Evidence], Finding | None]] = {
    Stage.DEVICE: _device,
    Stage.POWER: _power,
    Stage.HOLDING_TABLE: _holding_table,
    Stage.REJECTS: _rejects,
    Stage.CONTACT: _contact,
    Stage.BACKFILL: _backfill,
}
"""A rule gives None where its stage does not apply to the meter."""
