"""Recording what is heard of a meter's power, and telling the OMS."""

from typing import Any

from metergate.adapters.events import EVENTS
from metergate.adapters.power import POWER_STATES, power_key
from metergate.adapters.store import Key, Kind, Transaction
from metergate.adapters.switching import SWITCHES, switch_key
from metergate.domain.events import EventCode, MeterEvent
from metergate.domain.meters import Meter
from metergate.domain.power import Cause, Observation, Power, PowerEvent, PowerState, cause_at
from metergate.domain.settings.outages import WITHHOLD_DISCONNECTED
from metergate.domain.settings.outbound import OMS
from metergate.domain.times import iso
from metergate.services import settings
from metergate.services.delivery import outbox
from metergate.services.delivery.types import OD_EVENT
from metergate.services.switching import results

WRITES = 6
"""The state, the history log, and two notifications."""


def record(
    transaction: Transaction,
    meter: Meter,
    event: PowerEvent,
    *,
    pinged: bool,
    announce: bool,
    how: str = "found by a ping",
) -> None:
    """Take word that the power is on or off. A repeat changes nothing and raises nothing.

    `pinged` news only finds the power as it is, and is logged, with `how`, if that is a change.
    """
    tenant, meter_no = meter.tenant, meter.meter_no
    withhold = settings.of(tenant)[WITHHOLD_DISCONNECTED]
    is_cut_off = results.is_open_at(transaction, meter, event.time)
    cause = (
        Cause.DISCONNECTED
        if is_cut_off
        else cause_at(meter, event.time, withhold_disconnected=withhold)
    )
    news = Observation(event.time, event.power is Power.ON, pinged, cause, event.stamped)
    before = transaction.get(POWER_STATES, power_key(tenant, meter_no))
    before = before or PowerState(tenant, meter_no)
    if before.knows(news):
        return
    after = before.told(news)
    if after != before:
        transaction.put(POWER_STATES, after)
    if pinged and after.open_outage == before.open_outage:
        return
    code = EventCode.PRIMARY_POWER_UP if news.powered else EventCode.PRIMARY_POWER_DOWN
    transaction.put(EVENTS, MeterEvent(tenant, meter_no, event.time, code, how if pinged else None))
    if announce and after != before and settings.of(tenant)[OMS.enabled]:
        for each in after.announcements(news):
            outbox.notify(
                transaction, tenant, OD_EVENT, each, occasion=_occasion(each), meter_no=meter_no
            )


def needed_for(tenant: str, event: PowerEvent) -> list[tuple[Kind[Any], Key]]:
    """What `record` will read, for a transaction that records many to prefetch."""
    state = POWER_STATES, power_key(tenant, event.meter_no)
    switch = SWITCHES, switch_key(tenant, event.meter_no)
    return [state, switch, outbox.needed_for(tenant, OD_EVENT, _occasion(event))]


def _occasion(event: PowerEvent) -> str:
    return f"{event.meter_no} {iso(event.time)} {event.power}"


def state_of(meter: Meter) -> PowerState:
    stored = POWER_STATES.get(power_key(meter.tenant, meter.meter_no))
    return stored or PowerState(meter.tenant, meter.meter_no)
