"""The way in to an empty installation, and back in after a lost password."""

from metergate.adapters.access import SETTINGS, TENANTS, USERS, settings_key, tenant_key, user_key
from metergate.adapters.store import Transaction, atomically
from metergate.domain.access import (
    ADMINISTRATION,
    EVERY_TENANT,
    Actor,
    Permission,
    Tenant,
    User,
    tenant_id,
    user_name,
)
from metergate.domain.credentials import hash_password
from metergate.domain.settings.meters import DEFAULT_TENANT
from metergate.services import audit, settings
from metergate.services.search import indexing

_ACTOR = "(bootstrap)"


def bootstrap(tenant: str, name: str, password: str) -> User:
    """Make sure of the tenant, and give the user this password, every tenant and permission.

    It also resets a password, so a user who exists does not gain Connect Disconnect by it.
    """
    first = Tenant(tenant_id(tenant))
    name, password_hash = user_name(name), hash_password(password)

    def work(transaction: Transaction) -> User:
        if transaction.get(TENANTS, tenant_key(first.id)) is None:
            transaction.put(TENANTS, first)
            indexing.begin(transaction, first.id)
            audit.record(transaction, Actor(_ACTOR, first.id), "tenant", first.id, None, first)
        if transaction.get(SETTINGS, settings_key(EVERY_TENANT)) is None:
            # Callers that name no tenant keep working when a second one is created.
            settings.write(
                transaction, Actor(_ACTOR, EVERY_TENANT), {DEFAULT_TENANT.name: first.id}
            )
        before = transaction.get(USERS, user_key(name))
        permissions = ADMINISTRATION | before.permissions if before else frozenset(Permission)
        user = User(name, password_hash, permissions, frozenset({EVERY_TENANT}))
        transaction.put(USERS, user)
        audit.record(transaction, Actor(_ACTOR, EVERY_TENANT), "user", user.name, before, user)
        return user

    return atomically(work)
