"""Registering EAGLE gateways, moving them between meters, and the life of their tokens."""

from dataclasses import replace
from functools import partial
from itertools import islice

from metergate.adapters import clock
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
from metergate.domain.credentials import DeviceToken
from metergate.domain.gateway_uploads import unscalable
from metergate.domain.gateways import Gateway, mac_address, zigbee_mac
from metergate.domain.meters import Meter, new_meter
from metergate.domain.text import shown
from metergate.services import meters, settings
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
    actor: Actor, mac: str, meter_no: str, meter_mac: str | None = None
) -> tuple[Gateway, DeviceToken]:
    """Put a gateway in front of a meter, and install the meter if it is new."""

    def create(transaction: Transaction, token: DeviceToken) -> Gateway:
        meter = _attach(transaction, actor, token.device, meter_no)
        own = zigbee_mac(meter_mac) if meter_mac else None
        return Gateway(
            actor.tenant, token.device, meter.meter_no, clock.now(), token.hash, meter_mac=own
        )

    return HOLDERS.register(actor, mac, create, _registered_already)


def _registered_already(gateway: Gateway) -> str:
    return (
        f"Gateway {shown(gateway.mac)} is registered already, for meter "
        f"{shown(gateway.meter_no)}. Rotate its token for a new upload URL"
    )


def move(actor: Actor, mac: str, meter_no: str, meter_mac: str | None) -> tuple[Gateway, int, bool]:
    """Put a gateway in front of another meter, and release the readings held for that meter.

    Also returns how many were released, and whether more remain: the same move again goes on.
    """
    gateway = atomically(lambda t: _move(t, actor, mac, meter_no, meter_mac))
    if gateway.meter_mac is None:
        return gateway, 0, False
    held = held_readings(gateway.tenant, gateway.mac, gateway.meter_mac)
    released = 0
    while released < RELEASE_LIMIT and (batch := list(islice(held, _RELEASE_BATCH))):
        atomically(partial(_release, batch=batch, meter_no=gateway.meter_no))
        released += len(batch)
    return gateway, released, next(held, None) is not None


def _move(
    transaction: Transaction, actor: Actor, mac: str, meter_no: str, meter_mac: str | None
) -> Gateway:
    gateway = existing(transaction, actor.tenant, mac)
    meter = _attach(transaction, actor, gateway.mac, meter_no)
    old = transaction.get(METERS, meter_key(actor.tenant, gateway.meter_no))
    if old and old.meter_no != meter.meter_no and old.gateway == gateway.mac:
        meters.save(transaction, actor, replace(old, gateway=None))
    moved = gateway.moved_to(meter.meter_no, zigbee_mac(meter_mac) if meter_mac else None)
    if gateway.unscaled and not moved.unscaled:
        transaction.put(REJECTS, unscalable(gateway.unscaled).as_reject(gateway, clock.now()))
    return HOLDERS.save(transaction, actor, mac, gateway, moved)


def _release(transaction: Transaction, batch: list[HeldReading], meter_no: str) -> None:
    for held in batch:
        transaction.delete(HELD_READINGS, HELD_READINGS.key(held))
        transaction.put(
            READINGS,
            StoredReading(held.tenant, meter_no, held.reading, held.received_at, held.expires_at),
        )


def _attach(transaction: Transaction, actor: Actor, mac: str, meter_no: str) -> Meter:
    meter = transaction.get(METERS, meter_key(actor.tenant, meter_no))
    meter = meter or new_meter(meter_no, settings.of(actor.tenant)).installed(clock.now())
    return meters.save(transaction, actor, replace(meter, gateway=mac))
