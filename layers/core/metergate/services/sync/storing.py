"""Storing the objects of a CIS's page. Each has its own outcome."""

from collections.abc import Sequence
from functools import partial

from metergate.adapters import clock
from metergate.adapters.locations import LOCATIONS, location_key
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.store import Transaction, atomically, atomically_each, get_all
from metergate.domain.access import Actor
from metergate.domain.errors import NotFoundError, PermanentError
from metergate.domain.locations import LocationDetails, ServiceLocation
from metergate.domain.meter_details import MeterDetails
from metergate.domain.settings import Settings
from metergate.domain.settings.multispeak import CIS_VERSION
from metergate.domain.settings.sync import ADD_MISSING_LOCATIONS, IGNORE_MISSING_LOCATIONS
from metergate.domain.sync import Refusal, SyncOutcome, is_ours, synced_meter
from metergate.protocols.multispeak.codecs import Codec, codec_of
from metergate.protocols.multispeak.envelope import Version
from metergate.protocols.xml_reader import Node
from metergate.services import locations, meters

_USUAL_METERS = 2
"""At one location. Any more get their rate code in transactions of their own."""


def store_meters(
    actor: Actor, rules: Settings, nodes: Sequence[Node]
) -> list[SyncOutcome | Refusal]:
    ours = [details for details in map(_codec(rules).read_meter, nodes) if is_ours(details, rules)]

    def work(transaction: Transaction, details: MeterDetails) -> None:
        known = transaction.get(METERS, meter_key(actor.tenant, details.meter_no or ""))
        meter = synced_meter(known, details, rules, clock.now())
        meters.save(transaction, actor, meter, meters.in_service_date(meter, details))

    prefetch = partial(meters.needed_for, actor.tenant)
    results = atomically_each(ours, work, prefetch=prefetch, writes_each=meters.WRITES_PER_SAVE)
    outcomes = [
        _outcome(details.meter_no, result, skip_missing=True)
        for details, result in zip(ours, results, strict=True)
    ]
    return outcomes + [SyncOutcome.IGNORED] * (len(nodes) - len(ours))


def store_locations(
    actor: Actor, rules: Settings, nodes: Sequence[Node]
) -> list[SyncOutcome | Refusal]:
    entries = [_codec(rules).read_service_location(node) for node in nodes]

    def work(transaction: Transaction, details: LocationDetails) -> ServiceLocation | None:
        """Returns the location if some of its meters still lack the rate code."""
        location = locations.save(transaction, actor, details, create=rules[ADD_MISSING_LOCATIONS])
        if details.revenue_class is None:  # one stored earlier must not undo a later rate code
            return None
        done = locations.set_rate_code(transaction, actor, location, at_most=_USUAL_METERS)
        return None if done else location

    results = atomically_each(
        entries,
        work,
        prefetch=partial(locations.needed_for, actor.tenant),
        writes_each=locations.WRITES_PER_SAVE + _USUAL_METERS * locations.WRITES_PER_RATE_CODE,
    )
    for crowded in (each for each in results if isinstance(each, ServiceLocation)):
        while not atomically(partial(locations.set_rate_code, actor=actor, location=crowded)):
            pass
    zoned = {location_key(actor.tenant, each.id or "") for each in entries if each.time_zone}
    locations.pass_on_time_zones(actor, get_all(LOCATIONS, zoned))
    return [
        _outcome(details.id, result, skip_missing=rules[IGNORE_MISSING_LOCATIONS])
        for details, result in zip(entries, results, strict=True)
    ]


def _codec(rules: Settings) -> Codec:
    return codec_of(Version(rules[CIS_VERSION]))


def _outcome(object_id: str | None, result: object, *, skip_missing: bool) -> SyncOutcome | Refusal:
    if isinstance(result, NotFoundError) and skip_missing:
        return SyncOutcome.SKIPPED
    if isinstance(result, PermanentError):
        return Refusal(object_id and object_id[:100], str(result))
    return SyncOutcome.APPLIED
