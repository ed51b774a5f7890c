"""Creating tenants, and deciding which of them a user may act for."""

from collections.abc import Callable
from datetime import timedelta

from metergate.adapters import clock
from metergate.adapters.access import TENANT_LIST, TENANTS, tenant_key
from metergate.adapters.log import logger
from metergate.adapters.store import Transaction, atomically, noting_unreadable
from metergate.adapters.sweeps import SWEEP_CURSORS, SweepCursor, cursor_key
from metergate.domain.access import EVERY_TENANT, Actor, Tenant, User, tenant_id
from metergate.domain.errors import ConflictError, ForbiddenError, NotFoundError, RetryableError
from metergate.domain.text import checked_text, shown
from metergate.services import audit
from metergate.services.search import indexing

SWEEP_TIME = timedelta(seconds=30)
"""After this long a sweep begins no further tenant. The shortest-lived sweeper has 55 s."""

_known: set[str] = set()  # a tenant is never deleted, so finding it once is enough


def create(user: User, tenant: str, name: str) -> Tenant:
    if not user.sees(EVERY_TENANT):
        raise ForbiddenError("Access denied. Only a user of every tenant may create one")
    created = Tenant(tenant_id(tenant), checked_text("name", name, 100))

    def work(transaction: Transaction) -> None:
        if transaction.get(TENANTS, tenant_key(created.id)):
            raise ConflictError(f"Tenant {shown(created.id)} exists already")
        transaction.put(TENANTS, created)
        indexing.begin(transaction, created.id)
        audit.record(transaction, Actor(user.name, created.id), "tenant", created.id, None, created)

    atomically(work)
    return created


def every() -> list[Tenant]:
    return list(TENANTS.query(TENANT_LIST))


def sweep(*jobs: Callable[[str], object]) -> None:
    """Do each job for each tenant. One that fails is reported last, and stops no other.

    A job that passed over an unreadable item is reported too, so that an alarm goes off.
    If time runs out, the next sweep begins with the tenants that this one did not reach.
    """
    deadline, waiting = clock.now() + SWEEP_TIME, [tenant.id for tenant in every()]
    name = jobs[0].__module__.removeprefix("metergate.services.")
    stored = SWEEP_CURSORS.get(cursor_key(name)) if len(waiting) > 1 else None
    begun, failed = stored or SweepCursor(name), set()
    following = SweepCursor(name)
    for tenant in sorted(waiting, key=lambda tenant: (tenant <= begun.after, tenant)):
        for job in jobs:
            try:
                with noting_unreadable() as passed_over:
                    job(tenant)
                if passed_over:
                    failed.add(tenant)
            except Exception:
                logger.exception("sweep failed", tenant=tenant, job=job.__module__)
                failed.add(tenant)
        if clock.now() >= deadline and len(waiting) > 1:
            following = SweepCursor(name, tenant)
            break
    if following != begun:
        atomically(lambda transaction: transaction.put(SWEEP_CURSORS, following))
    if failed:
        raise RetryableError(f"The sweep failed for {', '.join(sorted(failed))}")


def visible_to(user: User) -> list[Tenant]:
    return [tenant for tenant in every() if user.sees(tenant.id)]


def actor_for(user: User, tenant: str) -> Actor:
    """The user acting for the tenant. An outsider does not learn whether it exists."""
    tenant = tenant_id(tenant)
    if not user.sees(tenant):
        raise ForbiddenError(f"Access denied. You may not act for tenant {shown(tenant)}")
    if tenant not in _known and TENANTS.get(tenant_key(tenant)) is None:
        raise NotFoundError(f"There is no tenant {shown(tenant)}")
    _known.add(tenant)
    return Actor(user.name, tenant)
