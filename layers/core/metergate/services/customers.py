"""Keeping what a CIS says about its customers."""

from collections.abc import Sequence

from metergate.adapters.locations import CUSTOMERS, customer_key
from metergate.adapters.store import Transaction
from metergate.domain.access import Actor
from metergate.domain.customers import Customer, CustomerDetails, checked_customer_id
from metergate.domain.errors import NotFoundError
from metergate.domain.text import shown
from metergate.services import audit, outcomes
from metergate.services.outcomes import Failure
from metergate.services.search import indexing


def get(tenant: str, customer_id: str) -> Customer:
    customer = CUSTOMERS.get(customer_key(tenant, customer_id))
    if customer is None:
        raise NotFoundError(f"There is no customer {shown(customer_id)}")
    return customer


def change_all(actor: Actor, changed: Sequence[CustomerDetails]) -> list[Failure | None]:
    """Create, change or delete customers. Each has its own outcome."""
    return outcomes.of_each(
        changed,
        lambda transaction, details: save(transaction, actor, details),
        prefetch=lambda details: [(CUSTOMERS, customer_key(actor.tenant, details.id or ""))],
        writes_each=2,
    )


def save(transaction: Transaction, actor: Actor, details: CustomerDetails) -> None:
    customer_id = checked_customer_id(details.id)
    key = customer_key(actor.tenant, customer_id)
    before = transaction.get(CUSTOMERS, key)
    known = before or Customer(actor.tenant, customer_id)
    after = None if details.deleted else known.with_details(details)
    if after == before:
        return
    if after:
        transaction.put(CUSTOMERS, after)
    else:
        transaction.delete(CUSTOMERS, key)
    indexing.update(transaction, before, after)
    # The trail is kept for good, so it says what happened and holds no personal data.
    action = "deleted" if after is None else "changed" if before else "created"
    audit.record(transaction, actor, "customer", customer_id, None, {"record": action})
