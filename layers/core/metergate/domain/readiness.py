"""Whether a meter can be billed on a date, and if not, why and what to do."""

from dataclasses import replace
from datetime import datetime, timedelta
from enum import StrEnum

from metergate.domain.billing import BillingRead
from metergate.domain.edits import typing_doubt
from metergate.domain.frozen import frozen
from metergate.domain.meters import Meter
from metergate.domain.readings import AHEAD, BACKWARDS, DISPUTED, JUMP, VOIDED, Reading

LONGEST_CYCLE = timedelta(days=35)
"""A meter that left longer than this before a billing date was on an earlier bill."""


class Obstacle(StrEnum):
    SUSPECT_READ = "suspect_read"
    DISPUTED_READ = "disputed_read"
    NO_RECENT_READ = "no_recent_read"
    NEVER_READ = "never_read"
    NO_DEVICE = "no_device"
    NO_CLOSING_READ = "no_closing_read"


_FAULTS = {
    DISPUTED: "has rival values",
    BACKWARDS: "is lower than the one before it",
    JUMP: "is higher than the service can have carried",
    AHEAD: "is stamped ahead of its arrival",
    VOIDED: "was voided",
}


@frozen
class BillingHold:
    obstacle: Obstacle
    cause: str
    next_step: str
    reading: Reading | None = None
    """The one in doubt, or the last good one."""
    removed_at: datetime | None = None
    """When the meter left the location, if that was by the billing date."""


def hold_on_removed(
    meter: Meter, read: BillingRead, last: Reading | None, removed_at: datetime
) -> BillingHold | None:
    """`read` is that of the day on which it left."""
    hold = hold_on(meter, read, last)
    if hold and not (read.withheld or read.registers):
        cause = "It left this location with no closing read, so its last usage there is unknown."
        step = "Enter what its face showed when it left."
        hold = BillingHold(Obstacle.NO_CLOSING_READ, cause, step, last)
    return replace(hold, removed_at=removed_at) if hold else None


def hold_on_typed(reading: Reading, which: str, doubt: str) -> BillingHold:
    step = "Correct it. If it is right, enter the same value again to confirm it."
    cause = f"Its {which} read was typed in, and {doubt}."
    return BillingHold(Obstacle.SUSPECT_READ, cause, step, reading)


def hold_on(meter: Meter, read: BillingRead, last: Reading | None) -> BillingHold | None:
    """`last` is its newest good register from before the window.

    A doubtful newest read holds the bill even if an earlier one is good, until someone voids it.
    """
    billed = {each.quantity for each in read.readings}
    for each in read.withheld:
        if VOIDED in each.flags and each.quantity in billed:
            continue
        fault = next((why for flag, why in _FAULTS.items() if flag in each.flags), "is invalid")
        return BillingHold(
            Obstacle.DISPUTED_READ if each.disputed else Obstacle.SUSPECT_READ,
            f"Its newest read {fault}.",
            "Correct the reading, or void it to bill from the one before.",
            each,
        )
    for each in read.registers:
        if doubt := typing_doubt(each):
            return hold_on_typed(each, "newest", doubt)
    if read.registers:
        return None
    if not meter.devices:
        step = "Give it a device, or enter a read from its face."
        return BillingHold(Obstacle.NO_DEVICE, "It has no radio or gateway.", step, last)
    step = "Ask it for a read, or find out why its data is missing, or enter a read from its face."
    if last is None:
        return BillingHold(Obstacle.NEVER_READ, "It has sent no read up to that date.", step)
    return BillingHold(Obstacle.NO_RECENT_READ, "Its last good read is too old.", step, last)
