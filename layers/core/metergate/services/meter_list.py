"""The meter list: a search, filters, and how each meter is doing."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from enum import StrEnum
from itertools import islice

from metergate.adapters.completeness import SILENT, silent_key, silent_meters
from metergate.adapters.power import POWER_STATES, power_key, without_power
from metergate.adapters.store import Transaction
from metergate.domain.completeness import GRACE
from metergate.domain.devices import DeviceRef
from metergate.domain.frozen import frozen
from metergate.domain.meters import Lifecycle, LogicalState, ServiceType
from metergate.domain.power import Cause, Power
from metergate.domain.search import ServedMeter
from metergate.services.devices import driver_of
from metergate.services.search import finding
from metergate.services.search.finding import Lead, LeadSource

EXAMINED = 500
"""For one page of a filtered list. A rare kind of meter may take several pages to reach."""


class Condition(StrEnum):
    """The worst that is known of a meter's link to the head-end."""

    NO_POWER = "no_power"
    NO_DEVICE = "no_device"
    NEVER_HEARD = "never_heard"
    SILENT = "silent"
    REPORTING = "reporting"


@frozen
class ListedMeter:
    served: ServedMeter
    power: Power
    last_heard_at: datetime | None
    is_silent: bool

    @property
    def condition(self) -> Condition:
        if self.power is Power.OFF:
            return Condition.NO_POWER
        if not self.served.meter.devices:
            return Condition.NO_DEVICE
        if self.last_heard_at is None:
            return Condition.NEVER_HEARD
        return Condition.SILENT if self.is_silent else Condition.REPORTING


@frozen
class MeterFilter:
    """None lets any meter through."""

    lifecycle: Lifecycle | None = None
    state: LogicalState | None = None
    service_type: ServiceType | None = None
    cycle: str | None = None
    condition: Condition | None = None
    prefix: str = ""

    def admits(self, served: ServedMeter) -> bool:
        meter, location = served.meter, served.location
        return (
            meter.meter_no.startswith(self.prefix)
            and self.lifecycle in (None, meter.lifecycle)
            and self.state in (None, meter.logical_state)
            and self.service_type in (None, meter.service_type)
            and (not self.cycle or bool(location and location.is_billed_in(self.cycle)))
        )


def find(
    tenant: str, text: str, wanted: MeterFilter, cursor: str | None, limit: int
) -> tuple[list[ListedMeter], str | None]:
    """A page may be short, or empty, and still not be the last."""
    is_narrowed = wanted not in (MeterFilter(), MeterFilter(cycle=None if text else wanted.cycle))
    size = max(limit, EXAMINED if is_narrowed else 100 if text else 0)
    found, following = finding.page_of(tenant, _sources(tenant, text, wanted), cursor, size)
    found = [(at, each) for at, each in found if wanted.admits(each)]
    if wanted.condition is None and len(found) > limit:
        found, following = found[:limit], found[limit - 1][0]
    listed = zip(found, described([each for _, each in found]), strict=True)
    kept = [(at, each) for (at, _), each in listed if wanted.condition in (None, each.condition)]
    return [each for _, each in kept[:limit]], kept[limit - 1][0] if kept[limit:] else following


def _sources(tenant: str, text: str, wanted: MeterFilter) -> list[LeadSource]:
    """The narrowest list that holds every meter that is wanted."""

    def silent(after: Lead, size: int) -> Iterator[Lead]:
        return (Lead("", each.meter_no) for each in silent_meters(tenant, after.meter_no or None))

    if text:
        return finding.matching(tenant, text)
    if wanted.condition is Condition.NO_POWER:
        dark = [Lead("", s.meter_no) for s in islice(without_power(tenant, Cause), EXAMINED + 1)]
        if len(dark) <= EXAMINED:  # in a wider outage, any page of the fleet has some
            return [LeadSource(lambda *_: sorted(dark), lambda _: "")]
    if wanted.condition is Condition.SILENT:
        return [LeadSource(silent, lambda _: "")]
    if wanted.cycle and wanted.condition is not Condition.NO_POWER:
        return [finding.in_cycle(tenant, wanted.cycle)]
    return [finding.numbered(tenant, wanted.prefix)]


def described(meters: Sequence[ServedMeter]) -> list[ListedMeter]:
    """In the same few calls for each hundred meters."""
    seen, fleet = Transaction(), [each.meter for each in meters]
    devices = [(meter.tenant, device) for meter in fleet for device in meter.devices]
    seen.prefetch((POWER_STATES, power_key(m.tenant, m.meter_no)) for m in fleet)
    seen.prefetch((SILENT, silent_key(m.tenant, m.meter_no)) for m in fleet)
    heard: dict[DeviceRef, datetime] = {}
    for tenant, kind in {(tenant, device.kind) for tenant, device in devices}:
        own = [device for _, device in devices if device.kind == kind]
        heard |= driver_of(own[0]).last_heard(seen, tenant, own)

    def listed(served: ServedMeter) -> ListedMeter:
        meter = served.meter
        state = seen.get(POWER_STATES, power_key(meter.tenant, meter.meter_no))
        silence = seen.get(SILENT, silent_key(meter.tenant, meter.meter_no))
        last = max((heard[device] for device in meter.devices if device in heard), default=None)
        power = Power.UNKNOWN
        if state and state.observations:
            power = Power.ON if state.powered else Power.OFF
        since = silence.heard_until if silence else None  # by a count that may be hours old
        is_silent = bool(silence and last and (since is None or last <= since + GRACE))
        return ListedMeter(served, power, last, is_silent)

    return [listed(each) for each in meters]
