"""Looking after open outages: pinging their meters, and ending those of meters that are gone."""

from dataclasses import replace
from datetime import timedelta
from itertools import islice

from metergate.adapters import clock
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.power import (
    OUTAGE_SWEEPS,
    POWER_STATES,
    OutageSweep,
    outage_position,
    outage_sweep_key,
    without_power,
)
from metergate.adapters.store import Transaction, atomically, atomically_each
from metergate.domain.access import Actor
from metergate.domain.downlink import Priority
from metergate.domain.inquiries import Purpose, RequestOptions
from metergate.domain.meters import Lifecycle
from metergate.domain.power import Cause, PowerState
from metergate.domain.settings.outages import CHECK_OUTAGES
from metergate.services import settings

CHECKER = "(outage check)"
"""Who sends these pings. No user can have this name."""
PAUSE = timedelta(minutes=5)

_PER_SWEEP = 200
"""In a storm, the network is needed for the pings that the OMS sends."""
_PING = RequestOptions(Purpose.PING, Priority.METADATA, 300)


def sweep(tenant: str) -> None:
    """Take the next open outages, going on from where the last sweep stopped."""
    now, place = clock.now(), OUTAGE_SWEEPS.get(outage_sweep_key(tenant))
    if place and now < place.due_at:
        return
    dark = without_power(tenant, (Cause.UNPLANNED, Cause.PLANNED), place.after if place else None)
    listed = list(islice(dark, _PER_SWEEP))
    following = OutageSweep(tenant, now + PAUSE)
    if len(listed) == _PER_SWEEP:
        following = OutageSweep(tenant, now, outage_position(listed[-1]))
    # First, so that an outage which cannot be handled holds up no others.
    atomically(lambda transaction: transaction.put(OUTAGE_SWEEPS, following))
    outcomes = atomically_each(
        listed,
        _needs_ping,
        prefetch=lambda seen: [
            (POWER_STATES, POWER_STATES.key(seen)),
            (METERS, meter_key(tenant, seen.meter_no)),
        ],
        writes_each=1,
    )
    if due := [
        each.meter_no for each, needs in zip(listed, outcomes, strict=True) if needs is True
    ]:
        from metergate.services.inquiries import asking  # most sweeps find no outage

        asking.ask(Actor(CHECKER, tenant), due, _PING)


def _needs_ping(transaction: Transaction, seen: PowerState) -> bool:
    now, state = clock.now(), transaction.get(POWER_STATES, POWER_STATES.key(seen))
    if state is None or state.open_outage is None:  # the index was behind
        return False
    meter = transaction.get(METERS, meter_key(seen.tenant, seen.meter_no))
    if meter is None or meter.lifecycle is Lifecycle.INVENTORY:
        transaction.put(POWER_STATES, state.without_meter(now))
        return False
    is_wanted = settings.of(seen.tenant)[CHECK_OUTAGES] and bool(meter.devices)
    if is_due := is_wanted and state.is_due_for_check(now):
        transaction.put(POWER_STATES, replace(state, checked_at=now))
    return is_due
