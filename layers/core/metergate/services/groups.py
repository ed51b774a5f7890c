"""Making and changing meter groups. Each meter has its own outcome."""

from collections.abc import Sequence
from dataclasses import replace

from metergate.adapters.groups import GROUPS, group_key
from metergate.adapters.meters import METERS, meter_key
from metergate.adapters.store import Transaction, atomically, get_all
from metergate.domain.access import Actor
from metergate.domain.errors import NotFoundError, PermanentError, TooLargeError
from metergate.domain.groups import MAX_MEMBERS, MeterGroup, checked_group_name
from metergate.domain.meters import Meter, meter_not_found
from metergate.domain.text import shown
from metergate.services import audit

Outcomes = list[PermanentError | None]


def get(tenant: str, name: str) -> MeterGroup:
    return _existing(Transaction(), tenant, name)


def members(tenant: str, meter_nos: Sequence[str]) -> list[Meter]:
    """Less any that has been deleted."""
    return get_all(METERS, (meter_key(tenant, each) for each in dict.fromkeys(meter_nos)))


def establish(actor: Actor, name: str, meter_nos: Sequence[str]) -> Outcomes:
    """A group that exists is replaced."""
    group = MeterGroup(actor.tenant, checked_group_name(name))
    known, outcomes = _known(actor.tenant, meter_nos)
    atomically(lambda transaction: _save(transaction, actor, group, known))
    return outcomes


def insert(actor: Actor, name: str, meter_nos: Sequence[str]) -> Outcomes:
    known, outcomes = _known(actor.tenant, meter_nos)

    def work(transaction: Transaction) -> None:
        group = _existing(transaction, actor.tenant, name)
        _save(transaction, actor, group, known.union(group.meter_nos))

    atomically(work)
    return outcomes


def remove(actor: Actor, name: str, meter_nos: Sequence[str]) -> Outcomes:
    """A meter that is not in the group is no error, so a request may be repeated."""
    _, outcomes = _known(actor.tenant, meter_nos)

    def work(transaction: Transaction) -> Outcomes:
        group = _existing(transaction, actor.tenant, name)
        inside = set(group.meter_nos)
        _save(transaction, actor, group, inside.difference(meter_nos))
        return [
            None if no in inside else each for no, each in zip(meter_nos, outcomes, strict=True)
        ]

    return atomically(work)


def delete(actor: Actor, name: str) -> None:
    def work(transaction: Transaction) -> None:
        group = _existing(transaction, actor.tenant, name)
        transaction.delete(GROUPS, GROUPS.key(group))
        audit.record(
            transaction, actor, "meter group", group.name, {"meters": len(group.meter_nos)}, None
        )

    atomically(work)


def _known(tenant: str, meter_nos: Sequence[str]) -> tuple[set[str], Outcomes]:
    known = {meter.meter_no for meter in members(tenant, meter_nos)}
    return known, [None if each in known else meter_not_found(each) for each in meter_nos]


def _existing(transaction: Transaction, tenant: str, name: str) -> MeterGroup:
    group = transaction.get(GROUPS, group_key(tenant, name))
    if group is None:
        raise NotFoundError(f"Group not found. There is no meter group {shown(name)}")
    return group


def _save(transaction: Transaction, actor: Actor, group: MeterGroup, meter_nos: set[str]) -> None:
    if len(meter_nos) > MAX_MEMBERS:
        raise TooLargeError(f"A group may have at most {MAX_MEMBERS:,} meters. Nothing was changed")
    before = transaction.get(GROUPS, GROUPS.key(group))
    old = set(before.meter_nos if before else ())
    transaction.put(GROUPS, replace(group, meter_nos=tuple(sorted(meter_nos))))
    change = {"added": len(meter_nos - old) or None, "removed": len(old - meter_nos) or None}
    counts = ({"meters": len(old)} if before else None, {"meters": len(meter_nos), **change})
    audit.record(transaction, actor, "meter group", group.name, *counts)
