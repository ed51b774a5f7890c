"""Registering EAGLE gateways, moving them between meters, and the life of their tokens."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import islice

from metergate.adapters import clock
from metergate.adapters.audit import newest_entries
from metergate.adapters.devices import HISTORIES, history_key
from metergate.adapters.gateways import (
    GATEWAYS,
    HELD_READINGS,
    HeldReading,
    gateway_key,
    held_readings,
)
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.readings import READINGS, StoredReading
from metergate.adapters.rejects import REJECTS
from metergate.adapters.store import Transaction, atomically
from metergate.domain.access import Actor
from metergate.domain.audit import AuditSearch
from metergate.domain.credentials import DeviceToken
from metergate.domain.device_history import DeviceHistory
from metergate.domain.devices import GATEWAY, DeviceRef, own_name
from metergate.domain.errors import ConflictError
from metergate.domain.gateway_uploads import unscalable
from metergate.domain.gateways import Gateway, mac_address, zigbee_mac
from metergate.domain.meter_details import new_meter
from metergate.domain.meters import Meter
from metergate.domain.text import shown
from metergate.domain.times import EARLIEST, LATEST
from metergate.services import meters, settings
from metergate.services.devices import meter_records
from metergate.services.devices.assignments import Paperwork
from metergate.services.devices.tokens import TokenHolders

RELEASE_LIMIT = 2000
"""The most held readings that one move releases, so that it fits in a request."""
_RELEASE_BATCH = 50

HOLDERS = TokenHolders("gateway", GATEWAYS, gateway_key, mac_address)

rotate_token = HOLDERS.rotate
revoke_token = HOLDERS.revoke


def existing(transaction: Transaction, tenant: str, mac: str) -> Gateway:
    return HOLDERS.existing(transaction, tenant, mac)


def get(tenant: str, mac: str) -> Gateway:
    return existing(Transaction(), tenant, mac)


def register(
    actor: Actor,
    mac: str,
    meter_no: str,
    meter_mac: str | None = None,
    *,
    replaces: bool = False,
    since: str | None = None,
) -> tuple[Gateway, DeviceToken]:
    """Put a gateway in front of a meter, and install the meter if it is new."""

    def create(transaction: Transaction, token: DeviceToken) -> Gateway:
        paperwork, device = Paperwork(transaction, actor), DeviceRef(GATEWAY, token.device)
        meter, replaced = _made_ready(paperwork, device, meter_no, replaces)
        own = zigbee_mac(meter_mac) if meter_mac else None
        gateway = Gateway(
            actor.tenant, device.id, meter.meter_no, paperwork.now, token.hash, meter_mac=own
        )
        if replaced and own in (None, replaced.meter_mac):  # it carries on the same series
            newest = replaced.newest_summation_at
            gateway = replace(gateway, meter_mac=replaced.meter_mac, newest_summation_at=newest)
        date = meters.date_of(since, meter, "since")
        paperwork.assign(device, meter.meter_no, date, folder=own_name(device))
        paperwork.commit()
        is_plain = transaction.get(HISTORIES, history_key(actor.tenant, device)) is None
        return gateway if is_plain else replace(gateway, folder=own_name(device))

    return HOLDERS.register(actor, mac, create, _registered_already)


def _made_ready(
    paperwork: Paperwork, device: DeviceRef, meter_no: str, replaces: bool
) -> tuple[Meter, Gateway | None]:
    """The meter that is to get the gateway, and the gateway that this replaces."""
    transaction, tenant = paperwork.transaction, paperwork.tenant
    meter = transaction.get(METERS, meter_key(tenant, meter_no))
    if meter is None:
        if twin := meter_records.twins(tenant, [meter_no]).get(meter_no.strip()):
            raise meter_records.twin_exists(twin)
        meter = new_meter(meter_no, settings.of(tenant)).installed(paperwork.now)
        paperwork.put(meter)
    if meter.gateway in (None, device.id):
        return meter, None
    if not replaces:
        raise ConflictError(
            f"Meter {shown(meter.meter_no)} has gateway {shown(meter.gateway or '')} already. "
            "Check the meter number, or say that this one replaces it"
        )
    return meter, transaction.get(GATEWAYS, gateway_key(tenant, meter.gateway or ""))


def _registered_already(gateway: Gateway) -> str:
    return (
        f"Gateway {shown(gateway.mac)} is registered already, for meter "
        f"{shown(gateway.meter_no)}. Rotate its token for a new upload URL"
    )


def move(
    actor: Actor,
    mac: str,
    meter_no: str,
    meter_mac: str | None,
    *,
    replaces: bool = False,
    since: str | None = None,
) -> tuple[Gateway, int, bool]:
    """Put a gateway in front of another meter, and release the readings held for that meter.

    Also returns how many were released, and whether more remain: the same move again goes on.
    """

    def work(transaction: Transaction) -> Gateway:
        paperwork, gateway = Paperwork(transaction, actor), existing(transaction, actor.tenant, mac)
        device = DeviceRef(GATEWAY, gateway.mac)
        meter, _ = _made_ready(paperwork, device, meter_no, replaces)
        date = meters.date_of(since, meter, "since")
        own = zigbee_mac(meter_mac) if meter_mac else _read_since(gateway, date)
        if _shares_folder(transaction, gateway):
            gateway = _parted(paperwork, gateway)
        paperwork.history(device)  # while the record that it is derived from is as it was
        folder = pair(transaction, actor, gateway.mac, meter.meter_no, own, date)
        paperwork.assign(device, meter.meter_no, date, folder=folder)
        paperwork.commit()
        return existing(transaction, actor.tenant, mac)

    gateway = atomically(work)
    return gateway, *release(gateway, lambda released: released < RELEASE_LIMIT)


def _read_since(gateway: Gateway, date: datetime | None) -> str | None:
    """If it has read one meter all along since then, only that meter's number was wrong."""
    newest = gateway.newest_summation_at or gateway.last_heard_at
    is_same = date and newest and newest > date and not gateway.newcomers
    return gateway.meter_mac if is_same else None


