"""Recording changes in the audit trail, and searching it."""

import re
import secrets
from collections.abc import Callable
from dataclasses import replace

import msgspec

from metergate.adapters import clock
from metergate.adapters.audit import AUDIT, newest_entries, position
from metergate.adapters.store import Transaction
from metergate.domain.access import Actor
from metergate.domain.audit import AuditEntry, AuditSearch, differences

MAX_EXAMINED = 5000
"""A search for something rare hands back a cursor, rather than read the whole trail at once."""
_PAGE_BYTES = 1_000_000


def _mac_address(typed: str) -> str:
    from metergate.domain.gateways import mac_address  # every function loads this module

    return mac_address(typed)


_SPELLINGS: dict[str, Callable[[str], str]] = {
    "user": str.casefold,
    "collector": str.casefold,
    "tenant": str.upper,
    "settings": str.upper,
    "gateway": _mac_address,
}


def record(
    transaction: Transaction, actor: Actor, noun: str, subject: str, before: object, after: object
) -> None:
    """Add an entry to the transaction that makes the change. None is "did not exist"."""
    old, new = (msgspec.to_builtins(each or {}, order="deterministic") for each in (before, after))
    if changes := differences(old, new):
        entry_id = secrets.token_hex(8)
        entry = AuditEntry(entry_id, actor.tenant, clock.now(), actor.name, noun, subject, changes)
        transaction.put(AUDIT, entry)


def noun_named(typed: str) -> str:
    """What an entry is about, named in either number: "meters" is "meter"."""
    noun = typed.casefold()
    return "settings" if noun.startswith("setting") else re.sub("ies$", "y", noun).removesuffix("s")


def record_command(transaction: Transaction, actor: Actor, subject: str, **what: object) -> None:
    """Note that someone had a request sent to a device. `subject` is its meter's number."""
    record(transaction, actor, "command", subject, None, what)


def find(
    tenant: str, search: AuditSearch, limit: int, cursor: str | None = None
) -> tuple[list[AuditEntry], str | None]:
    """Matching entries, newest first, and where to go on. A page may be empty and not the last."""
    if search.subject and (spelt := _SPELLINGS.get(search.noun)):
        search = replace(search, subject=spelt(search.subject))
    found: list[AuditEntry] = []
    size = 0
    for examined, entry in enumerate(newest_entries(tenant, search, cursor)):
        if len(found) == limit or examined == MAX_EXAMINED or size > _PAGE_BYTES:
            return found, cursor
        if search.matches(entry):
            found.append(entry)
            size += len(msgspec.json.encode(entry))
        cursor = position(entry)
    return found, None
