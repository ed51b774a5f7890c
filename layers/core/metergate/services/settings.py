"""Reading and changing a tenant's settings."""

from collections.abc import Mapping
from typing import Any
from zoneinfo import ZoneInfo

from metergate.adapters import clock, http, vault
from metergate.adapters.access import SETTINGS, settings_key
from metergate.adapters.retention import RETENTION_PASSES, pass_key
from metergate.adapters.store import Key, Kind, Transaction, atomically
from metergate.domain import retention
from metergate.domain.access import EVERY_TENANT, Actor, User
from metergate.domain.errors import ConflictError, ForbiddenError, InvalidError
from metergate.domain.settings import Setting, Settings, catalogue, checked_changes
from metergate.domain.settings.meters import TIME_ZONE
from metergate.domain.settings.outbound import DESTINATIONS
from metergate.services import audit
from metergate.services.cache import BriefCache

_cache = BriefCache[Settings]()


def of(tenant: str) -> Settings:
    """The settings in force, which may be CACHE_SECONDS old."""
    return _cache.get(tenant, lambda: fresh(tenant))


def zone_of(tenant: str, own: str | None = None) -> ZoneInfo:
    """A meter's own time zone if it has one, or else its tenant's."""
    return ZoneInfo(own or of(tenant)[TIME_ZONE])


def alongside(transaction: Transaction, tenant: str, *wanted: tuple[Kind[Any], Key]) -> Settings:
    """As `of`, but a cold cache costs no call of its own: that call prefetches `wanted` too."""
    return _cache.get(tenant, lambda: _read(transaction, tenant, *wanted))


def fresh(tenant: str) -> Settings:
    return _read(Transaction(), tenant)


def _read(transaction: Transaction, tenant: str, *also: tuple[Kind[Any], Key]) -> Settings:
    layers = [settings_key(EVERY_TENANT), settings_key(tenant)]
    transaction.prefetch([*also, *((SETTINGS, layer) for layer in layers)])
    settings = Settings(tenant)
    for layer in layers:
        if stored := transaction.get(SETTINGS, layer):
            settings = settings.changed(stored.overrides)
    return settings


def change(user: User, tenant: str, changes: Mapping[str, object]) -> Settings:
    """Apply all of the changes, or none."""
    checked = checked_changes(changes)
    shared = {name: checked.pop(name) for name in list(checked) if catalogue()[name].shared}
    before = fresh(tenant)
    if before.changed(shared).flat() == before.flat():
        shared = {}  # anyone may send back what they were given
    elif not user.sees(EVERY_TENANT):
        raise ForbiddenError(
            f"Access denied. {', '.join(shared)} is shared by all tenants, "
            "so only a user of every tenant may change it"
        )

    _require_allowed_addresses(before, before.changed(checked))

    # A new secret is stored beside the old one, and the commit switches from one to the other.
    secret = [name for name in checked if catalogue()[name].secret]
    checked |= {name: vault.keep(tenant, str(checked[name])) for name in secret if checked[name]}

    def work(transaction: Transaction) -> list[str]:
        old = transaction.get(SETTINGS, settings_key(tenant)) or Settings(tenant)
        write(transaction, Actor(user.name, tenant), checked)
        write(transaction, Actor(user.name, EVERY_TENANT), shared)
        return [old.overrides[name] for name in secret if name in old.overrides]

    for replaced in atomically(work):
        vault.discard(tenant, replaced)
    _cache.clear()
    return fresh(tenant)


def _require_allowed_addresses(before: Settings, after: Settings) -> None:
    for destination in DESTINATIONS:
        for url in set(destination.urls(after)) - set(destination.urls(before)):
            try:
                http.require_allowed(url)
            except ConflictError as error:
                raise InvalidError(str(error)) from None


def reveal(settings: Settings, secret: Setting[str]) -> str:
    """The text of a secret setting. Pass `fresh` settings: a replaced secret is gone at once."""
    return vault.read(settings.tenant, settings[secret]) if settings[secret] else ""


def write(transaction: Transaction, actor: Actor, checked: Mapping[str, object]) -> None:
    if not checked:
        return
    before = transaction.get(SETTINGS, settings_key(actor.tenant)) or Settings(actor.tenant)
    after = before.changed(checked)
    for destination in DESTINATIONS:
        after = after.changed(destination.password_binding(before, after))
    transaction.put(SETTINGS, after)
    if former_days := retention.raised(before, after):
        last = transaction.get(RETENTION_PASSES, pass_key(actor.tenant))
        job = retention.begun(actor.tenant, former_days, last, clock.now())
        transaction.put(RETENTION_PASSES, job)
    audit.record(transaction, actor, "settings", actor.tenant, before.flat(), after.flat())