def _shares_folder(transaction: Transaction, gateway: Gateway) -> bool:
    """Format 1 let two gateways file under one meter. Only the audit trail shows the first."""
    if gateway.folder:
        return False
    search = AuditSearch(EARLIEST, LATEST, "meter", gateway.meter_no)
    changes = (each.changes.get("gateway") for each in newest_entries(gateway.tenant, search, None))
    macs = {each.after for each in changes if each and each.after} - {gateway.mac}
    others = (transaction.get(GATEWAYS, gateway_key(gateway.tenant, mac)) for mac in macs)
    return any(other and other.home == gateway.home for other in others)


def _parted(paperwork: Paperwork, gateway: Gateway) -> Gateway:
    """With a folder of its own. What the two have stored cannot be told apart, and stays."""
    parted = replace(gateway, folder=gateway.new_folder())
    paperwork.transaction.put(GATEWAYS, parted)
    if (meter := paperwork.meter(gateway.meter_no)).gateway == gateway.mac:
        paperwork.put(replace(meter, gateway=None))
    return parted


def first_history(transaction: Transaction, tenant: str, device: DeviceRef) -> DeviceHistory:
    gateway = transaction.get(GATEWAYS, gateway_key(tenant, device.id))
    if gateway and gateway.home != gateway.meter_no:
        return DeviceHistory(tenant, device, gateway.home)
    return DeviceHistory.first(tenant, device, gateway.meter_no if gateway else None)


def pair(
    transaction: Transaction,
    actor: Actor,
    mac: str,
    meter_no: str | None,
    meter_mac: str | None,
    since: datetime | None,
    *,
    guess: bool = True,
) -> str:
    """Tell the gateway's own record of its new meter, or that it has none. Returns its folder."""
    gateway, time = existing(transaction, actor.tenant, mac), since or clock.now()
    moved = replace(gateway, detached_at=time, folder=gateway.home)
    if meter_no:
        moved = gateway.moved_to(meter_no, meter_mac, time, guess=guess)
    if gateway.unscaled and not moved.unscaled:
        transaction.put(REJECTS, unscalable(gateway.unscaled).as_reject(gateway, clock.now()))
    if moved.home == moved.meter_no == gateway.home:
        moved = replace(moved, folder=gateway.folder)
    return HOLDERS.save(transaction, actor, mac, gateway, moved).home


def follow(
    transaction: Transaction,
    actor: Actor,
    history: DeviceHistory,
    meter_no: str | None,
    since: datetime | None,
) -> str:
    """Go on with the meter that has replaced its own. Where that is in doubt, it stays held."""
    gateway, last = existing(transaction, actor.tenant, history.device.id), history.claims[-1]
    # The last exchange is being corrected, so the meter in the socket is the same.
    is_same = meter_no == last.meter_no or (since is not None and since <= last.since)
    newcomer = gateway.newcomers[0] if len(gateway.newcomers) == 1 else None
    own = gateway.meter_mac if is_same else newcomer
    return pair(transaction, actor, gateway.mac, meter_no, own, since, guess=False)


def release(gateway: Gateway, goes_on: Callable[[int], bool]) -> tuple[int, bool]:
    """File the readings held from its meter. Returns how many, and whether more remain."""
    if gateway.meter_mac is None:
        return 0, False
    held = held_readings(gateway.tenant, gateway.mac, gateway.meter_mac)
    released = 0
    while goes_on(released) and (batch := list(islice(held, _RELEASE_BATCH))):
        atomically(partial(_release, batch=batch, meter_no=gateway.home))
        released += len(batch)
    return released, next(held, None) is not None


def _release(transaction: Transaction, batch: list[HeldReading], meter_no: str) -> None:
    for held in batch:
        transaction.delete(HELD_READINGS, HELD_READINGS.key(held))
        transaction.put(
            READINGS,
            StoredReading(held.tenant, meter_no, held.reading, held.received_at, held.expires_at),
        )
