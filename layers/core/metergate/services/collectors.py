"""Registering collectors, and the life of their tokens."""

from metergate.adapters import clock
from metergate.adapters.collectors import COLLECTORS, collector_key
from metergate.adapters.store import Transaction
from metergate.domain.access import Actor
from metergate.domain.collectors import Collector, collector_name
from metergate.domain.credentials import DeviceToken
from metergate.domain.errors import UnauthenticatedError
from metergate.domain.text import shown
from metergate.services.devices.tokens import TokenHolders

_HOLDERS = TokenHolders("collector", COLLECTORS, collector_key, collector_name)

rotate_token = _HOLDERS.rotate
revoke_token = _HOLDERS.revoke


def authenticate(token: DeviceToken) -> Collector:
    collector = _HOLDERS.presenting(Transaction(), token)
    if collector is None:
        raise UnauthenticatedError("The collector's token is unknown or revoked")
    return collector


def get(tenant: str, name: str) -> Collector:
    return _HOLDERS.existing(Transaction(), tenant, name)


def register(actor: Actor, name: str) -> tuple[Collector, DeviceToken]:
    return _HOLDERS.register(
        actor,
        name,
        lambda _, token: Collector(actor.tenant, token.device, clock.now(), token.hash),
        lambda old: f"Collector {shown(old.name)} exists already. Rotate its token for a new one",
    )
